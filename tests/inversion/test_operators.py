import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, special

from inversion import differences, threads
from inversion.fourier import inner_product, to_spectrum, to_values
from inversion.grid import MaskGrid, fast_size, half_spectrum_frequencies
from inversion.kernels import dipole_kernel, spherical_mean, squared_gradient
from tests.inversion.sources import OBLIQUE, points

VOXEL_MM = (1.0, 0.8, 1.5)
shapes = st.tuples(*[st.integers(1, 14)] * 3)


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def ragged_grid(shape):
    mask = noise(shape) > -0.5
    mask.flat[0] = True
    return MaskGrid.around(mask, VOXEL_MM)


def whole_grid(shape, voxel_size_mm=VOXEL_MM):
    return MaskGrid(shape, voxel_size_mm, np.ones(shape, bool))


def filtered(grid, kernel, volume):
    return to_values(grid, to_spectrum(grid, np.float32(volume).ravel()), kernel).reshape(
        grid.shape
    )


@given(shapes)
def test_pruned_transforms_equal_scipys(shape):
    grid = ragged_grid(shape)
    values, kernel = noise(grid.voxel_count), dipole_kernel(grid.frequencies(), OBLIQUE)
    spectrum = to_spectrum(grid, values)
    assert spectrum.dtype == np.complex64
    np.testing.assert_allclose(spectrum, fft.rfftn(grid.volume(values), norm="ortho"), atol=1e-5)
    plain = grid.values(fft.irfftn(kernel * spectrum, norm="ortho"))
    np.testing.assert_allclose(to_values(grid, spectrum, kernel), plain, atol=1e-5)


@given(shapes)
def test_dipole_operator_matches_its_adjoint(shape):
    grid = ragged_grid(shape)
    kernel, values = dipole_kernel(grid.frequencies(), OBLIQUE), noise(grid.voxel_count)
    chi = fft.rfftn(noise(grid.shape, seed=1), norm="ortho")
    assert inner_product(to_spectrum(grid, values, kernel), chi) == pytest.approx(
        float(values @ to_values(grid, chi, kernel)), abs=1e-4
    )


@given(shapes, st.integers(0, 2))
def test_dipole_kernel_of_any_size_mirrors_with_the_volume(shape, axis):
    def field(chi, b0):
        kernel = dipole_kernel(half_spectrum_frequencies(shape, VOXEL_MM), b0)
        return fft.irfftn(kernel * fft.rfftn(chi), shape)

    chi, mirrored_b0 = noise(shape), np.where(np.arange(3) == axis, -1, 1) * OBLIQUE
    mirrored = field(np.flip(chi, axis), mirrored_b0)
    np.testing.assert_allclose(np.flip(mirrored, axis), field(chi, OBLIQUE), atol=1e-5)


def test_dipole_kernel_of_odd_sizes_is_the_plain_formula_up_to_the_highest_frequency():
    kernel = dipole_kernel(half_spectrum_frequencies((5, 7, 9), VOXEL_MM), OBLIQUE)
    k = np.array([2 / 5, -3 / 7, 4 / 9]) / VOXEL_MM
    assert kernel[2, -3, 4] == pytest.approx(1 / 3 - (k @ OBLIQUE) ** 2 / (k @ k), abs=1e-6)


