import numpy as np
import pytest
from scipy import ndimage

from waveqsm.simulate.anatomy import LABELS
from waveqsm.simulate.coils import head_array
from waveqsm.simulate.field import background_field, dipole_field
from waveqsm.simulate.geometry import SlabGeometry, grid_points, pose, rotation
from waveqsm.simulate.phantom import head_phantom

SLAB, SHAPE = SlabGeometry(np.array([168.0, 200, 160]), np.eye(3), np.zeros(3)), (84, 100, 80)


@pytest.fixture(scope="module")
def head():
    return head_phantom(SHAPE, SLAB.affine(SHAPE))


def centre_mm(mask):
    return (SLAB.affine(mask.shape) @ [*ndimage.center_of_mass(mask), 1])[:3]


def test_the_brain_has_an_adults_volume_and_every_label(head):
    assert 1100 < head.brain.sum() * 8e-3 < 1400
    assert set(np.unique(head.labels)) == {0, *LABELS.values()}


def test_the_bleed_is_left_and_paramagnetic_and_the_calcification_is_neither(head):
    bleed, calcification = (head.labels == LABELS[name] for name in ("bleed", "calcification"))
    assert centre_mm(bleed)[0] < -20 < 20 < centre_mm(calcification)[0]
    assert head.chi_ppm[calcification].mean() < -0.2 < 0.3 < head.chi_ppm[bleed].mean()


def test_a_pose_moves_the_head_as_its_matrix_says(head):
    matrix = pose((12, -7, 20), (4, -3, 5))
    moved = head_phantom(SHAPE, SLAB.affine(SHAPE), matrix)
    before, after = (centre_mm(h.labels == LABELS["bleed"]) for h in (head, moved))
    assert after == pytest.approx((matrix @ [*before, 1])[:3], abs=0.5)


def test_the_field_outside_a_sphere_follows_the_dipole_law_on_a_tilted_grid():
    shape = (64, 72, 60)
    affine = SlabGeometry(np.array([64.0, 64, 66]), rotation((25, -15, 0)), np.zeros(3)).affine(
        shape
    )
    points = grid_points(affine, *map(np.arange, shape))
    r = np.maximum(np.linalg.norm(points, axis=0), 1)
    sphere = np.clip(6.5 - r, 0, 1)
    moment = sphere.sum() * abs(np.linalg.det(affine)) / (4 * np.pi)
    law = moment * (3 * (points[2] / r) ** 2 - 1) / r**3
    shell = (r > 9) & (r < 18)
    error = dipole_field(sphere, affine, (128, 144, 120), blur_mm=0.6)[shell] - law[shell]
    assert np.linalg.norm(error) < 0.02 * np.linalg.norm(law[shell])


def test_the_shimmed_background_is_harmonic_in_the_brain_and_raised_over_the_sinuses():
    shape = (126, 150, 120)  # fine enough for the background to get the grid of a real simulation
    head, field = head_phantom(shape, SLAB.affine(shape)), background_field(SLAB, shape, pose())
    inner = ndimage.binary_erosion(head.brain, iterations=4)
    of_tissue = dipole_field(head.chi_ppm, SLAB.affine(shape), shape)
    assert ndimage.laplace(field)[inner].std() < 0.1 * ndimage.laplace(of_tissue)[inner].std()
    assert abs(field[head.brain].mean()) < 0.01
    over_the_sphenoid = np.rint(np.linalg.inv(SLAB.affine(shape)) @ [0, 30, -20, 1]).astype(int)[:3]
    assert head.brain[*over_the_sphenoid]
    assert field[*over_the_sphenoid] > 0.25


@pytest.mark.parametrize("count", [1, 8, 64])
def test_coil_noise_is_correlated_and_the_array_sees_the_whole_brain(head, count):
    coils = head_array(count, 7)
    covariance = coils.noise_covariance
    assert np.linalg.eigvalsh(covariance).min() > 0.1
    assert count == 1 or np.abs(covariance - np.diag(np.diag(covariance))).max() > 0.1
    seen = coils.sensitivities((21, 25, 20), SLAB.affine(SHAPE) @ np.diag([4, 4, 4, 1]))
    profile = np.linalg.norm(seen, axis=0)[head.brain[::4, ::4, ::4]]
    assert count == 1 or profile.min() > 0.15 * profile.max()
