"""The matrix and field of view of a product sequence, from its header."""

from waveqsm.io.kspace.counters import Axis
from waveqsm.io.kspace.limits import MAX_MATRIX
from waveqsm.io.twix.header import Header, to_number

_PARTIAL_FOURIER = {1: 4 / 8, 2: 5 / 8, 4: 6 / 8, 8: 7 / 8}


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


def _size(header: Header, key: str) -> int:
    return int(header.within(f"sKSpace.{key}", 1, MAX_MATRIX))


def _extent_mm(header: Header, key: str) -> float:
    return header.within(f"sSliceArray.asSlice[0].{key}", 0.01, 2000)


def _oversampling(header: Header, axis: str) -> float:
    played = to_number(header.parameter(f"{axis.lower()}Oversampling", f"fl{axis}OS")) or 0.0
    return header.within(f"sKSpace.d{axis}OversamplingForDialog", 0, 4, played)


def _fraction(header: Header, axis: str) -> float:
    return _PARTIAL_FOURIER.get(int(header.number(f"sKSpace.uc{axis}PartialFourier")), 1.0)
