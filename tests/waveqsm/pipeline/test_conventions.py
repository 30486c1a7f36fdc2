"""The phase's sign and B0's direction, from the input files to every output."""

import json
from functools import cache

import nibabel
import numpy as np
import pytest
from nibabel.orientations import axcodes2ornt, ornt_transform

import waveqsm
from tests.waveqsm.phase.heads import head, scan
from waveqsm.io.nifti import onto_grid, read_volume
from waveqsm.io.protocol import load_protocol, write_protocol
from waveqsm.training.site import site_heads

TIMES_MS = (10, 22)
NOSE_FIRST = np.array([[1, 0, 0, 0], [0, 0, 1, 0], [0, -1, 0, 0], [0, 0, 0, 1]])


@cache
def image(turn_deg=0):
    return scan(head((4, 4, 4), turn_deg=(turn_deg, 0, 0)), TIMES_MS, snr=100)


def write_scan(folder, run=1, turn_deg=0, vendor="Siemens", sign=1, frame=None, order=None):
    """Write BIDS files. `frame` relabels the affine's axes, and `order` is the storage order."""
    anat, scanned = folder / "sub-1/anat", image(turn_deg)
    anat.mkdir(parents=True, exist_ok=True)
    (folder / "dataset_description.json").write_text("{}")
    affine = scanned.affine if frame is None else frame @ scanned.affine
    for number, (echo, time_s) in enumerate(zip(scanned.echoes, scanned.echo_times_s, strict=True)):
        for part, values in [("mag", abs(echo)), ("phase", sign * np.angle(echo))]:
            path = anat / f"sub-1_run-{run}_echo-{number + 1}_part-{part}_MEGRE.nii"
            file = nibabel.Nifti1Image(values, affine)
            if order:
                stored = nibabel.io_orientation(affine)
                file = file.as_reoriented(ornt_transform(stored, axcodes2ornt(order)))
            file.header.set_xyzt_units("mm")
            file.to_filename(path)
            about = {"EchoTime": time_s, "MagneticFieldStrength": 3, "Manufacturer": vendor}
            path.with_suffix(".json").write_text(json.dumps(about))
    return folder


def run(folder, phase_keys="", **options):
    (folder / "protocol.toml").write_text(f"[phase]\n{phase_keys}\n")
    protocol, output = folder / "protocol.toml", folder.with_name(f"{folder.name}-out")
    return waveqsm.run(folder, protocol=protocol, output=output, **options)[0]


def sidecar(output):
    return json.loads(output.map.with_name("sub-1_Chimap.json").read_text())


def assert_same(output, expected, ending):
    paths = sorted(output.map.parent.glob(f"*{ending}.nii.gz"))
    assert paths
    for path in paths:
        found, wanted = read_volume(path).data, read_volume(expected.map.with_name(path.name)).data
        assert np.linalg.norm(found - wanted) < 0.02 * np.linalg.norm(wanted)


@pytest.fixture(scope="module")
def siemens(tmp_path_factory):
    return run(write_scan(write_scan(tmp_path_factory.mktemp("siemens")), 2, 15))


def test_the_sign_from_the_data_reaches_every_output_of_every_position(siemens, tmp_path):
    for number, turn_deg in [(1, 0), (2, 15)]:
        write_scan(tmp_path / "in", number, turn_deg, vendor="GE", sign=-1)
    output = run(tmp_path / "in")
    for ending in "Chimap", "tissue_field", "part-phase_MEGRE":
        assert_same(output, siemens, ending)
    (note,) = (text for text in output.notes if "was negated" in text)
    assert output.warnings == siemens.warnings
    assert sidecar(output)["PhaseNegated"]
    assert note in sidecar(output)["Notes"]
    assert note in (tmp_path / "in-out/logs/waveqsm.log").read_text()
    assert "the phase was negated" in output.report.read_text()


