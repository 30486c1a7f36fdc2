"""Nonlinear dipole inversion (Polak et al., NMR Biomed 2020;33:e4271, doi:10.1002/nbm.4271)."""

from collections.abc import Sequence

from inversion.conjugate_gradient import Descent
from inversion.damping import estimate_damping
from inversion.data_term import DataTerm, data_terms
from inversion.fourier import to_values
from inversion.grid import MaskGrid, unmask
from inversion.kernels import squared_gradient
from inversion.problem import Problem, Progress, Settings, Solution

MAX_ITERATIONS = 60
TOLERANCE = 1e-3  # of the cost, that a step must gain
LINEAR_STEPS = 3  # from zero, a field of over pi radians would settle in the wrong wrap
UNFINISHED = f"NDI had not converged after {MAX_ITERATIONS} iterations. Allow more, or damp more."


def ndi(problem: Problem, settings: Settings, progress: Progress) -> Solution:
    """Minimise  sum |W (exp(i s D chi) - exp(i s f))|^2 / s^2 + damping |chi|^2.

    The sum is over the orientations, f is the field in ppm and s the radians per ppm. `damping`
    is the Tikhonov weight. The paper takes gradient steps, and this nonlinear conjugate gradients.
    """
    grid = MaskGrid.around(problem.mask, problem.voxel_size_mm)
    terms = data_terms(problem, grid)
    defaults = {"damping": estimate_damping(grid, terms)}
    return solve(problem, grid, terms, {**defaults, **settings}, progress)


def ndi_smooth(problem: Problem, settings: Settings, progress: Progress) -> Solution:
    """Minimise NDI's cost + smoothing |G chi|^2, with G the spatial gradient in 1/mm."""
    grid = MaskGrid.around(problem.mask, problem.voxel_size_mm)
    terms = data_terms(problem, grid)
    damping = estimate_damping(grid, terms)
    defaults = {"damping": 0.55 * damping, "smoothing_mm2": 0.5 * damping}
    return solve(problem, grid, terms, {**defaults, **settings}, progress)


def solve(
    problem: Problem,
    grid: MaskGrid,
    terms: Sequence[DataTerm],
    settings: Settings,
    progress: Progress,
) -> Solution:
    descent, costs, warnings = descend(grid, terms, settings, progress)
    chi_ppm = unmask(to_values(grid, descent.chi), problem.mask)
    return Solution(chi_ppm, costs, {**settings, "iterations": len(costs)}, warnings)


def descend(
    grid: MaskGrid, terms: Sequence[DataTerm], settings: Settings, progress: Progress
) -> tuple[Descent, tuple[float, ...], tuple[str, ...]]:
    """Return the finished search, its cost after each step, and any warning."""
    penalty = settings["damping"] + settings.get("smoothing_mm2", 0) * squared_gradient(grid)
    limit = int(settings.get("iterations", MAX_ITERATIONS))
    descent, costs, converged = Descent(grid, terms, penalty), list[float](), False
    while len(costs) < limit and not converged:
        costs.append(descent.step(linear=len(costs) < LINEAR_STEPS))
        converged = len(costs) > LINEAR_STEPS and costs[-2] - costs[-1] <= TOLERANCE * costs[-1]
        progress("Inverting", len(costs), limit)
    progress("Inverting", limit, limit)
    warnings = () if converged or "iterations" in settings else (UNFINISHED,)
    return descent, tuple(costs), warnings
