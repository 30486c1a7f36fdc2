"""What a phase volume is: an echo, a difference of two, a coil or a repeat."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from tests.waveqsm.io.images.head import FIELD_T, TIMES_S, coil_echoes, echoes
from tests.waveqsm.io.images.scanner import export_scan, export_series
from tests.waveqsm.io.images.spellings import file_an_echo, integers, one_file
from waveqsm.io.images import ImageFiles, convert_dicom, find_bids, read_image
from waveqsm.model.errors import InputError

SIX_TIMES_S = (0.0025, 0.0055, 0.0085, 0.0115, 0.0145, 0.0175)
WHO = {"PatientName": "A^B", "PatientID": "1", "StudyInstanceUID": "1.2.3"}
THIN = echoes()[:, :, 16:20, :2]


def read_folder(folder):
    (subject,) = find_bids(folder)
    return read_image(*subject.orientations)


def test_the_real_siemens_scan_has_six_echoes(data):
    loaded = read_folder(data / "images/siemens_6echo")
    assert loaded.image.echo_times_s == pytest.approx(SIX_TIMES_S)
    assert (loaded.warnings, loaded.sign_known) == ((), True)


@pytest.mark.parametrize("echo", range(1, 7))
def test_each_real_echo_alone_has_its_own_time(data, echo):
    folder = data / "images/siemens_6echo"
    files = ImageFiles((folder / f"6_gre_e{echo}.nii.gz",), (folder / f"7_gre_e{echo}_ph.nii.gz",))
    loaded = read_image(files)
    assert loaded.image.echo_times_s == pytest.approx([SIX_TIMES_S[echo - 1]])
    assert loaded.warnings == ()


@pytest.mark.parametrize("name", ["siemens_fieldmap", "xa30_head_fieldmap"])
@pytest.mark.parametrize(
    "dropped",
    [(), ("EchoTime1", "EchoTime2"), ("SequenceName", "PulseSequenceDetails"), ("EchoTime",)],
)
def test_a_real_field_map_is_a_difference_with_less_in_its_sidecar(data, tmp_path, name, dropped):
    for path in (data / "images" / name).iterdir():
        shutil.copyfile(path, tmp_path / path.name)
    (sidecar,) = tmp_path.glob("*_ph.json")
    fields = json.loads(sidecar.read_text())
    sidecar.write_text(json.dumps({key: fields[key] for key in fields.keys() - set(dropped)}))
    assert read_folder(tmp_path).image.echo_times_s == pytest.approx([0.00246])


def test_a_lone_second_echo_of_an_unnamed_sequence_is_an_echo_with_a_warning(tmp_path):
    files = file_an_echo(tmp_path, EchoTime1=TIMES_S[0], EchoTime2=TIMES_S[1])
    assert read_image(files).warnings == ()
    loaded = read_image(ImageFiles(files.magnitude[1:2], files.phase[1:2]))
    assert loaded.image.echo_times_s == TIMES_S[1:2]
    assert "phasediff" in loaded.warnings[0]


def test_a_dicom_field_map_is_known_by_its_sequence(tmp_path):
    tags = WHO | {"SequenceName": "*fm2d2r"}
    export_series(tmp_path / "in", np.abs(THIN), "M", 5, **tags)
    export_series(tmp_path / "in", integers(0, 4096)(THIN[..., :1]), "P", 6, **tags)
    (subject,) = convert_dicom(tmp_path / "in", tmp_path / "scratch")
    assert read_image(*subject.orientations).image.echo_times_s == pytest.approx([0.005])


def test_dicom_echoes_with_the_protocols_two_times_stay_echoes(tmp_path):
    export_scan(tmp_path / "in", z=THIN)
    (subject,) = convert_dicom(tmp_path / "in", tmp_path / "scratch")
    for sidecar in (tmp_path / "scratch").rglob("*_ph.json"):  # as from Siemens' private header
        fields = json.loads(sidecar.read_text())
        sidecar.write_text(json.dumps(fields | {"EchoTime1": 0.004, "EchoTime2": 0.009}))
    assert read_image(*subject.orientations).image.echo_times_s == pytest.approx(TIMES_S[:2])


def test_filtered_swi_phase_in_dicom_is_warned_of_and_its_description_is_not_kept(tmp_path):
    export_series(tmp_path / "in", np.abs(THIN), "M", 5, **WHO, SeriesDescription="Mag_Images")
    phase = integers(0, 4096)(THIN)
    export_series(tmp_path / "in", phase, "P", 6, **WHO, SeriesDescription="Erika Pha_Images")
    (subject,) = convert_dicom(tmp_path / "in", tmp_path / "scratch")
    assert "high-pass filtered" in " ".join(read_image(*subject.orientations).warnings)
    assert not any("Erika" in path.read_text() for path in tmp_path.glob("scratch/*/*.json"))


def repeats(drift_rad=0.7):
    noise = np.random.default_rng(1).normal(0, 20, (2, *echoes().shape, 4))
    return echoes()[..., None] * np.exp(1j * drift_rad * np.arange(4)) + noise[0] + 1j * noise[1]


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("sequence", ["EP", "GR"])
def test_four_drifting_repeats_halve_the_noise(tmp_path, count, sequence):
    files = file_an_echo(tmp_path, z=repeats(), ScanningSequence=sequence)
    loaded = read_image(ImageFiles(files.magnitude[:count], files.phase[:count]))
    error = np.moveaxis(loaded.image.echoes, 0, -1) - echoes()[..., :count]
    assert error.real.std() == pytest.approx(10, rel=0.03)
    assert "4 volumes" in (loaded.notes if sequence == "EP" else loaded.warnings)[0]


def test_repeats_that_disagree_in_phase_are_warned_of(tmp_path):
    ramp = np.linspace(-1, 1, echoes().shape[0]).reshape(-1, 1, 1, 1, 1) * np.arange(4)
    files = file_an_echo(tmp_path, z=repeats() * np.exp(1j * ramp), ScanningSequence="EP")
    assert "disagree in phase" in read_image(files).warnings[0]


def test_an_epis_coils_are_not_repeats(tmp_path):
    assert read_image(file_an_echo(tmp_path, z=coil_echoes(4), ScanningSequence="EP")).uncombined


def test_the_coils_of_one_echo_may_share_a_file_as_dcm2niix_stacks_them(tmp_path):
    files = file_an_echo(tmp_path, z=coil_echoes(4))
    loaded = read_image(ImageFiles(files.magnitude[:1], files.phase[:1]))
    assert (loaded.image.echoes.shape[:2], loaded.warnings) == ((4, 1), ())


def test_echoes_that_do_not_decay_are_not_repeats(tmp_path):
    files = one_file(tmp_path, z=np.abs(echoes()[..., :1]) * np.exp(1j * np.angle(echoes())))
    with pytest.raises(InputError, match="do not match"):
        read_image(replace(files, echo_times_s=(0.004,), field_strength_t=FIELD_T))
