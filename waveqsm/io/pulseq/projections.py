"""Projection calibration: the wave measured from the same projection with and without it.

After the FFT along y, wave(t, y) = plain(t, y) exp(2 pi i (w(t) y + c(t))), so the slope of the
phase between the two along y is the wave that was played (Bilgic et al., MRM 2015;73:2152).
"""

from dataclasses import dataclass

import numpy as np

from recon.kspace import Grid, KSpace, Readout, Wave
from waveqsm.model.dtypes import Complex, Double

_PARALLEL = 0.98  # the cosine of 11 degrees
_MAX_GAIN_ERROR = 0.15  # beyond it, the calibration is taken to have failed
_MAX_DETUNING = 0.05  # of a wave from the frequency at which the response was measured


@dataclass(frozen=True, eq=False)
class Response:
    """What the gradients of one axis make of a wave w: in_phase w + lead_s dw/dt."""

    direction: Double  # of that axis: a unit vector in RAS
    frequency_hz: float
    in_phase: float
    lead_s: float

    @property
    def gain(self) -> float:
        return float(np.hypot(self.in_phase, 2 * np.pi * self.frequency_hz * self.lead_s))

    @property
    def is_credible(self) -> bool:
        return abs(self.gain - 1) < _MAX_GAIN_ERROR

    def applied_to(self, wave: Wave, readout: Readout, grid: Grid) -> Wave:
        """Correct the wave's axis that lies along this one, if it has the measured frequency."""
        cosines = np.abs(self.direction @ _wave_axes(grid))
        axis = cosines.argmax()
        detuning = abs(wave.frequency_hz / self.frequency_hz - 1)
        if cosines[axis] < _PARALLEL or detuning > _MAX_DETUNING:
            return wave
        k_per_m = wave.k_per_m.copy()
        swing, rate = _swing_and_rate(k_per_m[axis], readout)
        k_per_m[axis] += (self.in_phase - 1) * swing + self.lead_s * rate
        return Wave(k_per_m, wave.frequency_hz)


def measure_response(waved: KSpace, plain: KSpace, axis: int) -> Response:
    assert waved.wave is not None
    size = 2 * int(np.abs(waved.lines[:, axis]).max()) + 2
    fov_m = 1e-3 * waved.grid.shape[1 + axis] * waved.grid.voxel_size_mm[1 + axis]
    position_m = (np.arange(size) - size // 2) * fov_m / size
    ratio = (_projection(waved, axis, size) * _projection(plain, axis, size).conj()).sum(axis=1)
    nominal = waved.wave.k_per_m[axis]
    basis = np.column_stack([*_swing_and_rate(nominal, waved.readout), np.ones_like(nominal)])

    errors = np.zeros(3)
    for lag in (1, max(1, size // 8)):  # neighbours never wrap; distant voxels are more precise
        left = ratio * np.exp(-2j * np.pi * np.outer(position_m, nominal + basis @ errors))
        lagged = (left[lag:] * left[:-lag].conj()).sum(axis=0)
        error_per_m = np.angle(lagged) / (2 * np.pi * lag * fov_m / size)
        weight = np.abs(lagged) ** 0.25
        errors += np.linalg.lstsq(basis * weight[:, None], error_per_m * weight)[0]
    direction = _wave_axes(waved.grid)[:, axis]
    return Response(direction, waved.wave.frequency_hz, float(1 + errors[0]), float(errors[1]))


def _wave_axes(grid: Grid) -> Double:
    """Return the phase and slice axes, as unit columns in RAS."""
    return np.asarray((grid.affine[:3, :3] / grid.voxel_size_mm)[:, 1:])


def _projection(kspace: KSpace, axis: int, size: int) -> Complex:
    """Return (position, coil, sample), from the lines along one axis of k-space."""
    along = kspace.lines[:, axis]
    rows = np.flatnonzero((kspace.lines[:, 1 - axis] == 0) & (np.abs(along) < size // 2))
    lines = np.zeros((size, kspace.coil_count, kspace.readout.samples), np.complex128)
    lines[along[rows]] = kspace.read(rows)
    return np.fft.fftshift(np.fft.fft(lines, axis=0), axes=0)


def _swing_and_rate(k_per_m: Double, readout: Readout) -> tuple[Double, Double]:
    return k_per_m - k_per_m.mean(), np.gradient(k_per_m, readout.times_s, edge_order=2)