def test_the_users_flip_sign_wins_in_a_folder_that_has_been_run_before(tmp_path):
    folder = write_scan(tmp_path / "in", vendor="GE", sign=-1)
    from_data = run(folder)
    chi, phase = read_volume(from_data.map).data, read_volume(from_data.phases[0]).data
    for setting, factor in [("false", -1), ("true", 1)]:
        output = run(folder, f"flip_sign = {setting}")
        np.testing.assert_allclose(read_volume(output.map).data, factor * chi, atol=2e-3)
        np.testing.assert_allclose(read_volume(output.phases[0]).data, factor * phase, atol=1e-5)
        assert not any("sign" in note for note in output.notes)
        assert ("Do not trust" in output.report.read_text()) == (factor < 0)


def test_siemens_images_are_never_negated_unasked(tmp_path):
    output = run(write_scan(tmp_path / "in", sign=-1))
    assert not sidecar(output)["PhaseNegated"]
    assert any(text.startswith("Sign:") and "flip_sign" in text for text in output.warnings)


@pytest.mark.parametrize(
    ("keys", "flip_sign"), [("", None), ("flip_sign = false", False), ("flip_sign = true", True)]
)
def test_a_protocol_keeps_its_meaning_when_it_is_written_out(tmp_path, keys, flip_sign):
    path = tmp_path / "protocol.toml"
    path.write_text(f"[phase]\nb0_direction = [0, 1, 0]\n{keys}")
    write_protocol(path, load_protocol(path))
    assert load_protocol(path).phase.flip_sign is flip_sign
    assert load_protocol(path).phase.b0_direction == (0, 1, 0)


def test_a_real_ge_head_has_a_bright_pallidus_with_no_option(data, tmp_path):
    (output,) = waveqsm.run(data / "images/ge_head", output=tmp_path)
    chi, pallidus = read_volume(output.map), read_volume(data / "images/ge_head_pallidus.nii.gz")
    assert chi.data[onto_grid(pallidus, chi.data.shape, chi.affine).data > 0].mean() > 0.05
    assert "Do not trust" not in output.report.read_text()


def test_a_real_coarse_siemens_head_is_not_advised_the_wrong_sign(data, tmp_path):
    (output,) = waveqsm.run(data / "images/xa30_head_fieldmap", output=tmp_path)
    assert not any("flip_sign" in text for text in output.warnings)


def test_b0_is_given_in_the_first_scans_axes_and_reaches_pdf_poses_and_training(tmp_path):
    brain = head((4, 4, 4)).tissues.brain.astype(np.uint8)
    outputs, examples = [], []
    for name, frame, b0 in [("upright", np.eye(4), None), ("nose-first", NOSE_FIRST, (0, 0, 2))]:
        folder = write_scan(tmp_path / name, frame=frame)
        write_scan(folder, 2, 15, frame=frame, order="SRA")
        nibabel.Nifti1Image(brain, frame @ image().affine).to_filename(tmp_path / "mask.nii")
        keys = 'background = "pdf"'
        outputs.append(run(folder, keys, b0_direction=b0, mask=tmp_path / "mask.nii"))
        (session,) = site_heads([tmp_path / f"{name}-out"], "ndi")
        examples.append([one.start.b0_directions[0] for one in session.examples()])
    upright, nose_first = outputs
    assert_same(nose_first, upright, "run-1_desc-tissue_field")
    turned = (0, np.sin(np.radians(15)), np.cos(np.radians(15)))
    np.testing.assert_allclose(sidecar(nose_first)["B0Directions"], [(0, 0, 1), turned], atol=0.02)
    # Stored as S, R, A, the second scan has B0 along its first axis, or nose first along its third.
    np.testing.assert_allclose(np.abs(examples[1]), [(0, 0, 1), (0, 0, 1)], atol=1e-6)
    np.testing.assert_allclose(np.abs(examples[0]), [(0, 0, 1), (1, 0, 0)], atol=1e-6)


@pytest.mark.parametrize("given", [(0, 0, 0), (0, 1), (), (0, np.nan, 1), "0,1,0", 1])
def test_what_is_no_direction_is_refused_before_any_work(tmp_path, given):
    with pytest.raises(waveqsm.InputError, match="no direction for B0"):
        waveqsm.run(tmp_path, b0_direction=given, output=tmp_path / "out")
    assert not (tmp_path / "out").exists()
