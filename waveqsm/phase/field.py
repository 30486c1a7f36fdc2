"""The recipe that turns one orientation's complex images into its tissue field."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import ndimage

from inversion.grid import bounding_box
from waveqsm.model.progress import Progress, silent
from waveqsm.model.volume import (
    FloatVolume,
    Image,
    Mask,
    TissueField,
    Vector3,
    b0_direction,
    radians_per_ppm,
    voxel_size_mm,
)
from waveqsm.phase.background import BACKGROUND, remove_residual_background
from waveqsm.phase.brain_mask import find_brain
from waveqsm.phase.checks import check_image, check_signal, check_usable
from waveqsm.phase.dipole_pattern import measure_pattern
from waveqsm.phase.echoes import Unwrap, fit_frequency, fit_r2star
from waveqsm.phase.faults import measure_faults
from waveqsm.phase.ghosts import ghost_level
from waveqsm.phase.grids import Box, by_slabs, embed, local_mean
from waveqsm.phase.head_size import adult_voxel_mm
from waveqsm.phase.laplacian_unwrap import unwrap_by_laplacian
from waveqsm.phase.morphology import fill_holes
from waveqsm.phase.noise import Complex
from waveqsm.phase.outliers import drop_blank_phase, mend_outliers
from waveqsm.phase.path_unwrap import unwrap_by_path
from waveqsm.phase.quality import beside_air, phase_quality, trust, trusted_region
from waveqsm.phase.readout import corrected_total_field
from waveqsm.phase.sign import measure_sign
from waveqsm.phase.slice_offsets import remove_slice_offsets
from waveqsm.protocol.phase import PhaseSettings

UNWRAPPING: dict[str, Unwrap] = {"path": unwrap_by_path, "laplacian": unwrap_by_laplacian}


@dataclass(frozen=True, eq=False)
class TotalField:
    """The field of all sources, and how well it is known."""

    field_ppm: FloatVolume
    trusted: Mask
    weight: FloatVolume
    r2star_per_s: FloatVolume | None
    noise_ppm: float
    residual_rad: float | None


def tissue_field(
    image: Image,
    settings: PhaseSettings,
    *,
    brain_mask: Mask | None = None,
    given_b0_direction: Vector3 | None = None,
    sign_known: bool = True,
    progress: Progress = silent,
) -> TissueField:
    """Mask, unwrap, combine the echoes and remove the background.

    `brain_mask` is on the echoes' grid, and `given_b0_direction` a unit vector in its voxel axes.
    """
    check_image(image)
    times_s, shape = image.echo_times_s, image.echoes.shape[1:]
    voxel_mm, echo_time_s = voxel_size_mm(image.affine), float(np.mean(times_s))
    b0 = given_b0_direction or b0_direction(image.affine)

    progress("Finding the brain", 0, 1)
    magnitude = combined_magnitude(image.echoes)
    check_signal(magnitude, brain_mask)
    if brain_mask is None:
        brain_mask = find_brain(magnitude, image.affine)
    box, adult_mm = bounding_box(brain_mask), adult_voxel_mm(magnitude, voxel_mm)
    measured = np.ascontiguousarray(brain_mask[box] & (magnitude[box] > 0))
    echoes = cropped_echoes(image.echoes, box, magnitude[box][measured], bool(settings.flip_sign))
    progress("Finding the brain", 1, 1)

    progress("Unwrapping", 0, 1)

    def measure(some: Complex, at_s: Sequence[float]) -> TotalField:
        b0_t = image.field_strength_t
        return total_field(some, at_s, b0_t, measured, adult_mm, settings.unwrapping)

    total, brain, magnitude[box], distortion = corrected_total_field(
        image, echoes, brain_mask[box], magnitude[box], measure, settings
    )
    progress("Unwrapping", 1, 1)

    progress("Removing the background", 0, 1)
    field_ppm, mask = without_background(
        total.field_ppm,
        total.trusted,
        total.weight,
        voxel_mm,
        b0,
        settings.background,
        has_offset=len(times_s) == 1,
    )
    sign = measure_sign(field_ppm, mask, abs(echoes[-1]), adult_mm, b0)
    pattern = measure_pattern(field_ppm, mask, adult_mm, b0)
    faults = measure_faults(echoes, times_s, image.field_strength_t, measured, adult_mm)
    progress("Removing the background", 1, 1)

    return TissueField(
        field_ppm=embed(field_ppm, box, shape),
        mask=embed(mask, box, shape),
        brain_mask=embed(brain, box, shape),
        magnitude=magnitude,
        weight=embed(total.weight * mask, box, shape),
        r2star_per_s=None if total.r2star_per_s is None else embed(total.r2star_per_s, box, shape),
        affine=image.affine,
        radians_per_ppm=radians_per_ppm(image.field_strength_t, echo_time_s),
        sign=replace(sign, is_known=sign_known or settings.flip_sign is not None),
        given_b0_direction=given_b0_direction,
        distortion=distortion,
        pattern=pattern,
        faults=faults,
        ghosts=ghost_level(image.echoes, brain_mask, adult_mm, b0_direction(image.affine)),
        noise_ppm=total.noise_ppm,
        echo_residual_rad=total.residual_rad,
    )


def total_field(
    echoes: Complex,
    times_s: Sequence[float],
    b0_t: float,
    brain: Mask,
    voxel_mm: Vector3,
    unwrapping: str,
) -> TotalField:
    """Unwrap and combine the echoes, which are as `cropped_echoes` returns them, and are mended.

    `voxel_mm` is from `adult_voxel_mm`.
    """
    drop_blank_phase(echoes, brain)
    remove_slice_offsets(echoes, brain, voxel_mm)
    mend_outliers(echoes, times_s, brain)
    measured = brain & (echoes[:2] != 0).all(axis=0)
    check_usable(measured)
    frequency = fit_frequency(echoes, times_s, measured, voxel_mm, UNWRAPPING[unwrapping])
    r2star = fit_r2star(echoes, times_s) * measured if len(times_s) > 1 else None
    # Over the time that was unwrapped in space, so that no added echo can shrink the mask.
    unwrapped_s = times_s[1] - times_s[0] if len(times_s) > 1 else times_s[0]
    quality = phase_quality(frequency.radians_per_s * unwrapped_s, measured)
    per_ppm = radians_per_ppm(b0_t, 1.0)
    field_ppm = bridge_gaps(frequency.radians_per_s / per_ppm, measured, voxel_mm)
    trusted = trusted_region(quality, field_ppm, measured, voxel_mm)
    check_usable(trusted)
    weight = frequency.precision * trust(quality)
    if len(times_s) > 1:  # in one long echo, the iron-rich nuclei are as poor and as steep
        weight[beside_air(quality, field_ppm, trusted, voxel_mm)] = 0
    noise_ppm = frequency.noise_radians_per_s / per_ppm
    return TotalField(field_ppm, trusted, weight, r2star, noise_ppm, frequency.residual_rad)


def without_background(
    total_ppm: FloatVolume,
    mask: Mask,
    weight: FloatVolume,
    voxel_mm: Vector3,
    b0: Vector3,
    method: str,
    *,
    has_offset: bool,
) -> tuple[FloatVolume, Mask]:
    """Return the tissue field and the region to map. The arrays fit the brain.

    A gap in the data that is open to the surface counts as outside, or its errors would spread.
    It stays in the region, with no field and no weight, for the inversion to fill.
    """
    gaps, solid = mask & (weight == 0), mask
    if has_gaps := gaps.any():
        solid = mask & fill_holes(mask & ndimage.binary_dilation(mask & ~gaps))
    field_ppm, known = BACKGROUND[method](total_ppm, solid, weight, voxel_mm, b0)
    check_usable(known)
    field_ppm = remove_residual_background(field_ppm, known, voxel_mm, has_offset=has_offset)
    return field_ppm, known | ndimage.binary_erosion(mask, mask=gaps) & gaps if has_gaps else known


def combined_magnitude(echoes: Complex) -> FloatVolume:
    """Return the root sum of squares over the echoes; zero where any is not a number."""

    def combined(first: Complex, *others: Complex) -> FloatVolume:
        magnitude = reduce(np.hypot, map(abs, others), abs(first))
        return np.where(np.isfinite(magnitude), magnitude, 0)

    return by_slabs(combined, *echoes, reach=0)


def cropped_echoes(echoes: Complex, box: Box, in_brain: FloatVolume, flip_sign: bool) -> Complex:
    """Return a finite copy of the box, scaled so that the magnitudes `in_brain` are about one."""
    cropped = np.array(echoes[:, *box], np.complex64, order="C")
    cropped[~np.isfinite(cropped)] = 0
    cropped /= np.median(in_brain)
    return np.conjugate(cropped, out=cropped) if flip_sign else cropped


def bridge_gaps(field: FloatVolume, measured: Mask, voxel_mm: Vector3) -> FloatVolume:
    """Give voxels without data their neighbours' field, or each would act as a strong source."""
    return np.where(measured, field, local_mean(field, measured, voxel_mm, max(voxel_mm)))
