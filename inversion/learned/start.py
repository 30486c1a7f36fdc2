"""What a network starts from: NDI's map, and what that map leaves unexplained."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from inversion.conjugate_gradient import Descent
from inversion.damping import estimate_damping
from inversion.data_term import data_terms
from inversion.fourier import to_values
from inversion.grid import MaskGrid, unmask
from inversion.ndi import descend
from inversion.problem import FloatVolume, Problem, Progress, Vector3

STRONG_PPM = (1.0, 0.6, 0.45, 0.35, 0.3, 0.25, 0.2, 0.2)  # what counts as strong, round by round
LINEAR_ROUNDS, STEPS_A_ROUND = 6, 2


@dataclass(frozen=True, eq=False)
class NdiStart:
    """It covers the mask's bounding box, or a patch of it."""

    chi_ppm: FloatVolume  # not masked: sources outside explain residual background
    residuals_ppm: FloatVolume  # D chi - f, (orientations, x, y, z)
    weights: FloatVolume  # W, likewise
    b0_directions: tuple[Vector3, ...]
    radians_per_ppm: tuple[float, ...]
    voxel_size_mm: Vector3
    damping: float  # that NDI read from the field: a measure of the data's flaws

    def within(self, box: tuple[slice, ...]) -> "NdiStart":
        return replace(
            self,
            chi_ppm=self.chi_ppm[box],
            residuals_ppm=self.residuals_ppm[:, *box],
            weights=self.weights[:, *box],
        )


def start_from_ndi(problem: Problem, progress: Progress) -> tuple[NdiStart, bool]:
    """Return the start, and whether NDI converged."""
    grid = MaskGrid.around(problem.mask, problem.voxel_size_mm)
    terms = data_terms(problem, grid)
    damping = estimate_damping(grid, terms)
    descent, _, warnings = descend(grid, terms, {"damping": damping}, progress)
    strong_ppm = _spare_strong_sources(descent)
    box = replace(grid, inside=np.ones_like(grid.inside))
    chi_ppm = to_values(box, descent.chi).reshape(grid.inside.shape)
    chi_ppm[grid.inside] += strong_ppm
    residuals, weights = np.zeros((2, len(terms), *grid.inside.shape), np.float32)
    for number, term in enumerate(terms):
        residuals[number][grid.inside] = descent.residuals[number]
        weights[number][grid.inside] = np.sqrt(term.squared_weight)
    start = NdiStart(
        chi_ppm,
        residuals,
        weights,
        tuple(orientation.b0_direction for orientation in problem.orientations),
        tuple(orientation.radians_per_ppm for orientation in problem.orientations),
        problem.voxel_size_mm,
        damping,
    )
    return start, not warnings


def _spare_strong_sources(descent: Descent) -> FloatVolume:
    """Go on with no damping of the strongest voxels, and return what they hold beside `chi`.

    Damping spreads a third of a bleed over streaks that reach further than a network sees. The
    threshold falls slowly, so that the streaks have faded before they could pass it. A voxel's
    neighbours must be strong too, or a spike in the field would grow into a source.
    """
    grid, held = descent.grid, np.zeros(descent.grid.voxel_count, np.float32)
    for done, threshold in enumerate(STRONG_PPM):
        chi = to_values(grid, descent.chi) + held
        around = grid.values(ndimage.uniform_filter(unmask(chi, grid.inside), 3))
        strength = np.minimum(np.abs(chi), 2 * np.sign(chi) * around)
        strong = chi * np.clip(2 * strength / threshold - 1.5, 0, 1)
        if strong.any() or held.any():
            descent.hold(strong - held)
            held = strong
            for _ in range(STEPS_A_ROUND):
                descent.step(linear=done < LINEAR_ROUNDS)
    return held
