"""NIfTI files, read as float32 with their affine in mm."""

import logging
import math
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from isal import igzip
from numpy.typing import NDArray

from waveqsm.io.atomic import replacing
from waveqsm.model.errors import InputError, NoRoomError
from waveqsm.model.volume import Affine, FloatVolume, Volume, b0_direction, voxel_size_mm

if TYPE_CHECKING:  # nibabel takes longer to import than a raw file takes to refuse
    from nibabel import Nifti1Header

_MM_PER_UNIT = {1: 1000.0, 3: 0.001}  # by NIfTI's codes for metres and microns
_VOXEL_RANGE_MM = (0.005, 50.0)
_GRID_TOLERANCE_VOXELS = 0.05
_MAX_VALUES = 2**32  # 16 GiB as float32
_MAX_PADDING_BYTES = 256 << 20  # of extensions before the voxels, and of anything after them
_STORED_AS = {"bool": "uint8", "int32": "int32"}
_SLAB = 16  # slices written at a time: one cache line of float32


class GridMismatchError(ValueError):
    """Two images do not hold the same points in space."""


@dataclass(frozen=True, eq=False)
class StoredVolume:
    """A file's numbers before scaling, and any warnings about its header."""

    values: NDArray[Any]  # three axes or more
    slope: float
    intercept: float
    affine: Affine
    warnings: tuple[str, ...]

    def scaled(self) -> FloatVolume:
        if (self.slope, self.intercept) == (1, 0):
            return self.values.astype(np.float32, copy=False)
        data: FloatVolume = self.values.astype(np.float32)
        data *= self.slope
        data += self.intercept
        return data


def read_volume(path: Path) -> Volume:
    """Return the file's scaled values in its own storage order. One volume has three axes."""
    stored = read_stored(path)
    return Volume(stored.scaled(), stored.affine)


def read_mask(path: Path) -> Volume:
    """Return where any of the file's volumes is positive, or over half for a mask of fractions."""
    volume = read_volume(path)
    values = np.where(np.isfinite(volume.data), volume.data, 0)
    values = values.max(axis=tuple(range(3, values.ndim)))
    top = values.max()
    if top <= 0:
        raise InputError(f"{path} is an empty mask. Give one that is 1 in the brain.")
    return Volume(values > (top / 2 if top < 1.5 else 0), volume.affine)


def onto_grid(volume: Volume, shape: tuple[int, ...], affine: Affine) -> Volume:
    """Swap and reverse the first three axes to match a grid. Nothing is interpolated.

    Raises GridMismatchError, to be used with `blame`, where that cannot be done.
    """
    to_target = np.linalg.inv(affine) @ volume.affine
    source_axes = np.abs(to_target[:3, :3]).argmax(axis=1).tolist()
    if sorted(source_axes) == [0, 1, 2]:
        data = volume.data.transpose(*source_axes, *range(3, volume.data.ndim))
        reversed_axes = [axis for axis in range(3) if to_target[axis, source_axes[axis]] < 0]
        exact = np.eye(4)
        exact[:3] = np.eye(4)[source_axes]
        for axis in reversed_axes:
            exact[axis] *= -1
            exact[axis, 3] = data.shape[axis] - 1
        drift = np.abs(to_target - exact) @ [*volume.data.shape[:3], 1]
        if data.shape[:3] == tuple(shape[:3]) and drift.max() < _GRID_TOLERANCE_VOXELS:
            return Volume(np.flip(data, tuple(reversed_axes)), affine)
    found, wanted = _describe(volume.data.shape, volume.affine), _describe(shape, affine)
    difference = f"it has {found} against {wanted}"
    if found == wanted:
        difference = f"both have {found}, but their positions or angles differ"
    raise GridMismatchError(
        f"it lies on a different grid: {difference}. Give images of one scan, or resample this one."
    )


def write_volume(path: Path, volume: Volume) -> None:
    """Write a mask as uint8, int32 labels as such, and the rest as float32. .gz is compressed."""
    from nibabel import Nifti1Header

    header = Nifti1Header()
    header.set_data_dtype(_STORED_AS.get(volume.data.dtype.name, "float32"))
    header.set_data_shape(volume.data.shape)
    header.set_qform(volume.affine, code="scanner")
    header.set_sform(volume.affine, code="scanner")
    header.set_xyzt_units("mm", "sec")
    with replacing(path) as scratch, scratch.open("wb") as file:
        if path.suffix == ".gz":
            with igzip.IGzipFile("", "wb", 1, file, mtime=0) as packed:
                _write(packed, header, volume.data)
        else:
            _write(file, header, volume.data)


def read_stored(path: Path) -> StoredVolume:
    """Read NIfTI-1 or NIfTI-2, compressed or not whatever its name says, or a .hdr/.img pair."""
    if not path.is_file():
        cause = "is a folder, not a NIfTI file" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {cause}. Check the path.")
    try:
        header, values = _read(path)
        slope, intercept = header.get_slope_inter()
        affine, faults = _geometry(header)
    except InputError:
        raise
    except OSError as error:
        cause = f"cannot be read: {error.strerror}" if error.errno else "is cut short or damaged"
        raise InputError(f"{path} {cause}. Copy or convert it again.") from error
    except Exception as error:  # nibabel and the decompressor raise many kinds
        raise InputError(
            f"{path} is not a complete NIfTI image. Copy or convert it again."
        ) from error
    if values.dtype.kind not in "uif" or values.size == 0:
        raise InputError(
            f"{path} holds {header.get_value_label('datatype')} data of shape {values.shape}. "
            "Give an image of real numbers; save a complex one as magnitude and phase."
        )
    shape = (*values.shape, 1, 1)
    while len(shape) > 3 and shape[-1] == 1:
        shape = shape[:-1]
    warnings = tuple(f"{path.name} {fault}" for fault in faults)
    return StoredVolume(
        values.reshape(shape, order="F"), slope or 1.0, intercept or 0.0, affine, warnings
    )


