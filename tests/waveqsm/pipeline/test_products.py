import json
import shutil

import nibabel
import numpy as np
import pydicom
import pytest

import waveqsm
from tests.sessions import stages_redone, stored
from tests.waveqsm.phase.mni_heads import aal, pallidus_errors_mm
from waveqsm.io.nifti import read_volume, write_volume
from waveqsm.io.tables import read_table
from waveqsm.model.volume import Volume


def test_swi_reaches_files_dicom_and_report_and_leaves_with_its_flag(scans, finished):
    before, anat = stored(finished), finished / "sub-01/anat"
    options = {"protocol": scans / "protocol.toml", "output": finished}
    (output,) = waveqsm.run(scans, swi=True, dicom=True, **options)
    assert stages_redone(finished, before) == ["outputs", "swi"]
    assert "Minimum-intensity projection" in output.report.read_text()
    for name in ("swi", "minIP"):
        series = [pydicom.dcmread(path) for path in finished.glob(f"dicom/*/*-{name.lower()}/*")]
        volume = read_volume(anat / f"sub-01_{name}.nii.gz").data
        assert sum(one.pixel_array.sum() for one in series) == np.rint(volume).sum(dtype=float)
    waveqsm.run(scans, **options)
    assert not [*anat.glob("*_swi.*"), *anat.glob("*_minIP.*")]


def test_one_echo_gives_no_csf_reference_and_says_so(scans, finished):
    options = {"protocol": scans / "protocol.toml", "output": finished, "method": "tkd"}
    (output,) = waveqsm.run(scans, settings={"phase.reference": "csf"}, **options)
    assert any("No ventricles were found" in text for text in output.warnings)
    sidecar = json.loads((finished / "sub-01/anat/sub-01_Chimap.json").read_text())
    assert sidecar["Reference"] == "whole-brain mean"


def test_an_atlas_that_cannot_be_used_is_refused_before_any_work(scans, tmp_path, monkeypatch):
    elsewhere, out = tmp_path / "elsewhere.nii", tmp_path / "out"
    write_volume(elsewhere, Volume(np.ones((40, 40, 40), np.int32), np.diag([4.0, 4, 4, 1])))
    with pytest.raises(waveqsm.InputError, match="not in MNI space"):
        waveqsm.run(scans, atlas=elsewhere, output=out)
    with pytest.raises(waveqsm.InputError, match="Both an atlas and labels"):
        waveqsm.run(scans, atlas=elsewhere, labels=elsewhere, output=out)
    monkeypatch.setattr("waveqsm.io.template.find_spec", lambda name: None)
    with pytest.raises(waveqsm.InputError, match="the extra `atlas`"):
        waveqsm.run(scans, atlas=elsewhere, output=out)
    assert not out.exists()


def test_a_real_head_gets_its_pallidus_its_csf_reference_and_dark_veins(data, tmp_path):
    """The head is taken at half its resolution in the plane, for speed."""
    for path in (data / "images/ge_head").glob("gre_e[159]_*.nii.gz"):
        nibabel.load(path).slicer[::2, ::2].to_filename(tmp_path / path.name)
        shutil.copy(str(path).replace(".nii.gz", ".json"), tmp_path)
    output = waveqsm.qsm(
        real=sorted(tmp_path.glob("*_real.nii.gz")),
        imaginary=sorted(tmp_path.glob("*_imaginary.nii.gz")),
        atlas=aal(),
        swi=True,
        settings={"phase.reference": "csf"},
        output=tmp_path / "out",
    )
    anat = output.map.parent
    chi, labels, csf, swi = (
        read_volume(anat / f"sub-01_{name}.nii.gz")
        for name in ("Chimap", "dseg", "label-CSF_mask", "swi")
    )
    assert output.warnings == ()
    assert max(pallidus_errors_mm(labels, read_volume(data / "images/ge_head_pallidus.nii.gz"))) < 4

    rows = read_table(anat / "sub-01_regions.tsv")
    assert " ".join(rows[0]) == (
        "label voxels volume_ml mean_ppm median_ppm sd_ppm name whole_volume_ml"
    )
    highest = sorted(rows, key=lambda row: float(row["mean_ppm"]))[-2:]
    assert {row["name"] for row in highest} == {"Pallidum_L", "Pallidum_R"}

    assert json.loads((anat / "sub-01_Chimap.json").read_text())["Reference"] == "ventricular CSF"
    assert chi.data[csf.data > 0].mean() == pytest.approx(0, abs=1e-6)

    # Veins and iron are told by their decay, which knows nothing of the phase's sign.
    r2star = read_volume(anat / "sub-01_run-1_R2starmap.nii.gz").data
    deep = np.isin(labels.data, range(71, 79))
    assert np.median(swi.data[deep & (r2star > 40)]) < 0.6 * np.median(
        swi.data[deep & (r2star < 20)]
    )
