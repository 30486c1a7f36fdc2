"""From what a caller has in memory to what the stages take. Each error names the argument."""

import warnings
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inversion.problem import DataError
from inversion.validate import binary_mask, unit_direction, voxel_sizes
from waveqsm.io.fields import check_magnitude
from waveqsm.model.dtypes import Complex, Double
from waveqsm.model.errors import InputError, blame
from waveqsm.model.volume import FloatVolume, Mask, Vector3

MIN_VOXEL_MM, MAX_VOXEL_MM = 0.02, 20.0


def numbers(name: str, given: ArrayLike) -> NDArray[Any]:
    """Return an array of any numeric type. A masked array's hidden values become zero."""
    try:
        values = np.asarray(given.filled(0) if np.ma.isMaskedArray(given) else given)
    except ValueError as error:
        raise InputError(f"{name} holds arrays of different shapes. Give them one grid.") from error
    if values.dtype.kind not in "buifc":
        raise InputError(f"{name} holds {type(given).__name__}, not numbers. Give a NumPy array.")
    return values


def real(name: str, given: ArrayLike) -> NDArray[Any]:
    values = numbers(name, given)
    if values.dtype.kind == "c":
        raise InputError(f"{name} is complex. Give real numbers, such as its abs or its angle.")
    return values


def complex_array(name: str, given: ArrayLike) -> Complex:
    values = numbers(name, given)
    if values.dtype.kind != "c":
        raise InputError(f"{name} is real. Give complex numbers: magnitude * exp(1j * phase).")
    return values.astype(np.complex64, copy=False)


def volume(name: str, given: ArrayLike, mask: Mask | None = None) -> FloatVolume:
    """Return a real 3D array, on the mask's grid if there is one. It may be the caller's own."""
    values = real(name, given)
    if values.ndim != 3 or (mask is not None and values.shape != mask.shape):
        wanted = "three axes" if mask is None else f"the mask's shape, {mask.shape}"
        raise InputError(f"{name} has shape {values.shape}. Give an array with {wanted}.")
    return values.astype(np.float32, copy=False)


def finite_volume(name: str, given: ArrayLike, mask: Mask) -> FloatVolume:
    """Return a copy in C order that is zero outside the mask, where anything may stand."""
    values = np.ascontiguousarray(np.where(mask, volume(name, given, mask), np.float32(0)))
    if count := np.count_nonzero(~np.isfinite(values)):
        raise InputError(f"{name} is NaN or infinite in {count} voxels. Take them out of the mask.")
    return values


def weights(name: str, given: ArrayLike | None, mask: Mask) -> FloatVolume:
    """Return a magnitude as `finite_volume` does, or else the same weight for every voxel."""
    if given is None:
        return mask.astype(np.float32)
    return np.maximum(check_magnitude(finite_volume(name, given, mask), mask, name), 0)


def as_mask(given: ArrayLike) -> Mask:
    with blame("mask", DataError):
        return np.ascontiguousarray(binary_mask(numbers("mask", given)))


def voxel_size(given: ArrayLike) -> Vector3:
    with blame("voxel_size_mm", DataError):
        sizes = voxel_sizes(given)
    if not MIN_VOXEL_MM <= min(sizes) <= max(sizes) <= MAX_VOXEL_MM:
        raise InputError(f"voxel_size_mm: {sizes} is not plausible. Give it in millimetres.")
    return sizes


def direction(given: ArrayLike) -> Vector3:
    with blame("b0_direction", DataError):
        return unit_direction(given)


def each(name: str, given: ArrayLike, count: int, what: str) -> list[float]:
    """Return `count` numbers from one for all, or from one for each."""
    values = real(name, given).ravel()
    if len(values) not in (1, count):
        raise InputError(f"{name} has {len(values)} values for {count} {what}. Give one for each.")
    return [float(value) for value in np.broadcast_to(values, count)]


def number(name: str, given: ArrayLike) -> float:
    values = real(name, given)
    if values.size != 1:
        raise InputError(f"{name} has {values.size} values. Give one number.")
    return float(values.item())


def index(name: str, given: int | None, count: int) -> int:
    """Return a number from 0 to count - 1. None stands for the only one that there is."""
    if given is None and count == 1:
        return 0
    if not isinstance(given, int | np.integer) or not 0 <= given < count:
        raise InputError(f"{name} is {given}, and the scan has {count}. Give 0 to {count - 1}.")
    return int(given)


def one_of(name: str, given: str, choices: Collection[str]) -> str:
    if given not in choices:
        raise InputError(f"{name} is {given!r}. Choose one of {', '.join(choices)}.")
    return given


def maps_array(given: ArrayLike, shape: tuple[int, ...] | None = None) -> Complex:
    """Return coil maps (coils, x, y, z), of this shape if one is given."""
    maps = numbers("maps", given).astype(np.complex64, copy=False)
    if maps.ndim != 4 or (shape and maps.shape != shape):
        wanted = f", which is {shape}" if shape else ""
        raise InputError(f"maps has shape {maps.shape}. Give (coils, x, y, z){wanted}.")
    if not np.isfinite(maps).all() or not maps.any():
        raise InputError("maps is all zero, or not finite. Give 0 outside the object alone.")
    return maps


def trajectory(given: ArrayLike, samples: int | None = None) -> Double:
    """Return (3, samples) from wy, wz and perhaps c."""
    rows = numbers("psf", given)
    fits = rows.ndim == 2 and len(rows) in (2, 3) and samples in (None, rows.shape[1])
    if not fits or rows.dtype.kind == "c" or not np.isfinite(rows).all():
        raise InputError(
            f"psf has shape {rows.shape} and type {rows.dtype}. Give the wave's trajectory as "
            f"finite real numbers, (3, {samples or 'samples'}): wy and wz in 1/m, and c in cycles."
        )
    return np.vstack([rows, np.zeros((3 - len(rows), rows.shape[1]))]).astype(np.float64)


def tell(texts: Iterable[str]) -> None:
    """Warn at the line that called the public function, which must call this one itself."""
    for text in texts:
        warnings.warn(text, UserWarning, stacklevel=3)
