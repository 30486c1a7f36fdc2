"""Convolution by real FFTs, in single precision."""

from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import fft

from inversion.grid import Frequencies, half_spectrum_frequencies
from waveqsm.model.volume import FloatVolume, Vector3

Spectrum = NDArray[np.complex64]
THREADS: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]


@dataclass(frozen=True)
class PaddedGrid:
    """A volume's grid, with empty space after it so that a convolution does not wrap round."""

    shape: tuple[int, ...]
    voxel_mm: Vector3
    margin_mm: float

    @property
    def padded(self) -> tuple[int, ...]:
        return tuple(
            fft.next_fast_len(count + int(self.margin_mm / size) + 1, real=True)
            for count, size in zip(self.shape, self.voxel_mm, strict=True)
        )

    def frequencies(self) -> Frequencies:
        return half_spectrum_frequencies(self.padded, self.voxel_mm)

    def spectrum(self, values: FloatVolume) -> Spectrum:
        spectrum: Spectrum = fft.rfftn(values, self.padded, workers=THREADS)
        return spectrum

    def padded_volume(self, spectrum: Spectrum) -> FloatVolume:
        values: FloatVolume = fft.irfftn(spectrum, self.padded, workers=THREADS)
        return values

    def volume(self, spectrum: Spectrum) -> FloatVolume:
        return self.padded_volume(spectrum)[tuple(slice(count) for count in self.shape)]
