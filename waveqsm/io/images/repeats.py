"""Volumes that repeat one measurement, as EPI stores them, and their average."""

from pathlib import Path

import numpy as np

from waveqsm.io.images.layout import block_means
from waveqsm.io.images.repairs import CoilImages

_SAME_MAGNITUDE = 0.03
_SAME_MAGNITUDE_IN_EPI = 0.25  # its first volumes are brighter, until the steady state
_SAME_PHASE = 0.98
_KEPT_SIGNAL = 0.95


def are_repeats(volumes: CoilImages, is_epi: bool) -> bool:
    """Tell repeats from coils, which are bright in other places, and from echoes, which dephase."""
    first_echo = volumes[:, 0]
    coarse = np.array([block_means(np.abs(volume)).ravel() for volume in first_echo])
    typical = np.median(coarse, axis=0)
    spread = np.linalg.norm(coarse - typical, axis=1).max()
    if spread > (_SAME_MAGNITUDE_IN_EPI if is_epi else _SAME_MAGNITUDE) * np.linalg.norm(typical):
        return False
    products = (volume * first_echo[0].conj() for volume in first_echo[1:])
    return is_epi or all(abs(one.sum()) > _SAME_PHASE * np.abs(one).sum() for one in products)


def average_repeats(path: Path, repeats: CoilImages, warnings: list[str]) -> CoilImages:
    """Return the complex mean, after removing the constant phase that drift adds to a repeat."""
    mean = np.zeros_like(repeats[:1])
    for repeat, echo in np.ndindex(repeats.shape[:2]):
        volume = repeats[repeat, echo]
        drift = np.angle(np.sum(volume * repeats[0, echo].conj()))
        mean[0, echo] += volume * np.complex64(np.exp(-1j * drift) / len(repeats))
    magnitude = sum(np.abs(repeat[-1]) for repeat in repeats) / np.float32(len(repeats))
    kept = np.sum(np.abs(mean[0, -1]) * magnitude) / np.sum(magnitude**2)
    if kept < _KEPT_SIGNAL:
        warnings.append(
            f"The repeats in {path.name} disagree in phase: their mean lost {1 - kept:.0%} of the "
            "signal. If the head moved, realign them or give one volume."
        )
    return mean
