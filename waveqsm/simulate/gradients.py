"""The nominal wave trajectory, and the actual one that imperfect gradients make of it."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from waveqsm.io.trajectory import read_trajectory
from waveqsm.model.errors import InputError
from waveqsm.model.volume import PROTON_HZ_PER_T
from waveqsm.protocol.simulation import GradientErrors
from waveqsm.protocol.wave import WaveSettings
from waveqsm.simulate.geometry import Doubles, SlabGeometry

RASTER_S = 10e-6
MARGIN_S = 2e-3  # of the waveform on each side of the readout, for the filter to settle in

Waveform = Callable[[Doubles], Doubles]
"""Times from the start of the ADC window to (wy, wz): the gradients' integrals, in 1/m."""


def no_wave(times_s: Doubles) -> Doubles:
    return np.zeros((2, len(times_s)))


def nominal_waveform(wave: WaveSettings, times_s: Doubles) -> Waveform:
    """Return a protocol's wave, for a readout that is sampled at these times."""
    if wave.trajectory_file:
        return read_trajectory(wave.trajectory_file, times_s)
    amplitude_t_m, phase_rad, frequency_hz = wave.sinusoid(times_s[0] + times_s[-1])
    omega = 2 * np.pi * frequency_hz
    radius = PROTON_HZ_PER_T * np.array(amplitude_t_m)[:, None] / omega
    return lambda t: -radius * np.cos(np.add.outer(phase_rad, omega * t))  # centred on each line


def play(
    nominal: Waveform, times_s: Doubles, errors: GradientErrors, slab: SlabGeometry
) -> tuple[Doubles, Doubles]:
    """Return the actual (wy, wz) in 1/m, and the off-centre phase c(t) in cycles."""
    waveform = (lambda t: nominal(t)[::-1]) if errors.swapped_axes else nominal
    offset_m = 1e-3 * (slab.centre_mm @ slab.axes)[1:]
    undone = (offset_m * np.sign(errors.gain)) @ waveform(times_s) * errors.off_centre_corrected
    if errors.transfer_function_file is not None:
        waveform = filtered(waveform, times_s.max(), errors.transfer_function_file, slab.axes)
    wave = np.stack(
        [
            gain * waveform(times_s - 1e-6 * delay)[axis]
            for axis, (gain, delay) in enumerate(zip(errors.gain, errors.delay_us, strict=True))
        ]
    )
    return wave, offset_m @ wave - undone


def filtered(waveform: Waveform, duration_s: float, path: Path, axes: Doubles) -> Waveform:
    """Return a waveform after each of the scanner's three gradient coils has filtered its part."""
    times = np.arange(-MARGIN_S, duration_s + MARGIN_S, RASTER_S)
    from_the_end = np.minimum(times - times[0], times[-1] - times)
    taper = np.sin(np.pi * np.minimum(from_the_end / MARGIN_S, 0.5)) ** 2
    transfer = read_transfer_function(path)
    size = max(transfer.shape[1], len(times))
    known = np.fft.fftshift(np.fft.fftfreq(transfer.shape[1]))
    response = np.stack([np.interp(np.fft.rfftfreq(size), known, axis) for axis in transfer])
    spectrum = np.fft.rfft(axes[:, 1:] @ (waveform(times) * taper), size) * response
    actual = axes[:, 1:].T @ np.fft.irfft(spectrum, size)[:, : len(times)]
    spline: Waveform = CubicSpline(times, actual, axis=1)
    return spline


def read_transfer_function(path: Path) -> np.typing.NDArray[np.complex128]:
    """Return each gradient coil's own response, on a centred frequency axis."""
    remedy = "Give a .npy array of shape (3, 4, frequencies): x, y, z in, and B0, x, y, z out."
    try:
        table = np.load(path, mmap_mode="r")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    except (ValueError, EOFError) as error:
        raise InputError(f"{path} is not a complete NumPy array. {remedy}") from error
    shape: tuple[int, ...] = getattr(table, "shape", ())
    if len(shape) != 3 or shape[:2] != (3, 4) or shape[2] < 2 or table.dtype.kind not in "cf":
        raise InputError(f"{path} is not a gradient transfer function. {remedy}")
    transfer = np.stack([table[axis, axis + 1] for axis in range(3)]).astype(np.complex128)
    if not np.isfinite(transfer).all() or np.abs(transfer[:, shape[2] // 2] - 1).max() > 0.2:
        raise InputError(
            f"{path} does not have a finite response near 1 at its central frequency. "
            "Put zero frequency in the middle of the last axis, as fftshift does."
        )
    return transfer
