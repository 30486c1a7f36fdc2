"""Repairs to complex images, made in place and stated in `warnings` or `notes`."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from waveqsm.model.errors import InputError
from waveqsm.model.volume import Mask

_ALTERNATING = -0.7  # the correlation of neighbouring slices below which their sign alternates

CoilImages = NDArray[np.complex64]  # (coil, echo, x, y, z)


def undo_alternation(coils: CoilImages, notes: list[str]) -> None:
    """Remove the change of sign from slice to slice that an uncentred FFT leaves."""
    for axis in range(3):
        slices = np.moveaxis(coils, 2 + axis, 0)
        middle = len(slices) // 2
        sample = slices[max(middle - 4, 0) : middle + 4, :, 0].astype(np.complex128)
        products = sample[1:] * sample[:-1].conj()
        if np.nansum(products.real) < _ALTERNATING * np.nansum(np.abs(products)):
            slices[1::2] *= -1
            notes.append(f"The phase jumped by pi at every step of axis {axis + 1}: undone.")


def replace_nans(path: Path, coils: CoilImages, warnings: list[str], notes: list[str]) -> None:
    """Interpolate lone NaNs, which would leave spikes in the field, and blank regions of them."""
    count, all_lone = 0, True
    for echoes in coils:
        blank = np.zeros(echoes.shape[1:], bool)
        for echo in echoes:
            if (unknown := np.isnan(echo)).any():
                count += int(np.count_nonzero(unknown))
                blank |= _interpolate(echo, unknown)
        if blank.all():
            raise InputError(f"{path} has an echo that is NaN throughout. Convert it again.")
        all_lone &= not blank.any()
        echoes[:, blank] = 0  # in every echo, or the fit would take the gap for a phase of zero
    if count:
        (notes if all_lone else warnings).append(
            f"{count} NaN or infinite values were replaced: by their neighbours' mean where they "
            "stood alone, and elsewhere by no signal."
        )


def _interpolate(echo: NDArray[np.complex64], unknown: Mask) -> Mask:
    """Fill each unknown voxel that lies between two known ones. Return those that are left."""
    total, count = np.zeros_like(echo), np.zeros(echo.shape, np.uint8)
    for axis in range(3):
        values, gaps = np.moveaxis(echo, axis, 0), np.moveaxis(unknown, axis, 0)
        summed, counted = np.moveaxis(total, axis, 0), np.moveaxis(count, axis, 0)
        between = gaps[1:-1] & ~gaps[2:] & ~gaps[:-2]
        summed[1:-1][between] += values[2:][between] + values[:-2][between]
        counted[1:-1][between] += 2
    filled = count > 0
    echo[filled] = total[filled] / count[filled]
    return unknown & ~filled
