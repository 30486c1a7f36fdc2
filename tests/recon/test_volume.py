"""The whole-volume kernels, held to their plain twins."""

from itertools import product

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import make_interp_spline

from recon.coils import Coils
from recon.fast.volume import STRETCH, VolumeCoils, VolumeOperator
from recon.fast.wavelets import clipped
from recon.kspace import Readout
from recon.operator import sample_scale, wave_operator
from recon.region import Region
from tests.recon.small_head import (
    all_lines,
    encode,
    make_grid,
    relative_error,
    white_noise,
)


@st.composite
def models(draw):
    """Any matrix, support, oversampling, echo asymmetry and set of lines."""
    grid = make_grid([draw(st.integers(low, 14)) for low in (4, 2, 1)])
    length = grid.shape[0] + draw(st.integers(0, 15))
    missing = draw(st.integers(0, length // 4))
    readout = Readout(length - missing, length // 2 - missing, length, 1e-5)
    random = np.random.default_rng(draw(st.integers(0, 99)))
    lines = random.permutation(all_lines(grid))[: draw(st.integers(1, 30))]
    trajectory = random.normal(size=(3, readout.samples)) * [[20], [20], [1]]
    nodes, count = np.maximum(grid.shape, 2), draw(st.integers(1, 3))
    depth = random.random(nodes, np.float32) - draw(st.sampled_from([0, 0.5, 0.98]))
    depth[1, 1, 0] = 1
    maps = white_noise((*nodes, count))
    coils = Coils(np.eye(count, dtype=np.complex64), maps, depth, np.eye(4), grid.shape, True)
    return coils, grid, readout, lines, trajectory


@given(models())
def test_volume_operator_its_adjoint_and_their_product_equal_the_chain(model):
    coils, grid, readout, lines, trajectory = model
    region = Region.of(coils, grid)
    fast = VolumeOperator(VolumeCoils(coils, region, readout, lines, coils.count), trajectory)
    chain = wave_operator(coils.volume(), *model[1:])
    gain = sample_scale(grid, readout) / fast.scale
    image, samples = white_noise(region.inside.shape, 1), white_noise(chain.oshape, 2)
    encoded = gain * chain(region.to_grid(image))

    found = samples.swapaxes(0, 1).copy()
    assert relative_error(region.to_grid(fast.adjoint(found)), gain * chain.H(samples)) < 1e-5
    assert relative_error(region.to_grid(fast.normal(image)), gain * chain.H(encoded)) < 1e-5
    fast.add_encoded(image, found)
    assert relative_error(found.swapaxes(0, 1), samples + encoded) < 1e-5


def test_maps_between_knots_and_lines_of_each_stretch_equal_the_chain():
    grid, readout = make_grid((25, 9, 8)), Readout(40, 20, 40, 1e-5)
    nodes = make_grid((3, 9, 8), fov_mm=(270, 180, 168))
    maps = white_noise((*nodes.shape, 2))
    depth, to_nodes = np.ones(nodes.shape, np.float32), np.linalg.solve(nodes.affine, grid.affine)
    depth[0] = -4
    coils = Coils(np.eye(2, dtype=np.complex64), maps, depth, to_nodes, grid.shape, True)
    region, random = Region.of(coils, grid), np.random.default_rng(0)
    assert coils.knot_step == 4
    assert region.corner[2] > 0

    lines = np.array([random.permutation(all_lines(grid))[:20] for _ in range(3)])
    trajectory, image = 20 * random.normal(size=(3, 40)), white_noise(region.inside.shape)
    fast = VolumeOperator(VolumeCoils(coils, region, readout, lines, 2), trajectory)
    found = np.zeros((2, 20, 40), np.complex64)
    fast.add_encoded(image, found)
    knots = coils.without_support().volume()[:, ::4]
    between = make_interp_spline(range(0, 25, 4), knots, k=1, axis=1)(range(25)) * coils.support()
    for number, own in enumerate(lines):
        truth = encode(between * region.to_grid(image), grid, readout, own, trajectory)
        part = np.s_[..., STRETCH * number : STRETCH * (number + 1)]
        assert relative_error(fast.scale * found.swapaxes(0, 1)[part], truth[part]) < 1e-5
    assert relative_error(fast.normal(image), fast.adjoint(found)) < 1e-5


@pytest.mark.parametrize("shape", [(36, 16, 20), (20, 1, 24), (16, 20, 3)])
def test_shrinking_equals_pywavelets_averaged_over_all_shifts(shape):
    image, axes = white_noise(shape), [axis for axis in range(3) if shape[axis] >= 16]
    wavelet = {"wavelet": "db2", "mode": "periodization", "axes": axes}

    def shifted(shift):
        bands = pywt.wavedecn(np.roll(image, shift, axes), level=2, **wavelet)
        flat, places = pywt.coeffs_to_array(bands, axes=axes)
        bands = pywt.array_to_coeffs(pywt.threshold(flat, 0.7), places)
        return np.roll(pywt.waverecn(bands, **wavelet), np.negative(shift), axes)

    mean = np.mean([shifted(shift) for shift in product(range(4), repeat=len(axes))], axis=0)
    assert relative_error(image - clipped(image, 0.7), mean) < 1e-5
