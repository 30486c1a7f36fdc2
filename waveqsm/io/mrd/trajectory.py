"""The wave in a stored trajectory: k(t) = unit * (line + wave(t)) on the phase and slice axes.

The format fixes no unit, so the step from one line to the next gives it: that is 1 / FOV.
"""

from dataclasses import dataclass, replace

import numpy as np

from recon.kspace import Readout, Wave
from recon.sinusoid import best_frequency_hz
from waveqsm.io.kspace.limits import SUPPORTED
from waveqsm.io.kspace.waves import check_measured_wave
from waveqsm.io.mrd.samples import MrdSamples
from waveqsm.model.dtypes import Double, Index
from waveqsm.model.errors import InputError

_PROBED_LINES = 16
_TOLERANCE = 0.1  # of a step in k
_PHYSICAL_UNITS = np.array([1, 2 * np.pi, 1e-3, 2e-3 * np.pi])  # 1/m, rad/m, 1/mm and rad/mm


@dataclass(frozen=True, eq=False)
class StoredTrajectory:
    samples: MrdSamples  # with the direction of readout that the trajectory shows
    kx_step: float  # from sample to sample, in the file's unit
    line_steps: Double  # (2,): from line to line, in the file's unit; 0 where it is not stored
    swing: Double  # (2, samples), about the line, in the file's unit and by rising kx

    @property
    def signs(self) -> Double:
        """Of read, phase and slice: -1 where k falls as the counter rises."""
        return np.array([1.0, *np.where(self.line_steps < 0, -1, 1)])

    def wave(self, readout: Readout, voxel_mm: Double, fov_mm: Double) -> Wave | None:
        kx_per_m = 1e3 / (readout.length * voxel_mm[0])
        unit = self.line_steps * 1e-3 * fov_mm[1:]
        is_physical = np.isclose(self.kx_step / kx_per_m, _PHYSICAL_UNITS, rtol=0.02).any()
        if not is_physical and np.ptp(self.swing[unit == 0], axis=1).any():
            raise InputError(
                f"{self.samples.path} stores a wave without its lines' own ky and kz, and not in "
                "1/m, so its size is unknown. Store the whole trajectory, or none."
            )
        k_per_m = self.swing / np.where(unit == 0, self.kx_step / kx_per_m, unit)[:, None]
        reach = np.ptp(k_per_m, axis=1, keepdims=True)
        if np.all(1e-3 * fov_mm[1:] * reach[:, 0] < _TOLERANCE):
            return None
        middle = k_per_m.min(axis=1, keepdims=True) + reach / 2
        k_per_m -= middle * (np.abs(middle) > reach)  # k was counted from a corner of the matrix
        wave = Wave(k_per_m, best_frequency_hz(k_per_m, readout.times_s))
        check_measured_wave(self.samples.path, wave, readout, "the stored trajectory")
        return wave


def stored_trajectory(samples: MrdSamples, steps: Index) -> StoredTrajectory | None:
    """Return what a few lines from all over k-space show, or None if they store no ky."""
    if samples.lines.shared("trajectory_dimensions") < 2:
        return None
    spread = np.linspace(0, len(steps) - 1, _PROBED_LINES).astype(np.intp)
    rows = np.unique([*spread, *steps.argmin(axis=0), *steps.argmax(axis=0)])
    k = samples.trajectories(rows)[:, :3]  # a fourth dimension holds weights
    if not k.any():
        return None
    if not np.isfinite(k).all():
        raise _not_lines(samples)
    falls = k[:, 0, -1] < k[:, 0, 0]
    if falls.all():
        samples = replace(samples, backward=np.ones(len(steps), np.bool_))
    backward = samples.backward[rows]
    k[backward] = k[backward][:, :, ::-1]
    kx_step = abs(k[0, 0, -1] - k[0, 0, 0]) / (samples.count - 1)
    uneven = np.abs(np.abs(np.diff(k[:, 0])) - kx_step).max() >= _TOLERANCE * kx_step
    if uneven or (falls & ~backward).any():
        raise _not_lines(samples)

    line_steps, swing = np.zeros(2), np.zeros((2, samples.count))
    is_like_first = backward == backward[0]
    for axis in range(k.shape[1] - 1):
        along, counted = k[is_like_first, 1 + axis], steps[rows[is_like_first], axis]
        if np.ptp(counted) and np.ptp(along[:, 0]):
            line_steps[axis] = np.polyfit(counted, along.mean(axis=1), 1)[0]
        about_line = along - line_steps[axis] * counted[:, None]
        if np.ptp(about_line, axis=0).max() > _TOLERANCE * abs(line_steps[axis]):
            raise _not_lines(samples)
        swing[axis] = about_line.mean(axis=0)
    return StoredTrajectory(samples, kx_step, line_steps, swing)


def _not_lines(samples: MrdSamples) -> InputError:
    return InputError(
        f"{samples.path} stores a trajectory that is not one evenly sampled readout along x, moved "
        f"from line to line as its counters say. {SUPPORTED}"
    )
