"""A family of ADC windows as Cartesian lines, a readout and a wave."""

from dataclasses import dataclass

import numpy as np

from recon.kspace import Readout, Wave
from recon.sinusoid import best_frequency_hz
from waveqsm.io.extents import full_length
from waveqsm.io.pulseq.adc_roles import STILL_PER_M, Family
from waveqsm.io.pulseq.seq_file import SeqFile
from waveqsm.io.pulseq.trajectory import not_cartesian
from waveqsm.model.dtypes import Double, Index

_MAX_OFF_LATTICE = 0.05  # steps of k
_MIN_SWING = 1.05  # of a wave, over the distance between its ends: less is a slanted line


@dataclass(frozen=True, eq=False)
class Encoding:
    steps: Index  # (rows, 2)
    fov_m: Double  # 1 / step of k along read, phase and slice: with all oversampling
    readout: Readout
    wave: Wave | None
    echo_time_s: float


def find_encoding(source: SeqFile, family: Family, nominal_fov_m: Double) -> Encoding:
    """Split k(t) into whole steps and a wave. The nominal field of view reveals skipped lines."""
    readout, read_step, echo_time_s = _readout(source, family)
    paths = family.path_per_m[:, ::-1] if readout.backward else family.path_per_m
    steps, fov_m, wave = [], [1 / read_step], []
    for axis in (1, 2):
        starts = family.start_per_m[:, axis]
        step = _lattice_step(source, starts, nominal_fov_m[axis])
        whole = _whole_steps(starts / step, paths[axis] / step)
        steps.append(whole)
        fov_m.append(1 / step)
        wave.append(paths[axis] + np.mean(starts - step * whole))
    waving = np.array(family.wave_axes)
    k_per_m = np.array(wave) * waving[:, None]
    nominal = Wave(k_per_m, _frequency_hz(source, k_per_m, readout)) if waving.any() else None
    return Encoding(np.column_stack(steps), np.array(fov_m), readout, nominal, echo_time_s)


def _readout(source: SeqFile, family: Family) -> tuple[Readout, float, float]:
    """Return the readout, its step of kx, and the time at which kx is zero."""
    path, starts = family.path_per_m[0], family.start_per_m[:, 0]
    count = len(path)
    step = path[-1] / max(count - 1, 1)
    slack = 0.25 * abs(step)
    if np.abs(path - step * np.arange(count)).max() >= slack or np.ptp(starts) > slack:
        raise not_cartesian(source)
    crossing = float(-starts.mean() / step)
    along_kx = crossing if step > 0 else count - 1 - crossing
    centre = int(np.floor(along_kx + 0.75))  # an echo between two samples counts to the later
    if not 0 < centre < count:
        raise not_cartesian(source)
    readout = Readout(count, centre, full_length(count, centre), family.dwell_s, bool(step < 0))
    return readout, abs(step), family.first_sample_s + crossing * family.dwell_s


def _lattice_step(source: SeqFile, starts: Double, nominal_fov_m: float) -> float:
    """Return the largest step that holds all lines and spans the nominal field of view."""
    gaps = np.diff(np.sort(starts))
    gaps = gaps[gaps > STILL_PER_M]
    if len(gaps) == 0:
        return 1 / nominal_fov_m
    span = float(np.ptp(starts))
    for divisor in range(1, 9):
        step = span / np.rint(gaps * divisor / gaps.min()).sum()
        places = (starts - starts.min()) / step
        if step > STILL_PER_M and np.abs(places - np.rint(places)).max() < _MAX_OFF_LATTICE:
            return float(step / np.ceil(step * nominal_fov_m * 0.98))
    raise not_cartesian(source)


def _whole_steps(starts: Double, path: Double) -> Index:
    """Number the lines. A wave may begin on its line or swing about it: the lines are centred."""
    if np.ptp(starts) < 0.5:
        return np.zeros(len(starts), np.intp)
    from_lowest = np.rint(starts - starts.min()).astype(np.intp)
    origins = np.array([path.mean(), 0, path.min(), path.max()])
    lowest = np.floor(starts.min() + origins + 0.25)
    off_centre = np.abs(lowest + (from_lowest.max() + 1) / 2)
    # With partial Fourier no origin centres the lines, and the middle of the wave is taken.
    best = (
        off_centre.argmin() if off_centre.min() <= 1 + np.diff(np.unique(from_lowest)).max() else 0
    )
    return np.asarray(from_lowest + int(lowest[best]))


def _frequency_hz(source: SeqFile, k_per_m: Double, readout: Readout) -> float:
    """Return the frequency of the sinusoid that fits the stronger axis best."""
    wave = k_per_m[np.ptp(k_per_m, axis=1).argmax()]
    if np.ptp(wave) < _MIN_SWING * abs(wave[-1] - wave[0]):
        raise not_cartesian(source)
    return best_frequency_hz(wave[None], readout.times_s)