def test_threads_keep_the_order_and_pass_errors_on(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    assert threads.in_threads(abs, range(0, -500, -1)) == list(range(500))
    with pytest.raises(ZeroDivisionError):
        threads.in_threads(lambda n: 1 / n, range(-250, 250))


def test_transforms_in_lent_memory_ignore_what_it_held():
    grid = ragged_grid((7, 9, 8))
    values, kernel = noise(grid.voxel_count), dipole_kernel(grid.frequencies(), OBLIQUE)
    spectrum, work = to_spectrum(grid, values, kernel), np.full(grid.half_shape, np.nan, "F")
    twice = to_spectrum(grid, values, kernel, work=work.copy(), add_to=spectrum.copy())
    np.testing.assert_array_equal(twice, 2 * spectrum)
    to_values(grid, spectrum, work=work, out=values)
    np.testing.assert_array_equal(values, to_values(grid, spectrum))


def test_slabs_and_threads_do_not_change_a_transform(monkeypatch):
    mask = noise((13, 12, 11)) > -0.5
    mask[4:7] = mask[8:, :5] = mask[:3, 9:] = False  # planes and rows to skip
    grid = MaskGrid.around(mask, VOXEL_MM)
    values = noise(grid.voxel_count)
    at_once = to_spectrum(grid, values)
    monkeypatch.setattr(threads, "SLAB_ELEMENTS", 300)
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    np.testing.assert_allclose(to_spectrum(grid, values), at_once, atol=1e-6)
    np.testing.assert_allclose(to_values(grid, at_once), values, atol=1e-5)


@pytest.mark.parametrize(
    ("forward", "minus_adjoint", "components"),
    [
        (differences.gradient, differences.divergence, ()),
        (differences.symmetric_gradient, differences.tensor_divergence, (3,)),
    ],
)
@given(shape=shapes)
def test_differences_match_their_adjoints(forward, minus_adjoint, components, shape):
    x = noise((*components, *shape))
    image = forward(x, VOXEL_MM)
    y = noise(image.shape, seed=1)
    assert np.vdot(image, y) == pytest.approx(-np.vdot(x, minus_adjoint(y, VOXEL_MM)), abs=2e-3)


@given(shapes, st.data())
def test_differences_of_any_planes_equal_those_of_the_rolled_volume(shape, data):
    def change(volume, axis, side):
        return side * (np.roll(volume, -side, axis) - volume) / VOXEL_MM[axis]

    start = data.draw(st.integers(0, shape[0] - 1))
    x, v = slice(start, data.draw(st.integers(start + 1, shape[0]))), noise((3, *shape))
    shears = [(change(v[i], j, -1) + change(v[j], i, -1)) / 2**0.5 for i, j in differences.PAIRS]
    stretches = [change(v[axis], axis, -1) for axis in range(3)]
    for found, plain in (
        (differences.gradient(v[0], VOXEL_MM, x), [change(v[0], axis, 1) for axis in range(3)]),
        (differences.divergence(v, VOXEL_MM, x)[None], [sum(stretches)]),
        (differences.symmetric_gradient(v, VOXEL_MM, x), stretches + shears),
    ):
        np.testing.assert_allclose(found, np.array(plain)[:, x], atol=1e-5)


def test_squared_gradient_is_minus_the_laplacian():
    grid, volume = whole_grid((8, 10, 6)), noise((8, 10, 6))
    laplacian = differences.divergence(differences.gradient(volume, VOXEL_MM), VOXEL_MM)
    np.testing.assert_allclose(
        filtered(grid, squared_gradient(grid), volume), -laplacian, atol=1e-4
    )


def test_a_ball_of_radius_4_weighs_its_257_lattice_points_alike():
    assert spherical_mean((24, 24, 24), (1, 1, 1), 4)[1] == pytest.approx(1 / 257)


@pytest.mark.parametrize("voxel_mm", [(1, 1, 1), (1, 1, 3)])
def test_spherical_mean_keeps_a_harmonic_field(voxel_mm):
    grid = whole_grid((24, 24, 24), voxel_mm)
    x, y, z = np.moveaxis(points(grid.shape, voxel_mm), -1, 0)
    harmonic, centre = x**2 - z**2 + x * y + 3 * z, np.s_[4:-4, 4:-4, 4:-4]
    kernel, _ = spherical_mean(grid.shape, voxel_mm, 4)
    np.testing.assert_allclose(
        filtered(grid, kernel, harmonic)[centre], harmonic[centre], atol=1e-3
    )


def rounded(r, radius):
    """A soft edge, which the grid can hold. Away from it the field is that of a sharp one."""
    return special.erfc((r - radius) / 1.5) / 2


def test_field_of_a_sphere_follows_the_dipole_law_at_oblique_b0():
    grid = whole_grid((90, 112, 60))
    at = points(grid.shape, VOXEL_MM)
    r = np.linalg.norm(at, axis=-1)
    chi = rounded(r, 7)
    field = filtered(grid, dipole_kernel(grid.frequencies(), OBLIQUE), chi)
    outside = chi.sum() * np.prod(VOXEL_MM) / (4 * np.pi * r**3) * (3 * (at @ OBLIQUE / r) ** 2 - 1)
    np.testing.assert_allclose(field[r < 3], 0, atol=0.002)
    np.testing.assert_allclose(field[(r > 11) & (r < 20)], outside[(r > 11) & (r < 20)], atol=0.002)


def test_field_of_a_cylinder_follows_its_closed_form_at_oblique_b0():
    grid = whole_grid((200, 250, 2))
    x, y, _ = np.moveaxis(points(grid.shape, VOXEL_MM), -1, 0)
    r, (bx, by, bz) = np.hypot(x, y), OBLIQUE
    chi = rounded(r, 7)
    field = filtered(grid, dipole_kernel(grid.frequencies(), OBLIQUE), chi)
    area, azimuth = chi[..., 0].sum() * 0.8, np.arctan2(y, x) - np.arctan2(by, bx)
    outside = (1 - bz**2) * area / (2 * np.pi * r**2) * np.cos(2 * azimuth)
    np.testing.assert_allclose(field[r < 3], (3 * bz**2 - 1) / 6, atol=0.002)
    np.testing.assert_allclose(field[(r > 11) & (r < 25)], outside[(r > 11) & (r < 25)], atol=0.002)


@given(st.integers(1, 700))
def test_fast_sizes_are_even_close_and_free_of_large_primes(least):
    size = fast_size(least)
    assert size % 2 == 0
    assert least <= size <= 1.15 * least + 2
    assert all(size % prime for prime in (11, 13, 17, 19, 23, 29, 31, 37))