def read_grid(path: Path) -> tuple[tuple[int, ...], Affine]:
    """Return the shape, of three axes or more, and the affine, from the header alone."""
    try:
        header = _read_header(path)
        shape = tuple(map(int, header.get_data_shape()))
        return shape + (1,) * (3 - len(shape)), _geometry(header)[0]
    except Exception as error:  # nibabel and the decompressor raise many kinds
        raise InputError(f"{path} has no NIfTI header. Copy or convert it again.") from error


def _open(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        compressed = file.read(2) == b"\x1f\x8b"
    return igzip.open(path, "rb") if compressed else path.open("rb")


def _read_header(path: Path) -> "Nifti1Header":
    import nibabel

    paired = path.suffix in (".hdr", ".img")
    with _open(path.with_suffix(".hdr") if paired else path) as file:
        block = file.read(nibabel.Nifti2Header.sizeof_hdr)
    is_version_2 = nibabel.Nifti2Header.may_contain_header(block)
    kind: Any = nibabel.Nifti2Header if is_version_2 else nibabel.Nifti1Header
    header: Nifti1Header = kind(block[: kind.sizeof_hdr], check=False)
    header.check_fix(logger=logging.Logger("unheard", logging.CRITICAL + 1))
    if not paired and header.get_data_offset() == 0:
        header.set_data_offset(kind.single_vox_offset)
    return header


def _read(path: Path) -> tuple["Nifti1Header", NDArray[Any]]:
    header, paired = _read_header(path), path.suffix in (".hdr", ".img")
    values = _room_for(path, header)
    with _open(path.with_suffix(".img") if paired else path) as file:
        file.seek(header.get_data_offset())
        for plane in np.atleast_2d(values):
            plane[...] = np.frombuffer(file.read(plane.nbytes), plane.dtype).reshape(plane.shape)
        for _ in range(_MAX_PADDING_BYTES >> 20):  # gzip's checksum is tested at the end
            if not file.read(1 << 20):
                break
    return header, values.T


def _room_for(path: Path, header: "Nifti1Header") -> NDArray[Any]:
    """A few compressed megabytes can unfold to any size, so the header is judged first."""
    shape = tuple(map(int, header.get_data_shape()))
    claim = f"{path} claims {' x '.join(map(str, shape))} values"
    if math.prod(shape) > _MAX_VALUES or header.get_data_offset() > _MAX_PADDING_BYTES:
        raise InputError(
            f"{claim} from byte {header.get_data_offset()}. The limits are 2^32 values and "
            f"{_MAX_PADDING_BYTES >> 20} MiB of header. Convert it again, an echo to a file."
        )
    try:
        return np.empty(shape[::-1], header.get_data_dtype())
    except MemoryError as error:
        raise NoRoomError(
            f"{claim}, more than fit in memory. Convert it again, or use a larger machine."
        ) from error


def _geometry(header: "Nifti1Header") -> tuple[Affine, list[str]]:
    """Return the sform, else the qform, else the bare voxel sizes; and what to warn of."""
    forms = [header.get_sform(coded=True)[0], header.get_qform(coded=True)[0]]
    forms = [form for form in forms if form is not None and _spans_space(form)]
    warnings = []
    if not forms:
        forms = [header.get_base_affine()]
        warnings.append(
            "states no orientation. B0 was taken to lie along its third axis, "
            "and left and right are unknown."
        )
    if abs(np.dot(b0_direction(forms[0]), b0_direction(forms[-1]))) < np.cos(np.radians(1)):
        warnings.append(
            "has an sform and a qform that disagree on the direction of B0. The sform was used: "
            "if a registration changed it, give the original file."
        )
    affine = np.array(forms[0], dtype=np.float64)
    scale = _MM_PER_UNIT.get(int(header["xyzt_units"]) % 8, 1.0)
    if _VOXEL_RANGE_MM[0] <= scale * min(voxel_size_mm(affine)) <= _VOXEL_RANGE_MM[1]:
        affine[:3] *= scale
    elif scale != 1:
        warnings.append("states a unit of length that its voxels belie. Millimetres were assumed.")
    return affine, warnings


def _spans_space(affine: Affine) -> bool:
    return bool(np.isfinite(affine).all() and np.linalg.matrix_rank(affine[:3, :3]) == 3)


def _write(file: IO[bytes] | igzip.IGzipFile, header: "Nifti1Header", data: Any) -> None:
    """Write the header, then the voxels with x fastest, transposing a slab at a time."""
    header.write_to(file)
    data = np.atleast_3d(data)
    for index in np.ndindex(data.shape[:2:-1]):
        volume = data[(..., *index[::-1])]
        for start in range(0, volume.shape[2], _SLAB):
            slab = volume[:, :, start : start + _SLAB].astype(header.get_data_dtype(), order="K")
            file.write(slab.tobytes(order="F"))


def _describe(shape: tuple[int, ...], affine: Affine) -> str:
    matrix = "x".join(str(size) for size in shape[:3])
    return f"{matrix} voxels of {'x'.join(f'{size:.3g}' for size in voxel_size_mm(affine))} mm"
