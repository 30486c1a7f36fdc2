"""What cannot give a right image is refused, with the file's name and the cause."""

import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.waveqsm.io.twix.files import (
    WAVE,
    Editable,
    all_samples,
    first_echo,
    read,
    reference_of,
    scratch,
    simulated,
)
from waveqsm.io.raw import read_header, read_identity
from waveqsm.model.errors import InputError
from waveqsm.simulate.quirks import Quirks


def assert_refused(path, cause, **options):
    with pytest.raises(InputError, match=cause) as refusal:
        read(path, **options)
    assert path.name in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"hello", "not a Siemens twix file"),
        (b"x,y\n1,2\n" * 4000, "not a Siemens twix file"),
        (bytes(40000), "not a Siemens twix file"),
        (gzip.compress(bytes(40000), mtime=0), "not a Siemens twix file"),
        (np.random.default_rng(0).bytes(40000), "not a Siemens twix file"),
    ],
    ids=["empty", "short", "text", "zeros", "gzip", "random"],
)
def test_a_foreign_file_is_refused_by_every_entry_point(content, cause, tmp_path):
    (path := tmp_path / "a.dat").write_bytes(content)
    for entry in (read, read_header, read_identity):
        with pytest.raises(InputError, match=cause):
            entry(path)


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    assert_refused(tmp_path / "absent.dat", "cannot be read")
    assert_refused(tmp_path, "is not a file")


@given(
    st.sampled_from([Quirks(), Quirks(software="VB"), Quirks(software="XA", zero_length=True)]),
    st.floats(0.001, 0.998),
    st.booleans(),
)
def test_a_file_cut_anywhere_is_truncated(quirks, share, preallocated):
    whole = simulated(quirks).read_bytes()
    part = whole[: int(share * len(whole))]
    (path := scratch() / "cut.dat").write_bytes(part.ljust(preallocated * len(whole), b"\0"))
    with pytest.raises(InputError, match="cut.dat" if preallocated else "truncated"):
        read_header(path)
    read_header(simulated(quirks))


def test_a_cut_between_lines_is_known_by_the_missing_end_marker(tmp_path):
    file = Editable.of(simulated()).keep(slice(200))
    file.end = b""
    assert_refused(file.save(tmp_path / "a.dat"), "ends after 200 lines, without the end marker")


def test_a_stopped_scan_is_known_by_its_lines_though_it_has_an_end_marker(tmp_path):
    path = tmp_path / "stopped.dat"
    assert_refused(Editable.of(simulated()).keep(slice(220)).save(path), "11 of 16 partitions")
    repeated = Editable.of(simulated(Quirks(repetitions=2)))
    assert_refused(repeated.keep(slice(320)).save(path), "1 of 2 repetitions")
    echoes = Editable.of(simulated()).entries({"lContrasts": 2})
    assert_refused(echoes.save(path), "1 of 2 echoes")


@pytest.mark.parametrize(
    ("entries", "terms", "kind"),
    [
        ({"tSequenceFileName": '"%SiemensSeq%\\se_mc"'}, "", "spin-echo"),
        ({"ucSequenceType": 8}, "", "spin-echo"),
        ({}, "SE", "spin-echo"),
        ({"sPrepPulses.ucInversion": "0x2"}, "", "inversion-prepared"),
        ({}, "GR\\IR", "inversion-prepared"),
    ],
)
def test_spin_echoes_and_inversions_are_refused_by_name(entries, terms, kind, tmp_path):
    file = Editable.of(simulated()).entries(entries)
    file.parameters({"tScanningSequence": f'"{terms}"'})
    assert_refused(file.save(tmp_path / "a.dat"), f"holds {kind} data")


def test_a_scan_stopped_within_its_last_partition_is_refused(tmp_path):
    file = Editable.of(simulated()).keep(slice(305))
    assert_refused(file.save(tmp_path / "stopped.dat"), "305 of 320 lines")


