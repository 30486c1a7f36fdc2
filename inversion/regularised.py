"""FANSI, MEDI and TGV: the nonlinear data terms with a sparse prior on the gradient.

    sum |W (exp(i s D chi) - exp(i s f))|^2 / s^2 + damping |chi|^2 + R(G chi)

Where the field is noisy they take some of NDI's Tikhonov term, or the prior would have to flatten
the cortex before it removed the streaks. `damping = 0` leaves the published priors alone.

Where it is clean, R keeps only `outside_share` of its weight outside the mask. Sources there
then make the harmonic field that background removal left or took in excess. This is the idea of
WH-QSM: Milovic et al., MRM 2019;81:1399, doi:10.1002/mrm.27483.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np

from inversion.admm import Regulariser, admm
from inversion.damping import MIN_DAMPING, estimate_damping
from inversion.data_term import data_terms, relative_weight
from inversion.differences import gradient, length
from inversion.fourier import to_values
from inversion.grid import MaskGrid, unmask
from inversion.problem import FloatVolume, Mask, Problem, Progress, Settings, Solution
from inversion.tv import GeneralisedVariation, TotalVariation

MAX_ITERATIONS = 60
FIRM_DAMPING = 0.008  # with this much, changes die out twice as fast, so a larger one may be last
NOISINESS = (0.006, 0.02)  # lambda of a clean and of a noisy field. Defaults are linear in between.
SHARES = (0.3, 1.0)  # in a noisy field, cheap sources outside the mask would only fit its flaws
FACTORS = (0.95, 0.8)  # of the prior's weight, which has less of a Tikhonov term's help when clean
EDGE_FRACTION = 0.1  # of the brain's voxels


def fansi(problem: Problem, settings: Settings, progress: Progress) -> Solution:
    """Minimise the cost above with total variation:  R = variation |G chi|_1.

    Milovic et al., MRM 2018;80:814, doi:10.1002/mrm.27073.
    """
    return _solve(problem, lambda weight, _: TotalVariation(weight), settings, progress)


def tgv(problem: Problem, settings: Settings, progress: Progress) -> Solution:
    """Minimise the cost above with  R = variation min over v of (|G chi - v|_1 + 2 mm |E v|_1).

    This total generalised variation leaves ramps as they are. E is the symmetric gradient. The
    prior is that of Langkammer et al., NeuroImage 2015;111:622, whose data term is another:
    doi:10.1016/j.neuroimage.2015.02.041.
    """
    return _solve(problem, GeneralisedVariation, settings, progress)


def medi(problem: Problem, settings: Settings, progress: Progress) -> Solution:
    """Minimise the cost above with  R = variation |M G chi|_1.

    M is zero at the edges of the first orientation's weight, which stands for its magnitude.
    Liu et al., MRM 2013;69:467, doi:10.1002/mrm.24272.
    """

    def free_at_edges(weight: FloatVolume, grid: MaskGrid) -> Regulariser:
        return TotalVariation(weight * ~_edges(grid, magnitude))

    magnitude = relative_weight(problem.orientations[0].weight, problem.mask)
    solution = _solve(problem, free_at_edges, settings, progress)
    if np.ptp(magnitude[magnitude > 0]) == 0:
        warning = "The magnitude is uniform or missing, so MEDI had no edges and acted as FANSI."
        return replace(solution, warnings=(warning,))
    return solution


def _edges(grid: MaskGrid, magnitude: FloatVolume) -> Mask:
    """Return where the magnitude changes most, leaving aside the surface of the data."""
    volume = grid.volume(magnitude)
    interior: Mask = (volume > 0) & (length(gradient(np.sign(volume), grid.voxel_size_mm)) == 0)
    if not interior.any():
        return interior
    change = length(gradient(volume, grid.voxel_size_mm))
    edges: Mask = interior & (change > np.quantile(change[interior], 1 - EDGE_FRACTION))
    return edges


def _share(grid: MaskGrid, outside: float) -> FloatVolume:
    """Return 1 where a voxel and its six neighbours lie in the mask, and `outside` elsewhere."""
    mask = grid.volume(np.ones(grid.voxel_count, np.float32)) > 0
    inside = mask.copy()
    for axis in range(3):
        inside &= np.roll(mask, 1, axis) & np.roll(mask, -1, axis)
    return np.where(inside, np.float32(1), np.float32(outside))


def _solve(
    problem: Problem,
    prior: Callable[[FloatVolume, MaskGrid], Regulariser],
    settings: Settings,
    progress: Progress,
) -> Solution:
    grid = MaskGrid.around(problem.mask, problem.voxel_size_mm)
    terms = data_terms(problem, grid, highest_weight=1)
    noisiness = estimate_damping(grid, terms, grid.detail_scale)
    typical_ppm = max(*(term.typical_field_ppm for term in terms), 1e-6)
    is_tuned = "variation_ppm_mm" in settings or "damping" in settings
    share, factor = (float(np.interp(noisiness, NOISINESS, ends)) for ends in (SHARES, FACTORS))
    # Noise grows as the square root of the number of terms. A weight that did would cost contrast.
    noise_ppm = noisiness**0.5 * typical_ppm * len(terms) ** (1 / 3)
    settings = {
        "variation_ppm_mm": factor * noise_ppm * grid.detail_scale,
        "outside_share": 1.0 if is_tuned else share,
        "damping": 0.5 * (noisiness - MIN_DAMPING),
        **settings,
    }
    weight, limit = settings["variation_ppm_mm"], int(settings.get("iterations", MAX_ITERATIONS))
    rho_z = max(weight * grid.detail_scale / (4 * typical_ppm), 1e-3 * grid.detail_scale**2)
    regulariser = prior(np.float32(weight) * _share(grid, settings["outside_share"]), grid)
    chi = np.zeros(grid.half_shape, np.complex64)
    iterations = admm(grid, terms, settings["damping"], regulariser, rho_z, chi)
    tolerance = regulariser.tolerance * (1 + min(settings["damping"] / FIRM_DAMPING, 1))
    costs = []
    for cost, change in islice(iterations, limit):
        costs.append(cost)
        progress("Inverting", len(costs), limit)
        if change <= tolerance:
            break
    progress("Inverting", limit, limit)
    chi_ppm = unmask(to_values(grid, chi), problem.mask)
    return Solution(chi_ppm, tuple(costs), {**settings, "iterations": len(costs)})
