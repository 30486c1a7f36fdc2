"""From each kind of input, through the public API, to the map."""

import json

import numpy as np
import pytest

import waveqsm
from tests.waveqsm.io.images import head
from tests.waveqsm.io.images.scanner import export_scan
from tests.waveqsm.io.images.spellings import SAGITTAL, SPELLINGS, file_an_echo, one_file, save
from waveqsm.io.nifti import onto_grid, read_mask, read_volume


def qsm(files, output, **options):
    return waveqsm.qsm(
        magnitude=files.magnitude,
        phase=files.phase,
        real=files.real,
        imaginary=files.imaginary,
        te_ms=[1000 * time for time in files.echo_times_s],
        b0_t=files.field_strength_t,
        output=output,
        **options,
    )


def on_the_heads_grid(output):
    return onto_grid(read_volume(output.map), head.SHAPE, head.AFFINE).data


def recovered_fractions(output):
    """Return the map's mean in the core of each sphere, over the true value."""
    chi = read_volume(output.map)
    ras = head.positions(chi.data.shape, chi.affine)
    return [
        chi.data[np.linalg.norm(ras - centre, axis=-1) < 0.7 * radius].mean() / ppm
        for centre, radius, ppm in head.SPHERES
    ]


def assert_shows_the_spheres(output):
    """The field holds the scale. The map's damping shrinks spheres this coarse by up to half."""
    field = read_volume(next(output.map.parent.glob("*tissue_field.nii.gz")))
    ras, known = head.positions(field.data.shape, field.affine), field.data != 0
    truth = sum(head.sphere_field_ppm(ras, *sphere) for sphere in head.SPHERES)
    assert np.polyfit(truth[known], field.data[known], 1)[0] == pytest.approx(1, abs=0.12)
    assert all(0.4 < fraction < 1.1 for fraction in recovered_fractions(output))


def difference(chi, reference):
    return np.linalg.norm(chi - reference) / np.linalg.norm(reference)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    return qsm(one_file(folder), folder / "out")


def test_an_oblique_head_of_odd_size_gives_its_spheres_in_place_sign_and_scale(clean):
    assert_shows_the_spheres(clean)


@pytest.mark.parametrize(
    "spelling",
    [
        ".nii.gz",
        "0..4095",
        "-4096..4094",
        "right slope",
        "wrong slope on radians",
        "sagittal",
        "coronal",
        "NaNs",
        "byte-order mark",
        "real and imaginary",
    ],
)
def test_every_spelling_gives_the_clean_map(tmp_path, clean, spelling):
    output = qsm(SPELLINGS[spelling](tmp_path), tmp_path / "out")
    assert difference(on_the_heads_grid(output), on_the_heads_grid(clean)) < 0.02


def test_a_dicom_folder_gives_the_clean_map_and_gets_it_back_as_dicom(tmp_path, clean):
    export_scan(tmp_path / "in")
    (output,) = waveqsm.run(tmp_path / "in", output=tmp_path / "out", dicom=True)
    assert difference(on_the_heads_grid(output), on_the_heads_grid(clean)) < 0.02
    files = [path for path in (tmp_path / "out").rglob("*") if path.is_file()]
    named = {path.suffix for path in files if b"Erika" in bytes(path) + path.read_bytes()}
    assert named == {".dcm"}


def test_the_scan_that_is_named_is_the_one_mapped(tmp_path, clean):
    file_an_echo(
        tmp_path / "in", name="sub-1_acq-a", z=head.echoes().conj(), Manufacturer="Siemens"
    )
    file_an_echo(tmp_path / "in", name="sub-1_acq-b", Manufacturer="Siemens", FlipAngle=20)
    (output,) = waveqsm.run(tmp_path / "in", scans="acq-b", output=tmp_path / "out")
    assert difference(on_the_heads_grid(output), on_the_heads_grid(clean)) < 0.02
    assert len(list((tmp_path / "out").rglob("*tissue_field.nii.gz"))) == 1


def test_thick_slices_give_the_spheres(tmp_path):
    shape, voxel_mm = (57, 65, 23), (2.5, 2.5, 5.5)
    z, affine = head.echoes(shape, voxel_mm), head.grid(shape, voxel_mm)
    output = waveqsm.qsm(
        magnitude=save(tmp_path / "a.nii", np.abs(z), affine),
        phase=save(tmp_path / "b.nii", np.angle(z), affine),
        te_ms=head.TIMES_MS,
        b0_t=head.FIELD_T,
        output=tmp_path / "out",
    )
    assert_shows_the_spheres(output)


def test_uncombined_coils_give_the_spheres(tmp_path, clean):
    output = qsm(one_file(tmp_path, z=head.coil_echoes(4)), tmp_path / "out")
    assert recovered_fractions(output) == pytest.approx(recovered_fractions(clean), abs=0.05)


def test_a_4d_mask_with_nans_in_another_axis_order_is_the_mask(tmp_path):
    inside = np.linalg.norm(head.positions(), axis=-1) < 45
    stored = np.stack([np.where(inside, 1, np.nan)] * 3, axis=-1)
    mask = save(tmp_path / "mask.nii.gz", stored, order=SAGITTAL)
    qsm(one_file(tmp_path), tmp_path / "out", mask=mask)
    (used,) = (tmp_path / "out").rglob("*brain_mask.nii.gz")
    np.testing.assert_array_equal(read_mask(used).data, inside)


def test_the_real_crop_shows_paramagnetic_veins_and_states_its_repair(data, tmp_path):
    folder = data / "images/crop_3echo"
    output = waveqsm.qsm(
        magnitude=folder / "Mag.nii",
        phase=folder / "Phase.nii",
        te_ms=(4, 8, 12),
        b0_t=7,
        output=tmp_path,
    )
    chi, inside = read_volume(output.map).data, read_mask(output.mask).data
    magnitude = read_volume(folder / "Mag.nii").data
    left = magnitude[..., -1] / magnitude[..., 0]
    veins = inside & (left < np.percentile(left[inside], 0.3))  # where the signal decays fastest
    assert inside.mean() > 0.5
    assert chi[inside].std() < chi[veins].mean() < 0.5
    (sidecar,) = tmp_path.rglob("*_Chimap.json")
    assert "taken as -pi to pi" in " ".join(json.loads(sidecar.read_text())["Notes"])


def test_the_real_field_map_of_a_uniform_phantom_gives_a_flat_map(data, tmp_path):
    (output,) = waveqsm.run(data / "images/siemens_fieldmap", output=tmp_path)
    chi, inside = read_volume(output.map).data, read_mask(output.mask).data
    assert inside.sum() > 10_000
    assert np.median(np.abs(chi[inside])) < 0.02
