"""The sign of the phase, from the magnitude: in a brain, what is dark is paramagnetic.

Veins and iron both shorten T2* and raise the susceptibility. The magnitude does not depend on the
phase's convention, so it tells a map from its negative.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from inversion.kernels import dipole_kernel
from waveqsm.model.volume import CLEAR_SIGN, FloatVolume, Mask, Sign, Vector3
from waveqsm.phase.brain_mask import fill_ventricles
from waveqsm.phase.fourier import PaddedGrid
from waveqsm.phase.grids import coarse_voxel_mm, coarsen, coarsening, local_mean
from waveqsm.phase.morphology import erode

GRID_MM = 2.0
RIM_MM = 8.0  # where what is left of the background has either sign
VOID = 0.15  # of the median magnitude
DETAIL_MM = 4.0
DARKEST_FRACTION = 0.03  # some 25 ml: far more than a calcification
MIN_DARK_VOXELS = 20
MAX_SCORE = 3.0  # so that a few strong sources cannot outvote many weak ones
TIKHONOV_WEIGHT = 0.02


@dataclass(frozen=True)
class SignChoice:
    """Which of a subject's orientations to negate, and what to tell the user."""

    negated: tuple[int, ...] = ()  # counted from 0
    notes: tuple[str, ...] = ()
    warning: str | None = None


def measure_sign(
    field_ppm: FloatVolume,
    mask: Mask,
    last_magnitude: FloatVolume,
    voxel_mm: Vector3,
    b0_direction: Vector3,
) -> Sign:
    """Return how paramagnetic the darkest voxels are, in a quick closed-form map of the field.

    Map and log magnitude are both high-passed, which frees them of background and bias field.
    """
    factors = coarsening(voxel_mm, GRID_MM)
    voxel_mm = coarse_voxel_mm(voxel_mm, factors)
    mask = coarsen(mask.astype(np.float32), factors) > 0.99
    magnitude = coarsen(last_magnitude, factors)
    if mask.any():  # a loose mask takes in the skull, which is dark but diamagnetic
        mask &= fill_ventricles(mask & (magnitude > VOID * np.median(magnitude[mask])), voxel_mm)
    deep = erode(np.pad(mask, 1), voxel_mm, RIM_MM)[1:-1, 1:-1, 1:-1]
    dark_count = int(DARKEST_FRACTION * np.count_nonzero(deep))
    if dark_count < MIN_DARK_VOXELS:
        return Sign(0.0)

    def detail(values: FloatVolume) -> FloatVolume:
        return np.extract(deep, values - local_mean(values, mask, voxel_mm, DETAIL_MM))

    darkness = -detail(np.log(np.maximum(magnitude, 1e-3 * magnitude.max())))
    darkest = np.argpartition(darkness, -dark_count)[-dark_count:]
    grid = PaddedGrid(mask.shape, voxel_mm, margin_mm=RIM_MM)
    spectrum = grid.spectrum(coarsen(field_ppm, factors) * mask)

    def evidence(direction: Vector3) -> float:
        d = dipole_kernel(grid.frequencies(), direction)
        chi = detail(grid.volume(spectrum * d / (d**2 + TIKHONOV_WEIGHT)))
        return _beyond_chance(_scores(chi)[darkest])

    # The kernels of three perpendicular axes sum to zero. So B0's true axis gives one sign and
    # both others the opposite: a wrong axis turns sources dark, as a wrong sign does.
    along, *across = map(evidence, [b0_direction, *_perpendiculars(b0_direction)])
    return Sign(along, fits_b0=all(np.sign(along) * one < CLEAR_SIGN / 4 for one in across))


def choose_sign(signs: Sequence[Sign]) -> SignChoice:
    """Take one sign for all orientations whose convention is not known: they share a scanner."""
    unknown = {index: sign for index, sign in enumerate(signs) if not sign.is_known}
    if not unknown:
        return SignChoice()
    evidence = fmean(sign.evidence for sign in unknown.values())
    opening = "The sign convention of these phase images is not known"
    if abs(evidence) < CLEAR_SIGN or not all(sign.fits_b0 for sign in unknown.values()):
        return SignChoice(
            warning=f"{opening}, and the data do not settle it. The phase was used as it is, so "
            "the map may be negated. Veins and deep nuclei must be bright: in the protocol's "
            "[phase] table, set flip_sign = false if they are, and true if they are dark. "
            "If B0 did not lie along the affine's z, give --b0-dir first.",
        )
    found, done = ("dia", "negated") if evidence < 0 else ("para", "kept as it is")
    note = (
        f"{opening}, so the sign was taken from the data: the phase was {done}. As stored, it "
        f"makes the darkest voxels, which are veins and iron, {found}magnetic ({evidence:+.2f} "
        "standard deviations). flip_sign in the protocol's [phase] table overrides this."
    )
    return SignChoice(tuple(unknown) if evidence < 0 else (), (note,))


def _perpendiculars(direction: Vector3) -> list[Vector3]:
    """Return two unit vectors across the direction, as near as can be to voxel axes."""
    first = np.cross(direction, np.eye(3)[np.argmin(np.abs(direction))])
    first /= np.linalg.norm(first)
    return [(x, y, z) for x, y, z in (first.tolist(), np.cross(direction, first).tolist())]


def _scores(values: FloatVolume) -> FloatVolume:
    """Return the distances from the median in robust standard deviations, clipped."""
    centred = values - np.median(values)
    deviation = 1.4826 * np.median(abs(centred)) or 1
    scores: FloatVolume = np.clip(centred / deviation, -MAX_SCORE, MAX_SCORE)
    return scores


def _beyond_chance(scores: FloatVolume) -> float:
    """Return the mean, moved towards zero by two standard errors: a small slab proves little."""
    mean, chance = float(scores.mean()), 2 * float(scores.std()) / len(scores) ** 0.5
    return mean - min(max(mean, -chance), chance)
