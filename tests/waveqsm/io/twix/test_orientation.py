"""Left and right, the slice direction and the origin, from sources other than our simulator."""

import shutil

import nibabel
import numpy as np
import pydicom
import pytest
from scipy.ndimage import map_coordinates

import waveqsm
from tests.waveqsm.io.twix.files import (
    Editable,
    coil_images,
    first_echo,
    read,
    reference_of,
    simulated,
)
from waveqsm.io.kspace.placement import Placement
from waveqsm.io.twix.interpreter import find_pulseq_axes
from waveqsm.io.twix.measurements import find_measurements
from waveqsm.protocol.sequence import SequenceSettings

R, A, S = np.eye(3)
UNTILTED = {  # read, phase and slice, as a scanner's line headers give them
    "TRA": (R, -A, S),
    "SAG": (S, -A, -R),
    "COR": (-S, -R, -A),
}


def winding(kspace):
    """Return how far z^2 outweighs z*^2 in the log ratio of a body coil's channels; z = R + iA.

    The receive field is circularly polarised, so a mirror image gives the inverse.
    """
    first, second = coil_images(kspace)[..., 0]
    strength = np.minimum(abs(first), abs(second))
    inside = strength > 0.4 * np.percentile(strength, 95)
    right, anterior = kspace.grid.affine[:2, :2] @ np.nonzero(inside)
    z = (right + 1j * anterior) / 100
    z -= z.mean()
    ratio = first[inside] / second[inside]
    terms = np.column_stack([z**0, z, z.conj(), abs(z) ** 2, z**2, z.conj() ** 2])
    *_, own, mirrored = np.linalg.lstsq(terms, np.log(ratio / ratio.mean()))[0]
    return abs(own / mirrored)


@pytest.mark.parametrize("name", ["phantom_ve11_oblique", "phantom_xa61_body_coil"])
def test_the_body_coil_winds_the_same_way_in_product_and_pulseq_scans(data, name):
    assert winding(first_echo(data / "twix" / f"{name}.dat")) > 2


def test_the_wrong_orientation_mode_gives_the_mirror_image(data):
    settings = SequenceSettings(orientation_mode="old_compat")
    assert winding(first_echo(data / "twix/phantom_xa61_body_coil.dat", settings=settings)) < 0.5


def against_the_scanner(data, tmp_path):
    """Return r for each shift of up to a pixel; [1, 1] is no shift."""
    path = tmp_path / "product.dat"
    path.write_bytes(
        (data / "twix/phantom_sagittal.dat").read_bytes().replace(b"\\pulseq", b"\\gre_2d")
    )
    kspace, dicom = first_echo(path), pydicom.dcmread(data / "dicom/phantom_sagittal.dcm")
    ours = np.linalg.norm(coil_images(kspace), axis=0)[..., 0]
    across, down = np.reshape(dicom.ImageOrientationPatient, (2, 3))
    steps = np.array([down, across]) * np.array(dicom.PixelSpacing)[:, None]
    pixels = np.argwhere(np.ones(dicom.pixel_array.shape))

    def correlation(shift):
        ras = ((pixels + shift) @ steps + np.array(dicom.ImagePositionPatient)) * [-1, -1, 1]
        voxels = nibabel.affines.apply_affine(np.linalg.inv(kspace.grid.affine), ras)
        assert abs(voxels[:, 2]).max() < 0.01  # the same plane
        found = map_coordinates(ours, voxels.T[:2], order=1, mode="nearest")
        return np.corrcoef(found, dicom.pixel_array.ravel())[0, 1]

    return np.array([[correlation((i, j)) for j in (-1, 0, 1)] for i in (-1, 0, 1)])


def test_a_sagittal_product_scan_lies_on_the_scanners_own_image(data, tmp_path):
    r = against_the_scanner(data, tmp_path)
    assert r[1, 1] == r.max() >= 0.99


@pytest.mark.parametrize(("name", "plane"), [("phantom_vb19", "TRA"), ("phantom_sagittal", "SAG")])
def test_without_a_mapping_pulseq_axes_oppose_the_slabs(data, name, plane):
    axes = first_echo(data / "twix" / f"{name}.dat").grid
    found = axes.affine[:3, :3] / axes.voxel_size_mm
    np.testing.assert_allclose(found, -np.column_stack(UNTILTED[plane]), atol=1e-6)


@pytest.mark.parametrize("plane", UNTILTED)
def test_each_mapping_gives_an_untilted_slab_the_magnets_axes(data, plane):
    header = find_measurements(data / "twix/phantom_vb19.dat")[-1].header
    axes = find_pulseq_axes(header, None, plane)
    frame = axes.frame(Placement(np.column_stack(UNTILTED[plane]), np.zeros(3)))
    np.testing.assert_array_equal(frame.axes, np.column_stack([-R, A, -S]))
    assert bool(axes.warnings) == (plane == "COR")


def test_the_mapping_is_read_from_the_sequence(data, tmp_path):
    path = shutil.copy(data / "twix/phantom_sagittal.dat", tmp_path / "a.dat")
    text = (data / "twix/phantom_sagittal.seq").read_text().partition("[SIGNATURE]")[0]

    def mapped(name):
        stated = text.replace("[DEFINITIONS]", f"[DEFINITIONS]\nOrientationMapping {name}")
        (tmp_path / "a.seq").write_text(stated)
        return read(path)

    affine = mapped("SAG").slabs[0].echoes[0].grid.affine
    assert nibabel.aff2axcodes(affine) == ("L", "A", "I")
    assert "OrientationMapping OBLIQUE" in mapped("oblique").warnings[0]


def test_other_switches_of_the_interpreter_need_the_protocols_mode(data, tmp_path):
    file = Editable.of(data / "twix/phantom_3echo.dat").entries({"sWipMemBlock.alFree[4]": 1})
    file.text = file.text.replace(b"alFree[4]\t = \t2", b"alFree[4]\t = \t1")
    path, sequence = file.save(tmp_path / "a.dat"), data / "twix/phantom_3echo.seq"
    assert "sequence.orientation_mode" in read(path, sequence=sequence).warnings[0]
    for mode, side in ("xyz_in_tra", "L"), ("old_compat", "R"):
        scan = read(path, sequence=sequence, settings=SequenceSettings(orientation_mode=mode))
        assert nibabel.aff2axcodes(scan.slabs[0].echoes[0].grid.affine) == (side, "A", "I")
        assert scan.warnings == ()


def test_the_table_moves_the_image_but_not_the_grid_that_the_wave_sees(tmp_path):
    still = simulated(), reference_of(simulated())
    moved = [
        Editable.of(path).entries({"lScanRegionPosTra": -40}).save(tmp_path / path.name)
        for path in still
    ]
    np.testing.assert_array_equal(
        first_echo(moved[0]).grid.affine, first_echo(still[0]).grid.affine
    )
    for name, (scan, reference) in {"still": still, "moved": moved}.items():
        waveqsm.reconstruct(scan, reference=reference, output=tmp_path / name)
    before, after = (
        nibabel.load(next((tmp_path / name).rglob("*part-mag*.nii.gz"))).affine
        for name in ("still", "moved")
    )
    np.testing.assert_allclose((after - before)[:3], np.outer(-40 * S, [0, 0, 0, 1]), atol=1e-4)
