"""What phase processing refuses."""

from itertools import pairwise

from waveqsm.model.errors import PhaseError
from waveqsm.model.volume import FloatVolume, Image, Mask

MIN_VOXELS = 5


def check_image(image: Image) -> None:
    times_s, shape = image.echo_times_s, image.echoes.shape[1:]
    if len(times_s) != len(image.echoes):
        raise PhaseError(
            f"the number of echo times ({len(times_s)}) is not the number of echoes "
            f"({len(image.echoes)}). Give one time for each echo."
        )
    if any(later <= earlier for earlier, later in pairwise((0, *times_s))):
        listed = ", ".join(f"{1e3 * time:g}" for time in times_s)
        raise PhaseError(f"the echo times ({listed} ms) do not rise from zero. Put them in order.")
    if min(shape) < MIN_VOXELS:
        raise PhaseError(
            f"the image is {'x'.join(map(str, shape))} voxels, and a susceptibility map needs "
            f"at least {MIN_VOXELS} along each axis. Use a 3D scan."
        )


def check_signal(magnitude: FloatVolume, brain_mask: Mask | None) -> None:
    if not magnitude.any():
        raise PhaseError("the magnitude is zero or not a number everywhere. Check the image.")
    if brain_mask is not None and not magnitude[brain_mask].any():
        raise PhaseError("the image holds no signal inside the mask. Give a mask of this scan.")


def check_usable(mask: Mask) -> None:
    if not mask.any():
        raise PhaseError(
            "no phase is usable: it is noise throughout the mask, or the mask is under three "
            "voxels thick. Check the phase image and the mask."
        )
