"""A probe for lines on no lattice: the centre of k-space, as one volume of low resolution.

The wave carries that centre across the lines, by as many as 37 at 7 T. So each stretch of the
readout takes the lines that are then nearest to it, and the volume stays small whatever the wave.
"""

from dataclasses import replace

import numpy as np

from recon.autopsf.probes import Probe, ProbeModel, Probes
from recon.autopsf.terms import swing_per_m
from recon.coils import Coils
from recon.descent import descend
from recon.fast.fft import fast_length
from recon.fast.volume import STRETCH, VolumeCoils, VolumeOperator
from recon.kspace import Complex, Double, Float, Grid, Index, KSpace, Readout, Wave
from recon.region import Region
from recon.threads import in_parallel

COILS = 8  # the strongest of the virtual ones
REACH = 14  # steps of 1 / field of view from the centre, along each axis
MARGIN = (4, 6, 6)  # steps from which the coil maps can carry signal into that window
CYCLES = 1.0  # on either side of the echo, in the longer probe: they show the wave's frequency
MAX_ITERATIONS = 30


def centre_probe(kspace: KSpace, wave: Wave, coils: Coils) -> Probes:
    """Return the samples around the echo. The strongest line of each stretch marks the centre."""
    samples = _window(kspace, REACH)
    rows = _within_swing(kspace, wave)
    data = _read(kspace, coils, rows, samples)
    power = np.add.reduceat(_power(data), np.arange(0, data.shape[2], STRETCH), axis=1)
    nearest, distance = _nearest(kspace.lines[rows], kspace.lines[rows[power.argmax(axis=0)]])
    return _probes(kspace, wave, coils, REACH, distance, kspace.lines[rows], nearest, data)


def longer_probe(kspace: KSpace, wave: Wave, coils: Coils, trajectory: Double) -> Probes | None:
    """Return a few cycles, along a roughly right trajectory, if `centre_probe` holds far less."""
    readout = kspace.readout
    cycles = wave.frequency_hz * readout.length * readout.dwell_s
    reach = round(kspace.grid.shape[0] * min(CYCLES / cycles, 0.5))
    if reach <= 2 * REACH:
        return None
    samples, rows = _window(kspace, reach), _within_swing(kspace, wave)
    data, lines = _read(kspace, coils, rows, samples), kspace.lines[rows]
    line, sample = np.unravel_index(_power(data).argmax(), data.shape[::2])
    moved = trajectory[:2, samples].T * kspace.grid.field_of_view_m[1:]
    middles = np.minimum(np.arange(0, len(moved), STRETCH) + STRETCH // 2, len(moved) - 1)
    nearest, distance = _nearest(lines, lines[line] + moved[sample] - moved[middles])
    return _probes(kspace, wave, coils, reach, distance, lines, nearest, data)


def _window(kspace: KSpace, reach: int) -> slice:
    readout = kspace.readout
    half = round(reach * readout.length / kspace.grid.shape[0])  # oversampling need not be whole
    return slice(max(readout.centre - half, 0), min(readout.centre + half, readout.samples))


def _within_swing(kspace: KSpace, wave: Wave) -> Index:
    """Return the lines that the centre can come near. A wave may start on its line."""
    reach = REACH + 2 * swing_per_m(wave) * kspace.grid.field_of_view_m[1:]
    return np.flatnonzero((abs(kspace.lines) <= reach).all(axis=1))


def _read(kspace: KSpace, coils: Coils, rows: Index, samples: slice) -> Complex:
    def read(part: Index) -> Complex:
        return np.asarray(coils.mixing[:COILS] @ kspace.read(part)[..., samples])

    return np.concatenate(list(in_parallel(read, np.array_split(rows, 1 + len(rows) // 16))))


def _power(data: Complex) -> Float:
    return np.asarray(np.sum(abs(data) ** 2, axis=1))


def _nearest(lines: Index, centres: Index | Double) -> tuple[Index, Double]:
    """Return equally many lines for each centre, and how far they lie from it along each axis."""
    offsets = abs(lines - centres[:, None])
    distances = np.linalg.norm(offsets, axis=2)
    count = max(int(np.median((distances <= REACH).sum(axis=1))), 1)
    nearest = np.argsort(distances, axis=1, kind="stable")[:, :count]
    return nearest, np.take_along_axis(offsets, nearest[..., None], axis=1).max(axis=(0, 1))


def _probes(
    kspace: KSpace,
    wave: Wave,
    coils: Coils,
    reach: int,
    distance: Double,
    lines: Index,
    nearest: Index,
    data: Complex,
) -> Probes:
    """`data` is (lines, coils, samples of the window); `nearest` picks each stretch's lines."""
    shape, readout, samples = np.array(kspace.grid.shape), kspace.readout, _window(kspace, reach)
    pace = abs(np.diff(wave.k_per_m)).max() * kspace.grid.field_of_view_m[1:]  # steps a sample
    halves = np.ceil(np.r_[reach, distance + pace * STRETCH / 2] + MARGIN).astype(int)
    small = np.minimum([fast_length(2 * int(half)) for half in halves], shape)
    length = round(readout.length / shape[0] * small[0])
    steps = np.array([readout.length / length, *(shape / small)[1:]])
    to_scan = np.diag([*steps, 1.0])
    to_scan[:3, 3] = shape // 2 - small // 2 * steps
    grid = Grid(tuple(small.tolist()), kspace.grid.affine @ to_scan)
    coils = replace(coils, to_small_grid=coils.to_small_grid @ to_scan, shape=grid.shape)

    band = Readout(data.shape[2], readout.centre - samples.start, length, 0)
    region = Region.of(coils, grid)
    shared = VolumeCoils(coils, region, band, lines[nearest], count=data.shape[1])
    j = np.arange(band.samples)
    kept = data.transpose(1, 0, 2)[:, nearest[j // STRETCH].T, j]

    def models(trajectory: Double, count: int) -> list[ProbeModel]:
        return [VolumeModel(VolumeOperator(shared, trajectory[:, samples]), kept.shape)]

    positions_m = region.positions_m(0)[:, None, None], region.positions_m(1)[:, None]
    return Probes([Probe(_as_floats(kept), positions_m)], models, kspace.grid, readout, samples)


class VolumeModel:
    """The whole-volume operator, on data laid out as a probe's."""

    def __init__(self, operator: VolumeOperator, shape: tuple[int, ...]) -> None:
        self._operator, self._shape = operator, shape

    def encode(self, image: Complex) -> Float:
        samples = np.zeros(self._shape, np.complex64)
        self._operator.add_encoded(image, samples)
        return _as_floats(samples)

    def solve(self, data: Float, damping: float, tolerance: float) -> tuple[Complex, int]:
        operator = self._operator
        adjoint = operator.adjoint((data[:, :, 0] + 1j * data[:, :, 1]).swapaxes(1, 2))
        iterates = descend(operator.normal, np.copy, adjoint, damping, operator.region)
        for done, iterate in enumerate(iterates, 1):
            if iterate.residual < tolerance or done == MAX_ITERATIONS:
                return iterate.image, done
        return np.zeros_like(adjoint), 0


def _as_floats(samples: Complex) -> Float:
    """Turn (coils, lines, samples) into (coils, samples, real and imaginary, lines)."""
    return np.ascontiguousarray(np.stack([samples.real, samples.imag]).transpose(1, 3, 0, 2))
