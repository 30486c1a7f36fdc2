"""The kernels, held to NumPy's FFT and to the wave model as plain matrices."""

import pickle

import numpy as np
import pytest

from recon.fast import fft
from recon.fast.lanes import to_lanes
from recon.fast.model import WaveModel
from recon.groups import fold
from recon.kspace import Readout
from recon.lattice import Lattice
from tests.recon.small_head import (
    Array,
    corkscrew,
    lattice_lines,
    make_grid,
    quiet,
    relative_error,
    scan,
    true_coils,
    white_noise,
)


def from_lanes(packed):
    values = (packed[..., 0, :] + 1j * packed[..., 1, :]).swapaxes(-1, -2)
    return values.reshape(*values.shape[:-3], -1, values.shape[-1])


@pytest.mark.parametrize("length", [1, 2, 3, 4, 35, 96, 127, 464, 1024, 2880])
def test_the_fft_agrees_with_numpy_at_any_length(length):
    signal, plan = white_noise((8, length)), fft.plan(length)
    work = to_lanes(signal)
    fft.to_k_space(work[0], 0, plan)
    spectrum = from_lanes(work)[:, plan.places]
    assert relative_error(spectrum, np.fft.ifft(signal, norm="forward")) < 1e-6
    fft.to_image(work[0], 0, plan)
    assert relative_error(from_lanes(work), length * signal) < 1e-6


@pytest.fixture(scope="module", params=[(3, 60), (3, 48), (1, 20)], ids=str)
def group_and_matrix(request):
    """A group's model, and its A as a matrix: (coils x samples, rows x x)."""
    oversampling, samples = request.param
    grid, array = make_grid((20, 18, 12)), Array(11)
    readout = Readout(samples, samples - 10 * oversampling, 20 * oversampling, 1e-4)
    trajectory = np.vstack([corkscrew(readout, 20, 2.7).k_per_m, np.linspace(0, 1, samples) ** 2])
    kspace = scan(grid, lattice_lines(grid, 3, 2, 1), array, readout=readout, trajectory=trajectory)
    folded = fold(kspace, Lattice(3, 2, 1), true_coils(grid, array), quiet)
    (group,) = folded.groups(np.array([7]))
    kx = (np.arange(samples) - readout.centre) / readout.length
    along_x = np.exp(2j * np.pi * np.outer(kx, np.arange(20)[group.x] - 10))
    wave = np.exp(
        2j * np.pi * (group.voxels * grid.voxel_size_mm[1:] / 1000 @ trajectory[:2] + trajectory[2])
    )
    matrix = np.einsum("rcx,rj,jx->cjrx", from_lanes(group.maps), wave, along_x)
    return WaveModel(folded, trajectory).of(group), matrix / np.sqrt(readout.length)


def test_encode_is_the_matrix_and_has_its_adjoint(group_and_matrix):
    model, matrix = group_and_matrix
    image, data = white_noise(matrix.shape[2:]), white_noise(matrix.shape[:2], seed=1)
    encoded, decoded = from_lanes(model.encode(image)), model.adjoint(to_lanes(data))
    assert relative_error(encoded, np.tensordot(matrix, image)) < 1e-5
    assert relative_error(decoded, np.tensordot(data, matrix.conj())) < 1e-5


def test_conjugate_gradients_find_the_damped_least_squares_image(group_and_matrix):
    model, matrix = group_and_matrix
    data, flat = white_noise(matrix.shape[:2]), matrix.reshape(np.prod(matrix.shape[:2]), -1)
    normal = flat.conj().T @ flat + 0.05 * np.eye(flat.shape[1])
    length, samples = len(model.readout_plan.places), matrix.shape[1]
    width = matrix.shape[3]
    unmeasured = np.exp(
        2j
        * np.pi
        * np.outer(np.arange(samples, length) - samples + length // 2, np.arange(width))
        / length
    )
    for row, maps in enumerate(from_lanes(model.maps)):
        own = slice(row * width, (row + 1) * width)
        normal[own, own] += (maps.conj().T @ maps) * (unmeasured.conj().T @ unmeasured) / length
    image, _ = model.solve(to_lanes(data), 0.05, 1e-6)
    assert (
        relative_error(image.ravel(), np.linalg.solve(normal, flat.conj().T @ data.ravel())) < 1e-4
    )


def test_a_compiled_cache_from_the_last_release_finds_the_plans_class():
    assert pickle.loads(b"crecon.fast.fft\nPlan\n.") is fft.FftPlan
