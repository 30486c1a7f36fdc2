"""The readout of a product sequence's lines: its centre, length and direction."""

import numpy as np

from recon.kspace import Readout
from waveqsm.io.extents import full_length
from waveqsm.io.kspace.layout import Samples
from waveqsm.io.kspace.limits import WHERE_SEQUENCE
from waveqsm.model.dtypes import Double, Index
from waveqsm.model.errors import InputError

MAX_OVERSAMPLING = 32
MAX_CUT = 1.05  # the full readout of an asymmetric echo, over the length that its centre implies
# Fractions of an ACS line's power beyond the image's band that show it to be less oversampled
_MAX_BEYOND_IN_ALL, _MAX_BEYOND_ON_EACH_SIDE = 0.1, 0.001


def place_readout(
    samples: Samples, steps: Index, *, count: int, centre: int, base: int, dwell_s: float
) -> Readout:
    """Return the readout of lines of `count` samples, whose headers put kx = 0 at `centre`."""
    backward = bool(samples.backward.all())
    if not 0 < centre < count:
        raise InputError(
            f"{samples.path} has its echo at sample {centre} of {count}. The line "
            "headers are damaged: export the file from the scanner again."
        )
    if backward and full_length(count, centre) != count:
        centre = _centre_after_reflection(samples, steps, centre, base)
    length = full_length(count, centre)
    whole = max(1, round(length / base)) * base
    # An asymmetric echo is cut to a convenient number of samples, at its far end too.
    if count != length and length < whole <= MAX_CUT * length:
        length = whole
    return Readout(count, centre, length, dwell_s, backward)


def check_oversampling(samples: Samples, readout: Readout, base: int) -> None:
    if not base <= readout.length <= MAX_OVERSAMPLING * base:
        raise InputError(
            f"{samples.path} has readouts of {readout.length} samples for a base "
            f"resolution of {base}, where 1 to {MAX_OVERSAMPLING} times as many are expected. "
            f"If it is a Pulseq scan, put its .seq file {WHERE_SEQUENCE}. If not, export it again."
        )


def reference_oversampling(samples: Samples, steps: Index, of_image: float) -> float:
    """Return the oversampling of reference lines that have a readout of their own.

    The header gives only the image's. A wave scan's reference may keep the usual factor of 2,
    and then the object reaches past the band that the image's factor would leave it. A neck that
    leaves the field of view does so too, but weakly and on one side.
    """
    if of_image <= 2:
        return of_image
    line = samples.read(_central_row(steps))[0].astype(np.complex128)
    profile = (np.abs(np.fft.fft(line)) ** 2).sum(axis=0)
    place = np.fft.fftfreq(len(profile))
    profile -= np.median(profile[np.abs(place) > 0.25])  # the noise
    sides = [profile[side * place > 0.5 / of_image].sum() / profile.sum() for side in (-1, 1)]
    is_wider = sum(sides) > _MAX_BEYOND_IN_ALL or min(sides) > _MAX_BEYOND_ON_EACH_SIDE
    return 2.0 if is_wider else of_image


def _centre_after_reflection(samples: Samples, steps: Index, stated: int, base: int) -> int:
    """Let the echo's peak say whether the stated centre counts in time or along kx."""
    energy: Double = np.abs(samples.read(_central_row(steps))[0]).sum(axis=0, dtype=np.float64)
    count, peak = len(energy), int(energy.argmax())
    if abs(peak - stated) <= abs(peak - (count - stated)):
        return stated
    return min(count - 1 - stated, count - stated, key=lambda c: full_length(count, c) % base > 0)


def _central_row(steps: Index) -> Index:
    return np.array([np.abs(steps).sum(axis=1).argmin()])
