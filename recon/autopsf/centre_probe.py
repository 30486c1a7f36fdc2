"""A probe for lines on no lattice: the centre of k-space, as one volume of low resolution."""

from dataclasses import replace

import numpy as np
from scipy.fft import next_fast_len
from sigpy import alg

from recon.autopsf.probes import Probe, ProbeModel, Probes
from recon.autopsf.terms import swing_per_m
from recon.coils import Coils
from recon.kspace import Complex, Double, Float, Grid, Index, KSpace, Readout, Wave
from recon.normal_operator import NormalOperator
from recon.operator import wave_operator

COILS = 8  # the strongest of the virtual ones
REACH = (14, 8, 8)  # steps of kx, and of ky and kz beyond where the wave can take the centre
MARGIN = (4, 6, 6)  # steps from which the coil maps can carry signal into that window
MAX_ITERATIONS = 30


def centre_probe(kspace: KSpace, wave: Wave, coils: Coils) -> Probes:
    shape, readout = np.array(kspace.grid.shape), kspace.readout
    swing = swing_per_m(wave) * kspace.grid.voxel_size_mm * shape / 1000 * (0, 1, 1)
    reach = np.ceil(REACH + 2 * swing).astype(int)
    small = np.minimum([next_fast_len(2 * int(half)) for half in reach + MARGIN], shape)
    oversampling = readout.length / kspace.grid.shape[0]  # need not be whole
    length, half_band = round(oversampling * small[0]), round(oversampling * reach[0])
    steps = np.array([readout.length / length, *(shape / small)[1:]])
    to_scan = np.diag([*steps, 1.0])
    to_scan[:3, 3] = shape // 2 - small // 2 * steps
    grid = Grid(tuple(small.tolist()), kspace.grid.affine @ to_scan)
    maps = replace(coils, to_small_grid=coils.to_small_grid @ to_scan, shape=grid.shape).volume()

    first = max(readout.centre - half_band, 0)
    samples = slice(first, min(readout.centre + half_band, readout.samples))
    band = Readout(samples.stop - first, readout.centre - first, length, 0)
    rows = np.flatnonzero((abs(kspace.lines) <= reach[1:]).all(axis=1))
    parts = np.array_split(rows, 1 + len(rows) // 64)
    data = np.concatenate([coils.mixing[:COILS] @ kspace.read(p)[..., samples] for p in parts])

    def models(trajectory: Double, count: int) -> list[ProbeModel]:
        return [VolumeModel(maps[:COILS], grid, band, kspace.lines[rows], trajectory[:, samples])]

    y, z = ((np.arange(small[i]) - small[i] // 2) * grid.voxel_size_mm[i] / 1000 for i in (1, 2))
    return Probes([Probe(_as_floats(data), (y[:, None], z))], models, kspace.grid, readout, samples)


class VolumeModel:
    """The SigPy operator, on data laid out as a probe's. Takes the arguments of `wave_operator`."""

    def __init__(
        self, maps: Complex, grid: Grid, readout: Readout, lines: Index, trajectory: Double
    ):
        self._operator = wave_operator(maps, grid, readout, lines, trajectory)
        self._normal = NormalOperator(maps, grid, readout, lines, trajectory)

    def encode(self, image: Complex) -> Float:
        return _as_floats(self._operator(image))

    def solve(self, data: Float, damping: float, tolerance: float) -> tuple[Complex, int]:
        adjoint = self._operator.H((data[:, :, 0] + 1j * data[:, :, 1]).transpose(2, 0, 1))
        image = np.zeros_like(adjoint)
        solver = alg.ConjugateGradient(
            lambda m: self._normal(m) + damping * m if m.any() else m,
            adjoint,
            image,
            max_iter=MAX_ITERATIONS,
            tol=tolerance * np.linalg.norm(adjoint),
        )
        while not solver.done():
            solver.update()
        return image, solver.iter


def _as_floats(samples: Complex) -> Float:
    """Turn (lines, coils, samples) into (coils, samples, real and imaginary, lines)."""
    return np.ascontiguousarray(np.stack([samples.real, samples.imag]).transpose(2, 3, 0, 1))
