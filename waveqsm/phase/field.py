"""The recipe that turns one head position's complex images into its tissue field."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from waveqsm.phase.brain import find_brain
from waveqsm.phase.echoes import Complex, Unwrap, fit_frequency, fit_r2star
from waveqsm.phase.errors import PhaseError
from waveqsm.phase.grids import Box, bounding_box, embed
from waveqsm.phase.laplacian_unwrap import unwrap_by_laplacian
from waveqsm.phase.path_unwrap import unwrap_by_path
from waveqsm.phase.pdf import pdf
from waveqsm.phase.polynomial import fit_polynomial
from waveqsm.phase.quality import phase_quality, trusted_region
from waveqsm.phase.vsharp import vsharp
from waveqsm.progress import Progress, silent
from waveqsm.protocol.phase import PhaseSettings
from waveqsm.volume import (
    Affine,
    FloatVolume,
    Image,
    Mask,
    TissueField,
    radians_per_ppm,
    voxel_size_mm,
)

RemoveBackground = Callable[[FloatVolume, Mask, FloatVolume, Affine], tuple[FloatVolume, Mask]]
"""Takes the total field, its mask, its weight and the affine. Returns the tissue field and mask."""

UNWRAPPING: dict[str, Unwrap] = {"path": unwrap_by_path, "laplacian": unwrap_by_laplacian}
BACKGROUND: dict[str, RemoveBackground] = {"vsharp": vsharp, "pdf": pdf}

OFFSET_DEGREE = 3


def tissue_field(
    image: Image,
    settings: PhaseSettings,
    *,
    brain_mask: Mask | None = None,
    progress: Progress = silent,
) -> TissueField:
    """Mask, unwrap, combine the echoes and remove the background. `brain_mask` is on their grid."""
    check(image, brain_mask)
    times_s, shape = image.echo_times_s, image.echoes.shape[1:]

    progress("Finding the brain", 0, 3)
    magnitude = combined_magnitude(image.echoes)
    if brain_mask is None:
        brain_mask = find_brain(magnitude, image.affine)
    box = bounding_box(brain_mask)
    brain = brain_mask[box] & (magnitude[box] > 0)
    echoes = cropped_echoes(image.echoes, box, magnitude[box][brain], settings.flip_sign)

    progress("Unwrapping", 1, 3)
    unwrap = UNWRAPPING[settings.unwrapping]
    frequency = fit_frequency(echoes, times_s, brain, voxel_size_mm(image.affine), unwrap)
    r2star = fit_r2star(echoes, times_s) * brain if len(times_s) > 1 else None
    echo_time_s = float(np.mean(times_s))
    quality = phase_quality(frequency.radians_per_s * echo_time_s, brain)
    weight = frequency.precision * quality

    progress("Removing the background", 2, 3)
    total_ppm = frequency.radians_per_s / radians_per_ppm(image.field_strength_t, 1.0)
    remove_background = BACKGROUND[settings.background]
    field_ppm, mask = remove_background(total_ppm, trusted_region(quality), weight, image.affine)
    if not mask.any():
        raise PhaseError("the phase is noise throughout the mask. Check the phase and the mask.")
    if len(times_s) == 1:
        field_ppm -= fit_polynomial(field_ppm, mask, OFFSET_DEGREE) * mask

    progress("Removing the background", 3, 3)
    return TissueField(
        field_ppm=embed(field_ppm, box, shape),
        mask=embed(mask, box, shape),
        brain_mask=brain_mask,
        magnitude=magnitude,
        weight=embed(weight * mask, box, shape),
        r2star_per_s=None if r2star is None else embed(r2star, box, shape),
        affine=image.affine,
        radians_per_ppm=radians_per_ppm(image.field_strength_t, echo_time_s),
    )


def combined_magnitude(echoes: Complex) -> FloatVolume:
    """Return the root sum of squares over the echoes; zero where any is not a number."""
    magnitude = np.zeros(echoes.shape[1:], np.float32)
    for echo in echoes:
        np.hypot(magnitude, abs(echo), out=magnitude)
    magnitude[~np.isfinite(magnitude)] = 0
    return magnitude


def cropped_echoes(echoes: Complex, box: Box, brain: FloatVolume, flip_sign: bool) -> Complex:
    """Return a finite copy of the box, scaled so that the brain's magnitude is about one."""
    cropped = np.array(echoes[:, *box], np.complex64, order="C")
    cropped[~np.isfinite(cropped)] = 0
    cropped /= np.median(brain)
    return np.conjugate(cropped, out=cropped) if flip_sign else cropped


def check(image: Image, brain_mask: Mask | None) -> None:
    times_s, shape = image.echo_times_s, image.echoes.shape[1:]
    if len(times_s) != len(image.echoes):
        raise PhaseError(
            f"there are {len(image.echoes)} echoes and {len(times_s)} echo times. "
            "Give one time for each echo."
        )
    if any(later <= earlier for earlier, later in pairwise((0, *times_s))):
        listed = ", ".join(f"{1e3 * time:g}" for time in times_s)
        raise PhaseError(f"the echo times ({listed} ms) do not rise from zero. Put them in order.")
    if min(shape) < 5:
        raise PhaseError(
            f"the image is {'x'.join(map(str, shape))} voxels, and a susceptibility map needs "
            "at least 5 along each axis. Use a 3D scan."
        )
    if brain_mask is not None and not brain_mask.any():
        raise PhaseError("the mask is empty on the image's grid. Give a mask of this scan.")
