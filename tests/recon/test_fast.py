"""The kernels, held to NumPy's FFT and to the wave model as plain matrices."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from recon.fast import fft
from recon.fast.coupling import mix_rows
from recon.fast.lanes import to_lanes
from recon.fast.model import WaveModel
from recon.fast.vectors import WIDTH
from recon.groups import fold
from recon.kspace import Readout
from recon.lattice import Lattice
from tests.recon.small_head import (
    RADII_MM,
    Array,
    corkscrew,
    lattice_lines,
    make_grid,
    positions_mm,
    quiet,
    relative_error,
    scan,
    true_coils,
    white_noise,
)


def from_lanes(packed):
    values = (packed[..., 0, :] + 1j * packed[..., 1, :]).swapaxes(-1, -2)
    return values.reshape(*values.shape[:-3], -1, values.shape[-1])


@pytest.mark.parametrize("length", [*range(1, 11), 35, 49, 81, 96, 100, 127, 464, 1024, 2880])
def test_the_fft_agrees_with_numpy_at_any_length(length):
    signal, plan = white_noise((WIDTH, length)), fft.plan(length)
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


@pytest.mark.parametrize("rows", range(1, 16))
def test_mixing_rows_is_a_matrix_product(rows):
    values, mix = white_noise((rows, WIDTH, 4)), white_noise((3, 20), seed=1)
    pairs = np.random.default_rng(rows).integers(20, size=(rows, rows))
    work = to_lanes(values)
    mix_rows(work.reshape(-1, 2, WIDTH), 4, mix, pairs)
    expected = np.einsum("ksr,sck->rck", mix[:, pairs], values[..., 1:])
    assert relative_error(from_lanes(work)[..., :3], expected) < 1e-6


@pytest.fixture(scope="module")
def fine_scan():
    """Twelve voxels a node along the readout, and a smooth array of more coils than it needs."""
    grid, array = make_grid((144, 12, 12)), Array(20, wavelength_mm=2000)
    nodes = make_grid((13, 12, 12), fov_mm=(200 * 13 / 12, 180, 168))
    depth = 1 - np.linalg.norm(positions_mm(nodes) / (1.2 * RADII_MM), axis=-1)
    coils = replace(
        true_coils(nodes, array),
        support_depth_mm=depth.astype(np.float32),
        to_small_grid=np.linalg.solve(nodes.affine, grid.affine),
        shape=grid.shape,
    )
    kspace = scan(grid, lattice_lines(grid, 2, 2, 1), array)
    return fold(kspace, Lattice(2, 2, 1), coils, quiet)


def test_maps_from_knots_are_those_of_every_voxel(fine_scan):
    assert fine_scan.coils.knot_step == 4
    for group in fine_scan.groups(np.arange(0, 36, 5)):
        plain, inside = fine_scan.coils.rows(*fine_scan.on_grid(group.voxels).T)
        assert inside.sum() == inside[:, group.x].sum()
        assert relative_error(from_lanes(group.maps)[:, :20], plain[..., group.x]) < 2e-3


def test_a_groups_own_coils_give_its_image(fine_scan):
    model, numbers = WaveModel(fine_scan, np.zeros((3, 288))), np.arange(0, 36, 5)
    pairs = fine_scan.groups(numbers), fine_scan.groups(numbers, compressed=True)
    for whole, compressed in zip(*pairs, strict=True):
        assert compressed.maps.size < whole.maps.size
        images = [model.of(one).solve(one.data, 1e-3, 1e-4)[0] for one in (compressed, whole)]
        assert relative_error(*images) < 0.01
