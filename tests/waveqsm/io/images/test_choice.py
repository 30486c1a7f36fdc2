"""Each session is written as BIDS and as dcm2niix would, and must give the same choice."""

import itertools

import numpy as np
import pydicom
import pytest

from tests.waveqsm.io.images.head import coil_echoes
from tests.waveqsm.io.images.scanner import export_scan
from tests.waveqsm.io.images.spellings import save
from waveqsm.io.images import convert_dicom, find_bids, read_image
from waveqsm.model.errors import InputError
from waveqsm.model.progress import silent
from waveqsm.pipeline.folder import Folder
from waveqsm.pipeline.inputs import find_subjects
from waveqsm.protocol import Protocol


def write(folder, layout, number, name, mm=1, te=(5, 11, 17), coils=("",), parts="MP", **fields):
    """Write one scan. A flat folder has its magnitude as series `number`, and its phase next."""
    affine = np.diag([mm, mm, mm, 1.0])
    fields = {"ScanningSequence": "GR", "MRAcquisitionType": "3D"} | fields
    for part, (echo, time), coil in itertools.product(parts, enumerate(te, 1), coils):
        own = {"EchoTime": time / 1000, "ImageType": [part], "CoilString": coil}
        if layout == "bids":
            word = {"M": "mag", "P": "phase"}[part]
            scan = f"acq-{name}" + (coil and f"_coil-{coil}")
            stem = f"sub-1/anat/sub-1_{scan}_echo-{echo}_part-{word}_MEGRE"
        else:
            own["SeriesNumber"] = number + (part == "P")
            stem = f"{own['SeriesNumber']}_acq-{name}_c{coil}_e{echo}_{part}"
        save(folder / f"{stem}.nii", np.zeros((2, 2, 2)), affine, **own | fields)


def taken(subject):
    """Return the one acq- label that all the files of each orientation share."""
    labels = [
        {path.name.split("acq-")[1].split("_")[0] for path in files.images}
        for files in subject.orientations
    ]
    return [label for (label,) in labels]


@pytest.fixture(params=["bids", "flat"])
def layout(request):
    return request.param


LESSER = {
    "a coarse field map": ({}, {"mm": 4, "te": (4.92, 7.38)}),
    "a coarse field map beside one echo": ({"te": (20,)}, {"mm": 4, "te": (4.92, 7.38)}),
    "a coarse field map beside EPI": ({"ScanningSequence": "EP"}, {"mm": 4}),
    "finer SWI": ({}, {"mm": 0.5, "SeriesDescription": "Pha_Images"}),
    "one echo": ({}, {"te": (20,)}),
    "EPI": ({}, {"ScanningSequence": "EP"}),
    "2D": ({}, {"MRAcquisitionType": "2D"}),
    "a spin echo": ({}, {"ScanningSequence": "SE"}),
    "MP2RAGE": ({}, {"InversionTime": 3.2}),
    "an early inversion": ({"InversionTime": 3.2}, {"InversionTime": 0.7}),
    "combined coils": ({"coils": ("H1", "H2")}, {}),
}


@pytest.mark.parametrize("lesser", LESSER)
@pytest.mark.parametrize(("number", "name"), [(3, "a"), (9, "z")])
def test_a_lesser_scan_is_left_out_with_a_note(tmp_path, layout, lesser, number, name):
    write(tmp_path, layout, 5, "qsm", **LESSER[lesser][0])
    write(tmp_path, layout, number, name, **LESSER[lesser][1])
    (subject,) = find_bids(tmp_path)
    assert (taken(subject), subject.warnings) == (["qsm"], ())
    assert sum("left out" in note for note in subject.notes) == 1


@pytest.mark.parametrize("other", [{"te": (6, 12, 17)}, {"mm": 1.2}, {"FlipAngle": 40}])
def test_only_alike_scans_are_orientations_and_the_advice_takes_another(tmp_path, layout, other):
    write(tmp_path, layout, 3, "a", **other)
    write(tmp_path, layout, 5, "b")
    write(tmp_path, layout, 7, "c")
    (subject,) = find_bids(tmp_path)
    assert taken(subject) == ["b", "c"]
    (warning,) = subject.warnings
    advised = warning.split("--scan ")[1].removesuffix(".")
    assert taken(*find_bids(tmp_path, [advised])) == ["a"]


