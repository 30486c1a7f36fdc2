"""The matrix and field of view of a product sequence, from its header."""

from dataclasses import dataclass

from waveqsm.io.extents import covering_size
from waveqsm.io.kspace.limits import MAX_MATRIX
from waveqsm.io.twix.header import Header, to_number
from waveqsm.model.dtypes import Index
from waveqsm.model.errors import InputError

_PARTIAL_FOURIER = {1: 4 / 8, 2: 5 / 8, 4: 6 / 8, 8: 7 / 8}


@dataclass(frozen=True)
class Axis:
    """One encoded axis, at the resolution that was acquired: nothing is zero-filled."""

    size: int
    fov_mm: float  # with the oversampling
    oversampling: float = 0.0
    fraction: float = 1.0  # what partial Fourier leaves

    @property
    def kept(self) -> int:
        return max(1, round(self.size / (1 + self.oversampling)))


def is_3d(header: Header) -> bool:
    return header.number("sKSpace.ucDimension") == 4


def read_axis(header: Header) -> Axis:
    return Axis(_size(header, "lBaseResolution"), _extent_mm(header, "dReadoutFOV"))


def phase_axis(header: Header) -> Axis:
    oversampling = _oversampling(header, "Phase")
    fov_mm = _extent_mm(header, "dPhaseFOV") * (1 + oversampling)
    size = _size(header, "lPhaseEncodingLines")
    return Axis(size, fov_mm, oversampling, _fraction(header, "Phase"))


def slice_axis(header: Header) -> Axis:
    thickness_mm = _extent_mm(header, "dThickness")
    if not is_3d(header):
        return Axis(1, thickness_mm)
    size = _size(header, "lPartitions")
    images = header.within("sKSpace.lImagesPerSlab", 1, MAX_MATRIX, size)
    oversampling = _oversampling(header, "Slice") or max(size / images - 1, 0.0)
    return Axis(size, thickness_mm * (1 + oversampling), oversampling, _fraction(header, "Slice"))


def fitted(header: Header, axis: Axis, steps: Index, what: str) -> Axis:
    """Widen an axis to hold the few lines that a scanner adds to complete its lattice."""
    needed, size = covering_size(steps), axis.size
    oversampled = round(size * (1 + axis.oversampling))
    if needed - size > abs(needed - oversampled):  # the header counted without the oversampling
        size = oversampled
    if needed > size + max(4, size // 16):
        raise InputError(
            f"{header.path} has {what} from {steps.min()} to {steps.max()} about the centre, but "
            f"its header has only {size}. If it is a Pulseq scan give its .seq file with --seq; "
            "if not, export it from the scanner again."
        )
    return Axis(max(size, needed), axis.fov_mm, axis.oversampling, axis.fraction)


def _size(header: Header, key: str) -> int:
    return int(header.within(f"sKSpace.{key}", 1, MAX_MATRIX))


def _extent_mm(header: Header, key: str) -> float:
    return header.within(f"sSliceArray.asSlice[0].{key}", 0.01, 2000)


def _oversampling(header: Header, axis: str) -> float:
    played = to_number(header.parameter(f"{axis.lower()}Oversampling", f"fl{axis}OS")) or 0.0
    return header.within(f"sKSpace.d{axis}OversamplingForDialog", 0, 4, played)


def _fraction(header: Header, axis: str) -> float:
    return _PARTIAL_FOURIER.get(int(header.number(f"sKSpace.uc{axis}PartialFourier")), 1.0)
