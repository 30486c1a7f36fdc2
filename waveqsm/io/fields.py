"""Field maps made elsewhere, with their mask, magnitudes and B0 directions, on one grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from inversion.data_term import median
from inversion.problem import DataError
from inversion.validate import unit_direction
from waveqsm.io.matching import match, read_mask_like, read_single, read_single_like
from waveqsm.model.errors import InputError, blame
from waveqsm.model.volume import Affine, FloatVolume, Mask, Vector3, b0_direction

# Limits on the median |field| in the mask. A brain has about 0.005 ppm: 0.1 rad or 0.7 Hz at 3 T.
MIN_PPM, DOUBTFUL_PPM, MAX_PPM = 1e-6, 0.025, 0.06
MAX_ZEROS = 0.05  # of the mask


@dataclass(frozen=True, eq=False)
class Fields:
    """One entry a head orientation, in the first field's storage order."""

    fields_ppm: list[FloatVolume]
    magnitudes: list[FloatVolume]
    b0_directions: list[Vector3]
    mask: Mask
    affine: Affine
    warnings: tuple[str, ...]


def read_fields(
    paths: Sequence[Path],
    mask_path: Path,
    magnitude_paths: Sequence[Path],
    b0_directions: Sequence[Sequence[float]],
    radians_per_ppm: float | None,
) -> Fields:
    """Read tissue fields in ppm or, given `radians_per_ppm`, wrapped phase in radians."""
    _check_counts(paths, magnitude_paths, b0_directions)
    volumes, doubts = zip(*map(read_single, paths), strict=True)
    first, warnings = volumes[0], [] if b0_directions else list(doubts[0])
    mask = read_mask_like(mask_path, first, paths[0])
    fields = [match(v, path, first, paths[0]).data for v, path in zip(volumes, paths, strict=True)]
    for field, path in zip(fields, paths, strict=True):
        warnings += check_field(field, mask, path, wrapped=bool(radians_per_ppm))
    if radians_per_ppm:
        fields = [field / np.float32(radians_per_ppm) for field in fields]
    magnitudes = [
        check_magnitude(read_single_like(path, first, paths[0]), mask, path)
        for path in magnitude_paths
    ]
    magnitudes = magnitudes or [mask.astype(np.float32)]
    directions = [b0_direction(first.affine)]
    if b0_directions:
        directions = [
            _in_axes_of(first.affine, direction, volume.affine, path)
            for direction, volume, path in zip(b0_directions, volumes, paths, strict=True)
        ]
    magnitudes *= len(fields) // len(magnitudes)
    return Fields(fields, magnitudes, directions, mask, first.affine, tuple(warnings))


def check_field(field: FloatVolume, mask: Mask, path: Path | str, *, wrapped: bool) -> list[str]:
    """Refuse what is no tissue field in ppm, or no wrapped phase in radians. Return warnings.

    Of an array in memory, `path` is the argument's name.
    """
    inside = field.T[mask.T]
    values, warnings = inside[np.isfinite(inside) & (inside != 0)], []
    if values.size == 0:
        raise InputError(f"{path} is zero or NaN all over the mask. Check it and the mask.")
    if (fraction := np.mean(inside == 0)) > MAX_ZEROS:
        warnings.append(
            f"{Path(path).name} is exactly zero in {fraction:.0%} of the mask, which was taken "
            "as data. If background removal eroded it, give the eroded mask."
        )
    return warnings + (check_radians(values, path) if wrapped else _check_ppm(values, path))


def check_magnitude(magnitude: FloatVolume, mask: Mask, path: Path | str) -> FloatVolume:
    # Interpolation leaves a few negative voxels; a phase image or a field has many.
    if np.count_nonzero(mask & (magnitude > 0)) <= 10 * np.count_nonzero(mask & (magnitude < 0)):
        raise InputError(f"{path} is not positive in the mask. Give the magnitude image.")
    return magnitude


def _check_counts(
    paths: Sequence[Path], magnitudes: Sequence[Path], directions: Sequence[Sequence[float]]
) -> None:
    if not paths:
        raise InputError("No field was given. Name one NIfTI file for each head orientation.")
    names = ", ".join(map(str, paths))
    if len(magnitudes) not in (0, 1, len(paths)):
        raise InputError(
            f"{names}: {len(paths)} field(s) came with {len(magnitudes)} magnitudes. "
            "Give one magnitude for all, or one for each."
        )
    if len(directions) != len(paths) and (directions or len(paths) > 1):
        raise InputError(
            f"{names}: {len(paths)} field(s) came with {len(directions)} B0 direction(s). "
            "Give one for each: the affines of registered images no longer tell how the head lay."
        )


def _check_ppm(values: FloatVolume, path: Path | str) -> list[str]:
    typical = median(np.abs(values))
    finding = f"has a median size of {typical:.2g} in the mask, where a brain has about 0.005 ppm"
    if not MIN_PPM < typical < MAX_PPM:
        raise InputError(
            f"{path} {finding}. Give the tissue field in ppm, with the background removed: "
            "divide Hz by 42.577 B0, and radians by 0.26752 B0 TE (B0 in T, TE in ms)."
        )
    if typical > DOUBTFUL_PPM:
        return [
            f"{Path(path).name} {finding}. Check that it is in ppm and holds no background field."
        ]
    return []


def check_radians(values: FloatVolume, path: Path | str) -> list[str]:
    low, high = float(values.min()), float(values.max())
    finding = f"runs from {low:.4g} to {high:.4g} in the mask"
    if high - low > 2.02 * np.pi:
        raise InputError(
            f"{path} {finding}, so it is not wrapped phase in radians. Scale it to -pi to pi."
        )
    if high - low < 1.5 * np.pi:
        return [f"{Path(path).name} {finding}, with no wrap. Check that it is phase in radians."]
    return []


def _in_axes_of(target: Affine, direction: Sequence[float], source: Affine, path: Path) -> Vector3:
    """Take a direction in one file's voxel axes to a unit vector in the first file's."""
    with blame(path, DataError):
        vector = unit_direction(direction)
    same_grid = np.rint(np.linalg.solve(target[:3, :3], source[:3, :3]))
    x, y, z = (same_grid @ vector).tolist()
    return x, y, z
