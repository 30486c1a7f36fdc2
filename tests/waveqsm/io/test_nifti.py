import gzip
import itertools

import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from waveqsm.io.nifti import (
    GridMismatchError,
    onto_grid,
    read_mask,
    read_stored,
    read_volume,
    write_volume,
)
from waveqsm.model.errors import InputError
from waveqsm.model.volume import Volume

VALUES = np.random.default_rng(0).normal(size=(5, 6, 19)).astype(np.float32)
OBLIQUE = nibabel.affines.from_matvec(
    Rotation.from_euler("xyz", [20, -10, 5], degrees=True).as_matrix() * [-1, 1.5, 2], [9, -7, 3]
)


def saved(path, image):
    nibabel.save(image, path)
    return path


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize("shape", [(5, 6, 19), (5, 6, 19, 3), (5, 6, 1, 3, 2)])
def test_nibabel_reads_what_we_write(tmp_path, name, shape):
    values = np.random.default_rng(1).normal(size=shape).astype(np.float32)
    write_volume(tmp_path / name, Volume(values, OBLIQUE))
    image = nibabel.load(tmp_path / name)
    np.testing.assert_array_equal(image.get_fdata(), values)
    np.testing.assert_allclose(image.get_sform(), OBLIQUE, atol=1e-5)
    np.testing.assert_allclose(image.get_qform(), OBLIQUE, atol=1e-5)
    np.testing.assert_array_equal(read_volume(tmp_path / name).data, values)


def test_we_read_the_real_files_as_nibabel_does(data):
    for path in [*data.glob("images/*/*.nii"), data / "wave/sample/truth/brain.nii.gz"]:
        image, volume = nibabel.load(path), read_volume(path)
        np.testing.assert_allclose(volume.data, image.get_fdata(dtype=np.float32), rtol=1e-6)
        np.testing.assert_allclose(volume.affine, image.affine)


@pytest.mark.parametrize(
    ("name", "kind", "byte_order"),
    [
        ("a.nii.gz", nibabel.Nifti2Image, "<"),
        ("a.nii", nibabel.Nifti1Image, ">"),
        ("a.img", nibabel.Nifti1Pair, "<"),
    ],
)
def test_every_dialect_gives_the_same_volume(tmp_path, name, kind, byte_order):
    image = kind(VALUES[..., None], OBLIQUE, kind.header_class(endianness=byte_order))
    volume = read_volume(saved(tmp_path / name, image))
    assert volume.data.dtype == np.float32
    np.testing.assert_array_equal(volume.data, VALUES)
    np.testing.assert_allclose(volume.affine, OBLIQUE, atol=1e-5)


def test_compression_is_told_from_the_content(tmp_path):
    plain = nibabel.Nifti1Image(VALUES, OBLIQUE).to_bytes()
    for name, content in [("a.nii", gzip.compress(plain)), ("b.nii.gz", plain)]:
        (tmp_path / name).write_bytes(content)
        np.testing.assert_array_equal(read_volume(tmp_path / name).data, VALUES)


@pytest.mark.parametrize(("unit", "per_mm"), [("meter", 1e-3), ("micron", 1e3), ("meter", 1)])
def test_lengths_come_back_in_millimetres(tmp_path, unit, per_mm):
    image = nibabel.Nifti1Image(VALUES, np.diag([per_mm] * 3 + [1]) @ OBLIQUE)
    image.header.set_xyzt_units(unit)
    stored = read_stored(saved(tmp_path / "a.nii", image))
    np.testing.assert_allclose(stored.affine, OBLIQUE, atol=1e-5)
    assert bool(stored.warnings) == (per_mm == 1)


@pytest.mark.parametrize("sform_code", [0, 1])
def test_the_qform_serves_where_the_sform_is_missing_or_empty(tmp_path, sform_code):
    image = nibabel.Nifti1Image(VALUES, None)
    image.header.set_qform(OBLIQUE, code=1)
    image.header["sform_code"] = sform_code
    volume = read_volume(saved(tmp_path / "a.nii", image))
    np.testing.assert_allclose(volume.affine, OBLIQUE, atol=1e-5)


def test_a_missing_or_ambiguous_orientation_is_stated(tmp_path):
    image = nibabel.Nifti1Image(VALUES, None)
    image.header.set_zooms((1, 2, 3))
    stored = read_stored(saved(tmp_path / "a.nii", image))
    np.testing.assert_array_equal(np.abs(stored.affine[:3, :3]), np.diag([1, 2, 3]))
    assert "no orientation" in stored.warnings[0]
    image.set_qform(OBLIQUE, code=1)
    image.set_sform(np.eye(4), code=2)
    assert "disagree" in read_stored(saved(tmp_path / "b.nii", image)).warnings[0]


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize("kept", [0, 100, 1000, -4])
def test_a_truncated_file_is_refused_by_name(tmp_path, name, kept):
    path = saved(tmp_path / name, nibabel.Nifti1Image(VALUES, OBLIQUE))
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=f"{name}.*Copy or convert it again"):
        read_volume(path)


def test_complex_data_are_not_cut_to_their_real_part(tmp_path):
    path = saved(tmp_path / "a.nii", nibabel.Nifti1Image(VALUES * 1j, OBLIQUE))
    with pytest.raises(InputError, match="complex"):
        read_volume(path)


INSIDE = VALUES > 0


@pytest.mark.parametrize(
    "stored",
    [
        INSIDE * 255,
        INSIDE * np.arange(1, 20),
        np.where(INSIDE, 1, np.nan),
        np.where(INSIDE, 0.8, 0.1),
        INSIDE[..., None],
        np.stack([INSIDE, VALUES > 1], axis=-1),
    ],
    ids=["255", "labels", "NaN", "fractions", "one volume", "a mask an echo"],
)
def test_every_spelling_of_a_mask_gives_the_mask(tmp_path, stored):
    path = saved(tmp_path / "a.nii", nibabel.Nifti1Image(stored.astype(np.float32), OBLIQUE))
    np.testing.assert_array_equal(read_mask(path).data, INSIDE, strict=True)


def test_an_empty_mask_is_refused(tmp_path):
    with pytest.raises(InputError, match="empty"):
        read_mask(saved(tmp_path / "a.nii", nibabel.Nifti1Image(0 * VALUES, OBLIQUE)))


def test_all_48_storage_orders_come_back_exactly():
    values = np.stack([VALUES, -VALUES], axis=-1)
    for order in itertools.permutations(range(3)):
        for signs in itertools.product([1, -1], repeat=3):
            other = nibabel.Nifti1Image(values, OBLIQUE).as_reoriented(np.c_[order, signs])
            volume = onto_grid(Volume(other.get_fdata(), other.affine), VALUES.shape, OBLIQUE)
            np.testing.assert_array_equal(volume.data, values)


@pytest.mark.parametrize(
    ("values", "change"),
    [
        (VALUES[1:], np.eye(4)),
        (VALUES, np.diag([1, 1, 1.02, 1])),
        (VALUES, nibabel.affines.from_matvec(np.eye(3), [0.5, 0, 0])),
        (VALUES, np.diag([-1, 1, 1, 1])),
    ],
    ids=["cropped", "stretched", "shifted", "mirrored"],
)
def test_another_grid_is_refused(values, change):
    with pytest.raises(GridMismatchError, match="different grid"):
        onto_grid(Volume(values, OBLIQUE @ change), VALUES.shape, OBLIQUE)
