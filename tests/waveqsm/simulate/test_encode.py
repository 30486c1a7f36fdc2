"""The folded encoder against its plain twin: the signal equation, summed voxel by voxel."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from waveqsm.simulate import encode as encoder
from waveqsm.simulate.encode import coarsest_lattice, encode
from waveqsm.simulate.geometry import SlabGeometry
from waveqsm.simulate.plan import FineGrid, ReadoutBlock, fine_grid
from waveqsm.simulate.sampling import all_lines, on_lattice

SLAB = SlabGeometry(np.array([200.0, 180, 150]), np.eye(3), np.zeros(3))
SAMPLES = 11


def random_problem(shape, lines, seed=0):
    random = np.random.default_rng(seed)
    spins, nodes = (
        random.standard_normal((*size, 2), np.float32).view(np.complex64)[..., 0]
        for size in (shape, (3, 4, 3, 2))
    )
    wave, off_centre = random.normal(0, 20, (2, SAMPLES)), random.random(SAMPLES)
    grid = FineGrid(SLAB, shape, shape)
    return (
        spins,
        nodes,
        ReadoutBlock(grid, (-99, 99), lines, 0.01, 3, -5.5, 1e-5, False, wave, off_centre),
    )


def signal_equation(spins, nodes, block):
    shape, size_m = np.array(spins.shape), 1e-3 * SLAB.size_mm
    index = np.indices(shape).reshape(3, -1).T
    r = (index - shape // 2) * size_m / shape
    at = (index * (np.array(nodes.shape[1:]) - 1) / (shape - 1)).T
    coils = np.stack([ndimage.map_coordinates(n, at, order=1, mode="nearest") for n in nodes])
    k = np.empty((len(block.lines), block.samples, 3))
    k[..., 0] = (block.first_kx + np.arange(block.samples)) / (block.oversampling * size_m[0])
    k[..., 1:] = block.lines[:, None] / size_m[1:] + block.wave_per_m.T
    waves = np.exp(2j * np.pi * (k @ r.T + block.off_centre_cycles[:, None]))
    return np.einsum("cr,ljr->lcj", coils * spins.ravel(), waves) * np.prod(SLAB.size_mm / shape)


def error_of_the_encoder(spins, nodes, block):
    rows = np.ascontiguousarray(spins.transpose(1, 2, 0))
    fast = np.concatenate(list(encode(rows, nodes, block)), axis=1)
    plain = signal_equation(spins, nodes, block)
    return np.linalg.norm(fast - plain) / np.linalg.norm(plain)


@given(st.integers(1, 5), st.integers(1, 3), st.integers(0, 4), st.integers(7, 10))
def test_samples_on_any_lattice_follow_the_signal_equation(ry, rz, shift, size):
    lines = all_lines((size, size - 1))
    lines = lines[on_lattice(lines, (ry, rz), shift)]
    shape = fine_grid(SLAB, (3, size // 2, 4), (ry, rz)).shape
    assert error_of_the_encoder(*random_problem(shape, lines)) < 1e-5


@pytest.mark.parametrize(
    "lines", [[(2, -3)], [(-3, 0), (0, 0), (3, 0)], [(0, -2), (0, 1)], [(1, 1), (-2, 0), (3, 2)]]
)
def test_any_lines_on_an_odd_grid_follow_the_signal_equation(lines):
    assert error_of_the_encoder(*random_problem((5, 9, 7), np.array(lines))) < 1e-5


def test_coils_in_batches_give_the_same_samples(monkeypatch):
    monkeypatch.setattr(encoder, "MEMORY_BYTES", 1)
    assert error_of_the_encoder(*random_problem((6, 8, 6), all_lines((4, 4)))) < 1e-5


def test_the_papers_lattice_folds_fifteen_rows_into_one():
    lines = all_lines((480, 360))
    _, ny, nz = fine_grid(SLAB, (480, 480, 360), (5, 3)).shape
    assert coarsest_lattice(lines[on_lattice(lines, (5, 3), 2)], ny, nz) == (5, 3, 2)
