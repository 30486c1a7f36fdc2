import gzip
import json
import shutil

import nibabel
import numpy as np
import pytest

import waveqsm
from tests.sessions import ANNA, BORIS, command, map_in, simulate_session, stages_redone, stored
from waveqsm.studies.scoring import score_magnitude, score_map

ONE_POSITION = {"head_rotations_deg": ((0, 0, 0),)}


def test_the_independent_sample_maps_with_the_right_sign_and_scale(data, tmp_path):
    sample = data / "wave" / "sample"
    (output,) = waveqsm.run(sample, protocol=sample / "protocol.toml", output=tmp_path)
    nrmse_percent, slope = score_map(output.map, sample / "truth")
    assert nrmse_percent <= 53
    assert 0.65 <= slope <= 1.05
    assert score_magnitude(output.magnitudes[0], sample / "truth") <= 4.5
    assert output.warnings == ()


def test_the_sidecar_has_the_settings_that_nobody_gave(unbroken):
    sidecar = json.loads((unbroken / "sub-01/anat/sub-01_Chimap.json").read_text())
    assert sidecar["Units"] == "ppm"
    assert sidecar["Settings"]["phase"]["background"] == "vsharp"
    assert sidecar["MethodSettings"]["damping"] > 0
    assert sidecar["OrientationWeights"] == [1, 1]
    first, second = np.array(sidecar["B0Directions"])
    assert np.degrees(np.arccos(first @ second)) == pytest.approx(16, abs=1)


def test_equal_weights_need_only_a_new_inversion(scans, finished):
    before, settings = stored(finished), {"weigh_orientations": False}
    waveqsm.run(scans, protocol=scans / "protocol.toml", settings=settings, output=finished)
    assert stages_redone(finished, before) == ["map", "outputs"]


def test_the_first_file_given_sets_the_grid(scans, finished):
    files = [scans / "ori-2.dat", scans / "ori-1.dat"]
    (output,) = waveqsm.run(files, protocol=scans / "protocol.toml", output=finished)
    ours, first, second = (
        nibabel.load(path).get_fdata() > 0
        for path in [output.mask, *sorted(finished.rglob("*desc-brain_mask.nii.gz"))]
    )
    assert (ours ^ second).sum() < (ours ^ first).sum()
    assert "_run-2_" in output.magnitudes[0].name


def test_a_second_subject_does_not_overwrite_the_first(finished, expected, tmp_path):
    other = simulate_session(tmp_path / "other", identity=BORIS, seed=1, **ONE_POSITION)
    (output,) = waveqsm.run(other, protocol=other / "protocol.toml", output=finished)
    assert output.label == "sub-02"
    np.testing.assert_array_equal(map_in(finished), expected)
    index = (finished / "report.html").read_text()
    assert "sub-01_report.html" in index
    assert "sub-02_report.html" in index


def test_labels_give_a_table_and_a_region_gives_the_zero(scans, finished, tmp_path):
    labels = nibabel.load(scans / "truth/labels.nii.gz")
    numbers, counts = np.unique(labels.get_fdata()[labels.get_fdata() > 0], return_counts=True)
    largest = numbers[counts.argmax()]
    region = nibabel.Nifti1Image((labels.get_fdata() == largest).astype("u1"), labels.affine)
    nibabel.save(region, tmp_path / "zero.nii")
    protocol = tmp_path / "protocol.toml"
    text = (scans / "protocol.toml").read_text() + '\n[phase]\nreference_region = "zero.nii"\n'
    protocol.write_text(text)
    waveqsm.run(scans, protocol=protocol, labels=labels.get_filename(), output=finished)
    table = np.genfromtxt(finished / "sub-01/anat/sub-01_regions.tsv", names=True)
    assert table["mean_ppm"][table["label"] == largest] == pytest.approx(0, abs=1e-5)
    assert np.abs(table["mean_ppm"]).max() > 0.01


def test_the_patient_is_named_nowhere_but_in_dicom(tmp_path):
    scans = simulate_session(tmp_path / "Quixotte", scan_name="Annabel <b>", **ONE_POSITION)
    for path in list(scans.glob("*.dat")):
        path.rename(scans / path.name.replace("ori-1", "<i>quixotte PID-778899"))
    folder = tmp_path / "out"
    done = command("run", scans, "-p", scans / "protocol.toml", "--dicom", "-o", folder)
    assert done.returncode == 0, done.stderr
    assert "<i>*** ***.dat with reference" in done.stdout
    assert "<i>***" not in (folder / "report.html").read_text()

    texts = {"terminal": (done.stdout + done.stderr).encode()}
    for path in filter(lambda path: path.is_file(), folder.rglob("*")):
        content = path.read_bytes()
        content = gzip.decompress(content) if path.suffix == ".gz" else content
        texts[path.name] = str(path.relative_to(folder)).encode() + content
    for word in ("quixotte", "annabel", ANNA.patient_id.lower(), ANNA.birth_date):
        named_in = {name[-4:] for name, text in texts.items() if word.encode() in text.lower()}
        assert named_in == {".dcm"}


def test_a_failed_run_has_a_page_and_no_images(scans, tmp_path):
    broken = shutil.copytree(scans, tmp_path / "broken")
    cut = broken / "Quixotte.dat"
    cut.write_bytes((scans / "ori-2.dat").read_bytes()[:-100_000])
    with pytest.raises(waveqsm.InputError, match=r"Quixotte\.dat .*trunc"):
        waveqsm.run(cut, protocol=scans / "protocol.toml", output=tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    assert "truncated" in page
    assert "Quixotte" not in page + (tmp_path / "out/logs/waveqsm.log").read_text()
    assert not stored(tmp_path / "out")
    assert not list((tmp_path / "out").rglob("*.nii.gz"))


def test_a_failure_keeps_the_earlier_report(scans, finished):
    with pytest.raises(waveqsm.InputError, match="wave"):
        waveqsm.run(scans, output=finished)
    assert "sub-01_report.html" in (finished / "report.html").read_text()
    waveqsm.run(scans, protocol=scans / "protocol.toml", output=finished)
    assert (finished / "report.html").read_text() == (finished / "sub-01_report.html").read_text()


def test_a_refused_reconstruction_leaves_no_folder(scans, tmp_path):
    with pytest.raises(waveqsm.InputError, match=r"ori-1\.dat.*wave"):
        waveqsm.reconstruct(scans / "ori-1.dat", output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_one_mask_is_not_put_on_two_heads(scans, tmp_path):
    other = simulate_session(tmp_path / "other", identity=BORIS, **ONE_POSITION)
    options = {"protocol": scans / "protocol.toml", "mask": scans / "truth/brain.nii.gz"}
    with pytest.raises(waveqsm.InputError, match="one head only"):
        waveqsm.run([scans, other], output=tmp_path / "out", **options)


def test_another_bids_data_set_is_not_written_into(scans, tmp_path):
    (tmp_path / "dataset_description.json").write_text('{"Name": "study"}')
    with pytest.raises(waveqsm.InputError, match="did not write"):
        waveqsm.run(scans, output=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["dataset_description.json"]
