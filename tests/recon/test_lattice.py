import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from recon.lattice import Lattice, caipi_pattern, find_lattice
from tests.recon.small_head import all_lines, centre_lines, lattice_lines, make_grid, union

GRID = make_grid((8, 90, 77))
factors = st.integers(1, 5)


@given(factors, factors, st.integers(0, 4), st.integers(0, 4), st.integers(0, 4), st.booleans())
def test_any_caipi_pattern_is_found_with_the_shift_along_either_axis(ry, rz, shift, y, z, along_y):
    ky, kz = (all_lines(GRID) - (y, z)).T
    if along_y:
        chosen = (kz % rz == 0) & ((ky - shift * (kz // rz)) % ry == 0)
    else:
        chosen = (ky % ry == 0) & ((kz - shift * (ky // ry)) % rz == 0)
    lattice = find_lattice(all_lines(GRID)[chosen])
    assert lattice.acceleration == ry * rz
    assert np.array_equal(lattice.holds(all_lines(GRID)), chosen)


@given(factors, factors, st.integers(0, 4))
def test_aliases_are_the_peaks_of_the_patterns_spectrum(ry, rz, shift):
    lattice = Lattice(ry, rz, shift % rz)
    shape = lattice.padded((22, 17))
    pattern = lattice.holds(np.indices(shape).reshape(2, -1).T).reshape(shape)
    peaks = np.argwhere(abs(np.fft.fft2(pattern)) > 1e-6)
    assert sorted(lattice.aliases(shape).tolist()) == peaks.tolist()


@pytest.mark.parametrize("change", ["reference lines", "partial Fourier", "elliptical"])
def test_extra_lines_and_missing_edges_leave_the_lattice(change):
    lines = lattice_lines(GRID, 3, 3, 1)
    changed = {
        "reference lines": union(lines, centre_lines(GRID, 24)),
        "partial Fourier": lines[(lines >= (-22, -19)).all(axis=1)],
        "elliptical": lines[np.hypot(*(lines / (45, 38)).T) <= 1],
    }
    assert find_lattice(changed[change]) == Lattice(3, 3, 1)


def test_a_protocols_caipi_numbers_are_not_those_of_the_hermite_form():
    ky, kz = all_lines(GRID).T
    lines = all_lines(GRID)[(kz % 3 == 0) & ((ky - kz // 3) % 3 == 0)]
    assert caipi_pattern(lines) == (3, 3, 1)
    assert find_lattice(lines) == Lattice(step_y=1, step_z=9, shear=3)


def test_a_2d_scan_with_reference_lines_has_a_lattice():
    grid = make_grid((8, 128, 1))
    lines = union(lattice_lines(grid, 2, 1) + np.array([1, 0]), centre_lines(grid, 24))
    assert find_lattice(lines) == Lattice(2, 1, 0, (1, 0))


@pytest.mark.parametrize("fraction", [0.1, 0.5, 0.95])
def test_random_lines_have_no_lattice(fraction):
    lines = all_lines(GRID)
    assert find_lattice(lines[np.random.default_rng(0).random(len(lines)) < fraction]) is None