def test_named_scans_are_joined_in_the_order_given_alike_or_not(tmp_path, layout):
    write(tmp_path, layout, 3, "a")
    write(tmp_path, layout, 5, "b", mm=2, SeriesDescription="Coarse GRE")
    names = ["acq-b", "acq-a"] if layout == "bids" else ["5", "4"]
    assert taken(*find_bids(tmp_path, names)) == ["b", "a"]
    assert taken(*find_bids(tmp_path, ["coarse gre"])) == ["b"]
    with pytest.raises(InputError, match=r"matches none.*2 x 2 x 2 mm; TE 5, 11, 17 ms"):
        find_bids(tmp_path, ["nothing"])


def test_a_phase_takes_the_magnitude_with_its_grid_and_echoes_not_the_nearest(tmp_path):
    write(tmp_path, "flat", 2, "qsm", parts="M")
    write(tmp_path, "flat", 7, "grid", parts="M", mm=2)
    write(tmp_path, "flat", 9, "echoes", parts="M", te=(4, 8, 12))
    write(tmp_path, "flat", 7, "qsm", parts="P")
    assert taken(*find_bids(tmp_path)) == ["qsm"]


def test_a_phase_without_magnitude_does_not_borrow_an_earlier_scans(tmp_path, layout):
    write(tmp_path, layout, 3, "a", AcquisitionTime="10:00:00.0")
    write(tmp_path, layout, 5, "b", parts="P", AcquisitionTime="10:06:00.0")
    (subject,) = find_bids(tmp_path)
    assert taken(subject) == ["a"]
    assert "other part is missing" in subject.warnings[0]


def test_echoes_exported_as_a_series_each_are_one_scan(tmp_path):
    for echo, time in enumerate((5, 11, 17), 1):
        write(tmp_path, "flat", 2 * echo, "qsm", te=(time,), EchoNumber=echo)
    ((files,),) = (subject.orientations for subject in find_bids(tmp_path))
    assert (len(files.magnitude), len(files.phase)) == (3, 3)


def test_a_damaged_scan_is_not_passed_over_for_a_lesser_one(tmp_path, layout):
    write(tmp_path, layout, 3, "a", mm=4)
    write(tmp_path, layout, 5, "qsm")
    for path in tmp_path.rglob("*qsm*.nii"):
        path.write_bytes(b"")
    with pytest.raises(InputError, match="acq-qsm"):
        read_image(*find_bids(tmp_path)[0].orientations)


def test_an_inversion_with_one_echo_is_refused_with_its_reason(tmp_path, layout):
    write(tmp_path, layout, 3, "a", te=(3,), InversionTime=2.7)
    with pytest.raises(InputError, match=r"follows an inversion.*waveqsm qsm"):
        raise find_bids(tmp_path)[0].fault


def test_dicom_coils_beside_their_combination_are_paired_with_each_other(tmp_path):
    coils = coil_echoes(2)[:, :, 16:19, :2]
    images = {"H1": coils[..., 0], "H2": coils[..., 1], "HEA;HEP": coils.sum(axis=-1)}
    for index, (name, z) in enumerate(images.items()):
        export_scan(tmp_path / "in" / str(index), z=z, number=5 if index < 2 else 15)
        for path in (tmp_path / "in" / str(index)).iterdir():
            image = pydicom.dcmread(path)
            image.private_block(0x0051, "SIEMENS MR HEADER", create=True).add_new(0x0F, "LO", name)
            image.SeriesNumber = {5: 5, 15: 6, 6: 7, 16: 8}[image.SeriesNumber]
            image.SOPInstanceUID += str(index)
            image.InstanceNumber += 100 * index
            image.save_as(path)
    for wanted, numbers in (((), "57"), (["8"], "68")):
        (subject,) = convert_dicom(tmp_path / "in", tmp_path / "scratch", wanted)
        (files,) = subject.orientations
        assert {path.name[len("series-")] for path in files.images} == set(numbers)
        assert read_image(files).uncombined == (not wanted)


def test_unlike_scans_in_a_folder_each_are_not_joined(tmp_path):
    z = coil_echoes(1)[:, :, 16:19, :, 0]
    export_scan(tmp_path / "one", z=z[..., :1])
    export_scan(tmp_path / "three", z=z, number=9)
    folders = [tmp_path / "one", tmp_path / "three"]
    (subject,) = find_subjects(folders, Protocol(), Folder(tmp_path / "out", silent))
    assert [source.size.echoes for source in subject.sources] == [3]
    assert "it has one echo" in subject.notes[0]
