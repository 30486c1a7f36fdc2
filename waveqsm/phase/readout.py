"""Undo what off-resonance does during the readout: the distortion, and the shift of fat.

Shifts and fat are found on a coarse grid. Only the resampling runs on the image's own.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from recon.phasor import phasor
from waveqsm.model.dtypes import Complex
from waveqsm.model.readout import FAT_PPM, MIN_PILE_UP, Distortion
from waveqsm.model.volume import PROTON_HZ_PER_T, FloatVolume, Image, Mask, voxel_size_mm
from waveqsm.phase.distortion import pile_up, smooth_shift, without_bowl
from waveqsm.phase.fat import shifted_fat
from waveqsm.phase.grids import coarse_voxel_mm, coarsen, coarsening, refine
from waveqsm.phase.rows import LINEAR, SHARP, extend_rows, invert_shift, sample_rows
from waveqsm.protocol.phase import PhaseSettings

if TYPE_CHECKING:
    from waveqsm.phase.field import TotalField

GRID_MM = 2.0
STRETCH = (0.3, 3.0)  # beyond this, the signal cannot be given back to its voxels


class Corrected(NamedTuple):
    total: "TotalField"
    brain: Mask
    magnitude: FloatVolume
    distortion: Distortion | None


def corrected_total_field(
    image: Image,
    echoes: Complex,
    brain: Mask,
    magnitude: FloatVolume,
    measure: Callable[[Complex, Sequence[float]], "TotalField"],
    settings: PhaseSettings,
) -> Corrected:
    """Return the total field, mask and magnitude with every spin where it belongs.

    The arrays are the image's, in a box round the brain, and `measure` gives the total field of
    such echoes. Echoes that were read otherwise than the first are changed in place.
    """
    times_s, bandwidths_hz = image.echo_times_s, image.readout_hz_per_voxel
    if not bandwidths_hz or min(brain.shape) < 2:
        return Corrected(measure(echoes, times_s), brain, magnitude, None)
    alike = np.isclose(bandwidths_hz, bandwidths_hz[0], rtol=0.01)
    total = measure(echoes if alike.all() else echoes[alike], np.compress(alike, times_s).tolist())

    factors = coarsening(voxel_size_mm(image.affine), GRID_MM)
    voxel_mm = coarse_voxel_mm(voxel_size_mm(image.affine), factors)
    hz_per_ppm = 1e-6 * PROTON_HZ_PER_T * image.field_strength_t
    voxels_per_ppm = [hz_per_ppm / hz / factors[0] for hz in bandwidths_hz]  # on the coarse grid

    def coarse(values: NDArray[Any]) -> FloatVolume:
        return coarsen(values.astype(np.float32, copy=False), factors)

    def fine(values: FloatVolume) -> FloatVolume:
        return np.ascontiguousarray(refine(values, factors, brain.shape))

    known, shift = coarse(total.trusted) > 0.9, coarse(total.field_ppm) * voxels_per_ppm[0]
    if not known.any() or min(known.shape) < 2:
        return Corrected(total if alike.all() else measure(echoes, times_s), brain, magnitude, None)
    if alike.sum() == 1:
        shift = without_bowl(shift, known, voxel_mm)
    evidence = pile_up(shift, coarse(abs(echoes[0])), known, voxel_mm)
    is_off_resonant = bool(settings.undistort) or evidence > MIN_PILE_UP
    undistort = is_off_resonant and settings.undistort is not False
    shift = smooth_shift(shift, known, voxel_mm)

    if undistort and not alike.all():
        scale = magnitude.max() / np.linalg.norm(echoes, axis=0).max()
        for echo in np.flatnonzero(~alike).tolist():
            apart = fine(shift * (factors[0] * (bandwidths_hz[0] / bandwidths_hz[echo] - 1)))
            cycles = fine(shift * (factors[0] * bandwidths_hz[0] * times_s[echo]))
            echoes[echo] = moved_echo(echoes[echo], apart, 2 * np.pi * cycles)
        magnitude = scale * np.linalg.norm(echoes, axis=0)
    if not alike.all():
        total = measure(echoes, times_s)

    fat_ml = 0.0
    if is_off_resonant and settings.remove_fat:
        seen = coarse(magnitude), coarse(total.field_ppm), coarse(brain) > 0.5
        found = [shifted_fat(*seen, voxel_mm, FAT_PPM * v) for v in set(voxels_per_ppm)]
        fat = np.logical_or.reduce(found)
        fat_ml = float(np.count_nonzero(fat) * np.prod(voxel_mm) / 1000)
        lean = fine(fat.astype(np.float32)) < 0.25
        total, brain = replace(total, trusted=total.trusted & lean), brain & lean

    largest_mm = float(abs(shift[known]).max() * voxel_mm[0])
    distortion = Distortion(largest_mm, evidence, undistort, fat_ml)
    if not undistort:
        return Corrected(total, brain, magnitude, distortion)
    shift = fine(invert_shift(shift) * factors[0])
    magnitude = np.maximum(sample_rows(np.ascontiguousarray(magnitude), shift, SHARP), 0)
    magnitude *= stretch(shift)
    return Corrected(moved_total(total, shift), moved_mask(brain, shift), magnitude, distortion)


def stretch(shift: FloatVolume) -> FloatVolume:
    return np.asarray(np.clip(1 + np.gradient(shift, axis=0), *STRETCH))


def moved_mask(mask: Mask, shift: FloatVolume) -> Mask:
    return sample_rows(np.ascontiguousarray(mask, np.float32), shift, LINEAR) > 0.5


def moved_total(total: "TotalField", shift: FloatVolume) -> "TotalField":
    r2star = total.r2star_per_s
    return replace(
        total,
        field_ppm=sample_rows(extend_rows(total.field_ppm, total.trusted), shift, SHARP),
        trusted=moved_mask(total.trusted, shift),
        weight=sample_rows(total.weight, shift, LINEAR),
        r2star_per_s=None if r2star is None else sample_rows(r2star, shift, LINEAR),
    )


def moved_echo(echo: Complex, shift: FloatVolume, smooth_phase: FloatVolume) -> Complex:
    """Return echo(x + shift), without pile-up. Its steep phase is set aside while it is moved."""
    flat = echo * phasor(-smooth_phase)
    real, imaginary, phase = (
        sample_rows(np.ascontiguousarray(part), shift, SHARP)
        for part in (flat.real, flat.imag, smooth_phase)
    )
    return np.asarray((real + 1j * imaginary) * phasor(phase) * stretch(shift))
