"""Slices, slabs and reference scans lie where the scanner put them."""

import numpy as np
import pytest

from tests.waveqsm.io.twix.clean import assert_clean, clean, shared_lines
from tests.waveqsm.io.twix.files import (
    Editable,
    all_samples,
    coil_images,
    error,
    first_echo,
    read,
    reference_of,
    resampled,
    simulated,
)
from waveqsm.io.raw import read_header
from waveqsm.simulate.quirks import Quirks


def test_interleaved_2d_slices_stack_to_the_3d_image():
    slices = [slab.echoes[0] for slab in read(simulated(Quirks(slices_2d=True))).slabs]
    for number, kspace in enumerate(slices):
        expected = clean().grid.affine.copy()
        expected[:, 3] += number * expected[:, 2]
        np.testing.assert_allclose(kspace.grid.affine, expected, atol=1e-4)
    stack = np.abs(np.concatenate([coil_images(kspace) for kspace in slices], axis=3))
    volume = np.abs(coil_images(clean()))
    assert error(stack, volume) < 0.5 * error(np.roll(stack, 1, axis=3), volume)


CUBE = {"matrix": (24, 24, 24), "fov_mm": (240, 240, 240), "offset_mm": (12, -20, 30)}


@pytest.mark.parametrize(
    "slab", [{"slab": "sagittal"}, {"slab": "coronal"}, {"slab_tilt_deg": (25, -15, 40)}]
)
def test_every_slab_orientation_shows_each_coil_in_the_same_place(slab):
    straight, turned = first_echo(simulated(**CUBE)), first_echo(simulated(**CUBE, **slab))
    expected, images = coil_images(straight), coil_images(turned)
    right = error(resampled(images, turned.grid.affine, straight.grid), expected)
    for axis in (1, 2, 3):
        mirrored = np.roll(np.flip(images, axis), 1, axis)
        assert right < 0.4 * error(resampled(mirrored, turned.grid.affine, straight.grid), expected)


@pytest.mark.parametrize("position", ["HFP", "HFDL", "HFDR", "FFS", "FFP", "FFDL", "FFDR"])
def test_line_headers_are_in_the_patients_frame_in_every_position(position, tmp_path):
    path = Editable.of(simulated()).replace('"HFS"', f'"{position}"').save(tmp_path / "a.dat")
    assert_clean(first_echo(path))
    assert read_header(path).identity.patient_position == position


def test_a_reference_may_have_its_own_field_of_view_position_orientation_and_readout():
    quirks = Quirks(
        reference_fov_mm=(260, 250, 240),
        reference_shift_mm=(15, -20, 10),
        reference_turn_deg=(20, 0, 90),
        reference_columns=20,
    )
    path = simulated(quirks, reference_lines=20)
    reference = read(path, reference=reference_of(path)).slabs[0].reference
    assert reference.grid.shape == (20, 20, 16)
    images, expected = np.abs(coil_images(reference)), np.abs(coil_images(clean()))
    right = error(resampled(images, reference.grid.affine, clean().grid), expected)
    shifted = np.roll(images, 1, axis=1)
    assert right < 0.8 * error(resampled(shifted, reference.grid.affine, clean().grid), expected)


@pytest.mark.parametrize("mode", ["prescan", "integrated"])
def test_reference_lines_in_the_scan_stay_out_of_its_lattice(mode):
    slab = read(simulated(acceleration=(2, 2), reference=mode)).slabs[0]
    assert (len(slab.echoes[0].lines), len(slab.reference.lines)) == (80, 144)
    for kspace in (slab.echoes[0], slab.reference):  # a prescan has another echo time and phase
        assert error(abs(all_samples(kspace)), abs(shared_lines(kspace, clean()))) < 0.1


def test_a_file_of_reference_lines_alone_is_a_reference(tmp_path):
    plain = reference_of(simulated())
    flagged = Editable.of(plain).flag("PATREFSCAN").save(tmp_path / "acs.dat")
    found, expected = (read(simulated(), reference=r).slabs[0].reference for r in (flagged, plain))
    np.testing.assert_array_equal(all_samples(found), all_samples(expected))
    assert read_header(flagged).looks_like_reference


@pytest.mark.parametrize("oversampling", [2, 5])
def test_reference_lines_in_the_scan_may_have_a_shorter_readout(oversampling, tmp_path):
    file = Editable.of(simulated(readout_oversampling=oversampling))
    reference = Editable.of(reference_of(simulated(Quirks(reference_columns=16))))
    file.end = reference.flag("PATREFSCAN").lines.tobytes() + file.end
    found = read(file.save(tmp_path / "both.dat")).slabs[0].reference
    assert found.grid.shape[0] == 16
    assert found.grid.voxel_size_mm[0] == pytest.approx(216 / 16)


def test_a_reference_with_its_channels_in_another_order_is_sorted(tmp_path):
    file = Editable.of(reference_of(simulated()))
    file.lines["channels"] = file.lines["channels"][:, [2, 0, 3, 1]]
    found, expected = (
        read(simulated(), reference=path).slabs[0].reference
        for path in (file.save(tmp_path / "shuffled.dat"), reference_of(simulated()))
    )
    np.testing.assert_array_equal(all_samples(found), all_samples(expected))