def test_a_file_that_shrinks_while_in_use_is_refused(tmp_path):
    kspace = first_echo(path := Editable.of(simulated()).save(tmp_path / "a.dat"))
    path.write_bytes(path.read_bytes()[:-20000])
    with pytest.raises(InputError, match="truncated while in use"):
        all_samples(kspace)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("sFastImaging.lEPIFactor", 64, "EPI"),
        ("sKSpace.ucTrajectory", "0x2", "radial"),
        ("sKSpace.ucTrajectory", 4, "spiral"),
        ("sSpecPara.lVectorSize", 1024, "spectroscopy"),
        ("tSequenceFileName", r'"%SiemensSeq%\svs_se"', "spectroscopy"),
        ("sTXSPEC.asNucleusInfo[0].tNucleus", '"23Na"', r"non-proton \(23Na\)"),
        ("sKSpace.lBaseResolution", 2_000_000_000, "limits of 1 to 4096"),
        ("sKSpace.lBaseResolution", 4000, "base resolution of 4000"),
        ("sKSpace.lPhaseEncodingLines", 8, "header has only 8"),
        ("sKSpace.lPartitions", 4000, "16 of 4000 partitions"),
        ("sSliceArray.asSlice[0].dPhaseFOV", -180, "dPhaseFOV = -180"),
        ("sRXSPEC.alDwellTime[0]", "nan", "no number"),
        ("sTXSPEC.asNucleusInfo[0].lFrequency", 0, "lFrequency"),
    ],
)
def test_another_kind_of_scan_or_an_absurd_header_is_named(key, value, cause, tmp_path):
    assert_refused(Editable.of(simulated()).entries({key: value}).save(tmp_path / "a.dat"), cause)


def test_a_reference_with_other_coils_is_refused(tmp_path):
    reference = reference_of(simulated())
    renamed = Editable.of(reference).replace('"Helmet"', '"Neck"').save(tmp_path / "neck.dat")
    moved = Editable.of(reference).replace("tElement", "tUnknown")
    moved.lines["channels"]["id"] += 8
    for other in (reference_of(simulated(coils=1)), renamed, moved.save(tmp_path / "ids.dat")):
        assert_refused(simulated(), "other coils", reference=other)


def test_a_reference_from_another_table_position_is_refused(tmp_path):
    scan, reference = Editable.of(simulated()), Editable.of(reference_of(simulated()))
    scan.headers["PTABPosZ"], reference.headers["PTABPosZ"] = -1_040_000, -1_065_000
    other = reference.save(tmp_path / "ref.dat")
    assert_refused(scan.save(tmp_path / "a.dat"), "table 25 mm", reference=other)


def test_a_wave_scan_is_no_separate_reference():
    wave_scan = simulated(wave=WAVE, acceleration=(2, 2), reference="separate")
    assert_refused(simulated(), "undersampled", reference=wave_scan)


def test_sets_are_not_averaged(tmp_path):
    file = Editable.of(simulated(Quirks(averages=3)))
    file.counters["Set"] = file.counters["Ave"]
    assert_refused(file.save(tmp_path / "a.dat"), "differ in their Set counter")


def test_slices_that_make_no_stack_are_refused(tmp_path):
    file = Editable.of(simulated(Quirks(slices_2d=True)))
    file.headers["SliceData"]["SlicePos"]["Tra"][file.counters["Sli"] == 3] += 4
    assert_refused(file.save(tmp_path / "a.dat"), "not one evenly spaced, parallel stack")


def test_lines_that_turn_are_refused(tmp_path):
    file = Editable.of(simulated())
    file.headers["SliceData"]["Quaternion"][100:] = [0.6, 0, 0, 0.8]
    assert_refused(file.save(tmp_path / "a.dat"), "radial or motion-corrected")


def test_a_correction_without_factors_is_refused(tmp_path):
    file = Editable.of(simulated(Quirks(raw_data_correction=True))).replace("CoilSelects", "Gone")
    assert_refused(file.save(tmp_path / "a.dat"), "raw data correction")


def test_noise_alone_is_no_scan(tmp_path):
    file = Editable.of(simulated()).flag("NOISEADJSCAN")
    assert_refused(file.save(tmp_path / "a.dat"), "no image lines")


def test_samples_that_are_not_finite_are_refused(tmp_path):
    file = Editable.of(simulated())
    file.samples[17, 2, 5] = np.nan
    with pytest.raises(InputError, match="not finite"):
        all_samples(first_echo(file.save(tmp_path / "a.dat")))
