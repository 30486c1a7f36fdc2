"""Single NIfTI volumes that must share one grid, each in any storage order."""

from pathlib import Path

from waveqsm.io.nifti import GridMismatchError, onto_grid, read_mask, read_stored
from waveqsm.model.errors import InputError
from waveqsm.model.volume import FloatVolume, Mask, Volume


def read_single(path: Path) -> tuple[Volume, tuple[str, ...]]:
    """Return the file's one volume, and warnings about its header."""
    stored = read_stored(path)
    if stored.values.ndim > 3:
        raise InputError(
            f"{path} holds several volumes (shape {stored.values.shape}). Give one volume a file."
        )
    return Volume(stored.scaled(), stored.affine), stored.warnings


def read_single_like(path: Path, target: Volume, target_path: Path) -> FloatVolume:
    return match(read_single(path)[0], path, target, target_path).data


def read_mask_like(path: Path, target: Volume, target_path: Path) -> Mask:
    return match(read_mask(path), path, target, target_path).data


def match(volume: Volume, path: Path, target: Volume, target_path: Path) -> Volume:
    try:
        return onto_grid(volume, target.data.shape, target.affine)
    except GridMismatchError as error:
        raise InputError(f"{path} does not match {target_path}: {error}") from error
