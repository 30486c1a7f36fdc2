"""Nonlinear dipole inversion (Polak et al., NMR Biomed 2020;33:e4271, doi:10.1002/nbm.4271)."""

from collections.abc import Iterator, Sequence

from inversion.conjugate_gradient import Descent
from inversion.damping import estimate_damping, rounded
from inversion.data_term import DataTerm, data_terms, without_hot_voxels
from inversion.grid import MaskGrid, unmask
from inversion.kernels import squared_gradient
from inversion.noise import noise_to_signal
from inversion.problem import Problem, Progress, Settings, Solution
from inversion.sparing import sparing_steps, tikhonov_weight

MAX_ITERATIONS = 60
TOLERANCE = 1e-3  # of the cost, that a step must gain
LINEAR_STEPS = 3  # from zero, a field of over pi radians would settle in the wrong wrap
UNFINISHED = f"NDI had not converged after {MAX_ITERATIONS} iterations. Allow more, or damp more."

PLAIN = {"thermal_damping": 0.0, "sparing_per_ppm": 0.0, "outside_share": 1.0}
MODEL_ERROR_FACTOR = 0.45  # the full Wiener filter would take half of a real brain's contrast
THERMAL_FACTOR = 2.5  # in the shortest waves, S is far under its mean in the band that is read
MIN_DAMPING, MAX_DAMPING = 0.001, 0.05


def ndi(problem: Problem, settings: Settings, progress: Progress) -> Solution:
    """Minimise  sum |W (exp(i s D chi) - exp(i s f))|^2 / s^2 + a Tikhonov term.

    The sum is over the orientations, f is the field in ppm and s the radians per ppm. The term is
    that of `inversion.sparing`. Given `damping` alone it is the paper's, damping |chi|^2. The paper
    takes gradient steps, and this nonlinear conjugate gradients.
    """
    grid = MaskGrid.around(problem.mask, problem.voxel_size_mm)
    terms = data_terms(problem, grid)
    settings = {**(PLAIN if "damping" in settings else _defaults(grid, terms)), **settings}
    if PLAIN.items() <= settings.items():
        return solve(problem, grid, terms, settings, progress)
    terms = [without_hot_voxels(grid, term) for term in terms]
    descent = Descent(grid, terms, tikhonov_weight(grid, settings))
    costs, warnings = _follow(sparing_steps(descent, terms, settings), settings, progress)
    chi_ppm = unmask(descent.values(), problem.mask)
    return Solution(chi_ppm, costs, {**settings, "iterations": len(costs)}, warnings)


def _defaults(grid: MaskGrid, terms: Sequence[DataTerm]) -> Settings:
    noise = noise_to_signal(grid, terms)
    return {
        "damping": rounded(MODEL_ERROR_FACTOR * noise.model_error, MIN_DAMPING, MAX_DAMPING),
        "thermal_damping": rounded(THERMAL_FACTOR * noise.thermal, 0, MAX_DAMPING),
        "sparing_per_ppm": 38.0,
        "outside_share": 0.4,
    }


def ndi_smooth(problem: Problem, settings: Settings, progress: Progress) -> Solution:
    """Minimise NDI's cost + smoothing |G chi|^2, with G the spatial gradient in 1/mm."""
    grid = MaskGrid.around(problem.mask, problem.voxel_size_mm)
    terms = data_terms(problem, grid)
    damping = estimate_damping(grid, terms, grid.detail_scale)
    defaults = {"damping": 0.55 * damping, "smoothing_mm2": 0.5 * damping * grid.detail_scale**2}
    return solve(problem, grid, terms, {**defaults, **settings}, progress)


def solve(
    problem: Problem,
    grid: MaskGrid,
    terms: Sequence[DataTerm],
    settings: Settings,
    progress: Progress,
) -> Solution:
    descent, costs, warnings = descend(grid, terms, settings, progress)
    chi_ppm = unmask(descent.values(), problem.mask)
    return Solution(chi_ppm, costs, {**settings, "iterations": len(costs)}, warnings)


def descend(
    grid: MaskGrid, terms: Sequence[DataTerm], settings: Settings, progress: Progress
) -> tuple[Descent, tuple[float, ...], tuple[str, ...]]:
    """Return plain NDI's finished search, its cost after each step, and any warning."""
    penalty = settings["damping"] + settings.get("smoothing_mm2", 0) * squared_gradient(grid)
    descent = Descent(grid, terms, penalty)
    return descent, *_follow(_plain_steps(descent), settings, progress)


def _plain_steps(descent: Descent) -> Iterator[tuple[float, bool]]:
    for _ in range(LINEAR_STEPS):
        yield (last := descent.step(linear=True)), False
    while True:
        cost = descent.step()
        yield cost, last - cost <= TOLERANCE * cost
        last = cost


def _follow(
    steps: Iterator[tuple[float, bool]], settings: Settings, progress: Progress
) -> tuple[tuple[float, ...], tuple[str, ...]]:
    """Take steps until one says that the map has settled. Return their costs, and any warning."""
    limit, costs, converged = int(settings.get("iterations", MAX_ITERATIONS)), list[float](), False
    while len(costs) < limit and not converged:
        cost, converged = next(steps)
        costs.append(cost)
        progress("Inverting", len(costs), limit)
    progress("Inverting", limit, limit)
    return tuple(costs), () if converged or "iterations" in settings else (UNFINISHED,)
