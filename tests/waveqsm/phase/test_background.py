import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from waveqsm.model.volume import b0_direction
from waveqsm.phase.background import BACKGROUND
from waveqsm.phase.grids import coarse_affine, coarsen, refine
from waveqsm.phase.polynomial import fit_trend
from waveqsm.simulate import geometry

# PDF also takes that part of a source's field which dipoles outside could have made.
LOSS = {"vsharp": 0.02, "pdf": 0.3}


def sphere_field(points, centre, radius, chi):
    """Return the closed form, with B0 along z. It is zero inside."""
    x, y, z = points - np.reshape(centre, (3, 1, 1, 1))
    r = np.maximum(np.sqrt(x**2 + y**2 + z**2), 1e-3)
    return (chi / 3 * (radius / r) ** 3 * (3 * (z / r) ** 2 - 1) * (r > radius)).astype("f4")


@pytest.mark.parametrize("name", BACKGROUND)
@pytest.mark.parametrize("voxel_mm", [(2, 2, 2), (1.5, 1.5, 4)], ids=["cubic", "thick"])
def test_air_outside_goes_and_a_source_inside_stays_on_an_oblique_grid(name, voxel_mm):
    shape = tuple(int(84 / size) for size in voxel_mm)
    axes = geometry.rotation((25, -15, 0))
    affine = geometry.SlabGeometry(np.multiply(shape, voxel_mm), axes, np.zeros(3)).affine(shape)
    points = geometry.grid_points(affine, *map(np.arange, shape))
    mask = np.linalg.norm(points, axis=0) < 38
    own, air = sphere_field(points, (4, 0, 3), 8, 0.3), sphere_field(points, (0, 35, -50), 12, 9.4)
    (kept, known), (leaked, _) = (
        BACKGROUND[name](field, mask, np.ones(shape, np.float32), voxel_mm, b0_direction(affine))
        for field in (own, air)
    )
    assert np.std(leaked[known]) < 0.01 * np.std(air[known])
    assert np.std((kept - own)[known]) < LOSS[name] * np.std(own[known])
    assert known.sum() > 0.8 * mask.sum()


@pytest.mark.parametrize("name", BACKGROUND)
@pytest.mark.parametrize("shape", [(23, 27, 23), (18, 27, 18)], ids=["even-padding", "odd-padding"])
@pytest.mark.parametrize(
    ("order", "reversed_axis"), [((0, 1, 2), 0), ((0, 1, 2), 2), ((2, 0, 1), 1)]
)
def test_storage_order_has_no_bearing_at_oblique_b0(name, shape, order, reversed_axis):
    voxel_mm, b0 = np.array([3.0, 3.0, 3.0]), np.array([0.36, 0.48, 0.8])
    points = np.indices(shape) - np.reshape(shape, (3, 1, 1, 1)) / 2 + 0.5
    mask = np.linalg.norm(points, axis=0) < 8
    field = np.random.default_rng(0).standard_normal(shape, np.float32) * mask
    signs = np.where(np.arange(3) == reversed_axis, -1, 1)

    def stored(volume):
        return np.flip(volume.transpose(order), reversed_axis)

    def remove(field, mask, b0):
        weight = np.ones_like(field)
        return BACKGROUND[name](field, mask, weight, tuple(voxel_mm.tolist()), tuple(b0.tolist()))

    usual, known = remove(field, mask, b0)
    other, other_known = remove(stored(field), stored(mask), b0[list(order)] * signs)
    assert np.array_equal(other_known, stored(known))
    assert np.linalg.norm(other - stored(usual)) < 1e-4 * np.linalg.norm(usual)


@pytest.mark.parametrize("name", BACKGROUND)
@pytest.mark.parametrize("voxel_mm", [(0.15, 0.15, 0.15), (3.00002, 2.99999, 3)])
def test_neither_the_heads_size_nor_a_headers_rounding_has_a_bearing(name, voxel_mm):
    mask = np.linalg.norm(np.indices((24, 24, 24)) - 11.5, axis=0) < 12
    field = np.random.default_rng(0).standard_normal(mask.shape, np.float32) * mask
    (usual, known), (other, other_known) = (
        BACKGROUND[name](field, mask, np.ones_like(field), size, (0, 0, 1))
        for size in ((3, 3, 3), voxel_mm)
    )
    assert np.array_equal(other_known, known)
    assert np.linalg.norm(other - usual) < 1e-3 * np.linalg.norm(usual)


def test_vsharp_keeps_the_field_of_a_source_just_under_the_surface():
    """All but its harmonic part, which a source outside could have made."""
    points = np.indices((56, 56, 56)) * 3.0 - 82.5
    mask, voxel_mm = np.linalg.norm(points, axis=0) < 82, (3, 3, 3)
    own = ndimage.gaussian_filter(sphere_field(points, (62, 0, 25), 8, 0.3), 1)
    total = own + np.float32(0.003 * points[1])  # a background of 0.4 Hz/mm at 3 T
    kept, known = BACKGROUND["vsharp"](total, mask, np.ones_like(own), voxel_mm, (0, 0, 1))
    inner = ndimage.binary_erosion(known)
    assert np.std(ndimage.laplace(kept - own)[inner]) < 0.05 * np.std(ndimage.laplace(own)[inner])


def test_a_trend_holds_harmonic_terms_and_only_the_free_ones_asked_for():
    x, y, z = np.mgrid[-15:16, -15:16, -15:16:2] / 15
    mask = x**2 + y**2 + z**2 < 1
    harmonic, bowl = x**3 - 3 * x * z**2 + y, x**2 + y**2 + z**2

    def misfit(values, free_degree):
        trend = fit_trend(values, mask, (1, 1, 2), harmonic_degree=4, free_degree=free_degree)
        return np.std((values - trend)[mask])

    assert misfit(harmonic, 0) < 1e-5
    assert misfit(harmonic + bowl, 2) < 1e-5
    assert misfit(bowl, 0) == pytest.approx(np.std(bowl[mask]), rel=0.02)


@given(st.tuples(*[st.integers(1, 4)] * 3), st.tuples(*[st.integers(17, 22)] * 3))
def test_a_ramp_keeps_its_place_through_coarsening_and_back(factors, shape):
    def ramp(affine, shape):
        return geometry.grid_points(affine, *map(np.arange, shape)).sum(axis=0)

    fine = ramp(np.eye(4), shape)
    coarse = coarsen(fine, factors)
    expected = ramp(coarse_affine(np.eye(4), factors), coarse.shape)
    assert np.allclose(coarse[:-1, :-1, :-1], expected[:-1, :-1, :-1])
    assert np.allclose(refine(coarse, factors, shape)[2:-6, 2:-6, 2:-6], fine[2:-6, 2:-6, 2:-6])
    assert np.allclose(coarsen(np.ones(shape, np.float32), factors), 1)
