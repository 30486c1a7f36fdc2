"""Files that scanners wrote, against their known contents and against other readers."""

import shutil
import subprocess
import sys

import nibabel
import numpy as np
import pytest

from tests.waveqsm.io.twix.files import Editable, all_samples, coil_images, first_echo, read
from waveqsm.io.raw import read_header
from waveqsm.io.twix.coils import find_coils
from waveqsm.io.twix.header import Header
from waveqsm.io.twix.lines import index_lines
from waveqsm.io.twix.measurements import find_measurements
from waveqsm.io.twix.samples import TwixSamples
from waveqsm.model.errors import InputError
from waveqsm.protocol.sequence import SequenceSettings

IMAGES = [
    "brain_xa61_16ch",
    "phantom_3echo",
    "phantom_7t_asymmetric_echo",
    "phantom_vb19",
    "phantom_ve11_oblique",
]


def upright(kspace):
    """Return the magnitude, with its indices growing to the right and to the front."""
    magnitude = np.linalg.norm(coil_images(kspace), axis=0)
    image = nibabel.as_closest_canonical(nibabel.Nifti1Image(magnitude, kspace.grid.affine))
    return image.get_fdata()[:, :, 0]


def end_widths(mask, depth):
    """Return the object's width just inside its back and its front."""
    widths = mask.sum(axis=0)
    filled = np.flatnonzero(widths > 3)
    return widths[filled[0] + depth], widths[filled[-1] - depth]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [*IMAGES, "epi_unsupported"])
def test_samples_are_those_of_pymapvbvd_times_the_coil_scale(data, name):
    import mapvbvd

    path = data / "twix" / f"{name}.dat"
    peer = mapvbvd.mapVBVD(str(path), quiet=True)
    peer = (peer[-1] if isinstance(peer, list) else peer).image
    peer.flagRemoveOS = peer.flagRampSampRegrid = False
    lines = index_lines(find_measurements(path)[-1])
    lines = lines[lines.is_image]
    coils = find_coils(lines)
    ours = TwixSamples.of(lines, coils, lines.flagged("REFLECT")).read(np.arange(len(lines)))
    theirs = peer.unsorted().reshape(ours.shape[::-1]).T
    np.testing.assert_array_equal(lines.counter("Lin"), peer.Lin)
    np.testing.assert_allclose(ours, theirs * coils.scale[:, None], rtol=1e-6)


@pytest.mark.parametrize("name", IMAGES)
def test_header_and_orientation_are_those_of_twixtools(data, name):
    import twixtools

    path = data / "twix" / f"{name}.dat"
    peer = twixtools.read_twix(str(path), verbose=False, parse_pmu=False)[-1]
    header, yaps = find_measurements(path)[-1].header, peer["hdr"]["MeasYaps"]
    for key, value in yaps["sKSpace"].items():
        if not isinstance(value, str):
            assert header.number(f"sKSpace.{key}") == value
    assert header.parameter("SoftwareVersions") == peer["hdr"]["Dicom"]["SoftwareVersions"]
    # twixtools turns phase and read round, for use with the inverse FFT.
    phase, along, normal = (peer["geometry"][0].prs_to_pcs() * [-1, -1, 1]).T
    grid = first_echo(path).grid
    expected = np.column_stack([along, phase, normal]) * (-1 if header.is_pulseq else 1)
    np.testing.assert_allclose(
        np.diag([-1, -1, 1]) @ grid.affine[:3, :3] / grid.voxel_size_mm, expected, atol=1e-6
    )
    centre = (grid.affine @ [*np.array(grid.shape) // 2, 1])[:3] * [-1, -1, 1]
    np.testing.assert_allclose(centre, peer["geometry"][0].offset, atol=1e-4)


def test_any_two_flags_sort_a_line_as_in_twixtools(data):
    from twixtools import mdh_def

    masks = [1 << a | 1 << b for a in range(1, 64) for b in range(1, 64) if 5 not in (a, b)]
    lines = index_lines(find_measurements(data / "twix" / "phantom_3echo.dat")[-1])
    lines = lines[np.zeros(len(masks), np.intp)]
    lines.headers["EvalInfoMask"] = masks
    peer = [mdh_def.is_image_scan(mdh_def.Scan_header(EvalInfoMask=mask)) for mask in masks]
    assert lines.is_image.tolist() == peer


def test_the_air_in_the_oblique_phantom_is_anterior(data):
    image = upright(first_echo(data / "twix" / "phantom_ve11_oblique.dat"))
    back, front = end_widths(image > 0.5 * np.percentile(image, 90), depth=3)
    assert front > 1.5 * back  # the water's surface is flat


def test_the_tubes_lie_on_top_of_the_vb19_phantom(data):
    image = upright(first_echo(data / "twix" / "phantom_vb19.dat"))
    assert np.unravel_index(image.argmax(), image.shape)[1] > 220


def test_the_sinuses_disturb_the_phase_at_the_front_of_the_brain(data):
    scan = read(data / "twix" / "brain_xa61_16ch.dat")
    kspace = scan.slabs[0].echoes[0]
    assert nibabel.aff2axcodes(kspace.grid.affine) == ("L", "A", "I")
    midline = coil_images(kspace)[:, 54:74, :, 0]
    slope = np.abs(np.angle((midline[..., 1:] * midline[..., :-1].conj()).sum(axis=(0, 1))))
    assert slope[85:105].mean() > 2 * slope[35:55].mean()
    assert "without its .seq file" in scan.warnings[0]
    assert scan.echo_times_s == ()


def test_the_7t_phantom_is_round(data):
    scan = read(data / "twix" / "phantom_7t_asymmetric_echo.dat")
    kspace = scan.slabs[0].echoes[0]
    image = upright(kspace)
    points = np.argwhere(image > 0.25 * image.max()) * kspace.grid.voxel_size_mm[:2]
    short, long = np.sqrt(np.linalg.eigvalsh(np.cov(points.T)))
    assert long / short < 1.01
    assert (kspace.readout.samples, kspace.readout.length) == (428, 512)
    assert scan.field_strength_t == pytest.approx(6.98, abs=0.005)
    assert scan.echo_times_s == pytest.approx((3.69e-3,))  # and none of the stale ones


def test_an_unlabelled_sequence_gives_three_matching_echoes(data):
    scan = read(data / "twix" / "phantom_3echo.dat")
    first, *later = (upright(echo).ravel() for echo in scan.slabs[0].echoes)
    assert scan.echo_times_s == pytest.approx((4e-3, 9e-3, 15e-3))
    assert [np.corrcoef(first, echo)[0, 1] > 0.97 for echo in later] == [True, True]
    assert scan.warnings == ()


def test_the_assumed_layout_is_the_one_that_the_sequence_gives(data, tmp_path):
    known = first_echo(data / "twix" / "phantom_vb19.dat")
    assumed = first_echo(shutil.copy(data / "twix" / "phantom_vb19.dat", tmp_path / "alone.dat"))
    np.testing.assert_allclose(assumed.grid.affine, known.grid.affine)
    np.testing.assert_array_equal(coil_images(assumed), coil_images(known))


def test_the_sequence_is_found_by_option_protocol_key_or_the_name_in_the_header(data, tmp_path):
    path = shutil.copy(data / "twix" / "phantom_3echo.dat", tmp_path / "scan.dat")
    sequence = data / "twix" / "phantom_3echo.seq"
    with pytest.raises(InputError, match=r"768 lines belong.*beside the raw file.*--seq") as error:
        read(path)
    assert "scan." not in str(error.value).replace(str(path), "")  # it may be a patient's name
    assert len(read(path, sequence=sequence).echo_times_s) == 3
    assert len(read(path, settings=SequenceSettings(file=sequence)).echo_times_s) == 3
    shutil.copy(sequence, tmp_path / "External.seq")
    assert len(read(path).echo_times_s) == 3


def test_another_sequence_is_known_by_its_signature(data):
    with pytest.raises(InputError, match=r"phantom_3echo\.seq does not match.*signed"):
        read(data / "twix" / "phantom_vb19.dat", sequence=data / "twix" / "phantom_3echo.seq")


def test_the_brain_is_read_with_every_second_line_dropped(data, tmp_path):
    path = data / "twix" / "brain_xa61_16ch.dat"
    kept = np.flatnonzero((np.arange(128) % 2 == 0) | (np.abs(np.arange(128) - 63.5) < 12))
    kspace = first_echo(Editable.of(path).keep(kept).save(tmp_path / "half.dat"))
    np.testing.assert_array_equal(kspace.lines[:, 0], kept - 64)
    np.testing.assert_array_equal(all_samples(kspace), all_samples(first_echo(path))[kept])


def test_the_protocol_gives_what_the_placeholders_hide(data):
    settings = SequenceSettings(fov_mm=(192, 192, 4), echo_times_ms=(12.5,), dwell_us=8)
    scan = read(data / "twix" / "brain_xa61_16ch.dat", settings=settings)
    kspace = scan.slabs[0].echoes[0]
    assert kspace.grid.voxel_size_mm == pytest.approx([1.5, 1.5, 4])
    assert (*scan.echo_times_s, kspace.readout.dwell_s) == pytest.approx((12.5e-3, 8e-6))
    with pytest.raises(InputError, match="one time for each echo"):
        read(scan.path, settings=SequenceSettings(echo_times_ms=(4, 8)))


def test_epi_is_refused_by_its_header_and_by_its_lines(data, tmp_path):
    path = data / "twix" / "epi_unsupported.dat"
    renamed = Editable.of(path).replace("ep2d", "mine")
    renamed.entries({"sFastImaging.lEPIFactor": 1, "ucSequenceType": 1})
    for file in (path, renamed.save(tmp_path / "renamed.dat")):
        with pytest.raises(InputError, match="holds EPI data"):
            read(file)


def test_coil_elements_follow_the_order_of_the_channels(data):
    coils = find_coils(index_lines(find_measurements(data / "twix" / "brain_xa61_16ch.dat")[-1]))
    assert [name[-3:] for name in coils.names[:6]] == ["H12", "H11", "H14", "H13", "H32", "H31"]
    assert coils.scale[:2] == pytest.approx([8.857212, 8.789256])
    assert coils.correction[0] == pytest.approx(2.013116 - 0.310444j)


def test_vb_has_its_coil_factors_in_the_second_array(data):
    coils = find_coils(index_lines(find_measurements(data / "twix" / "phantom_vb19.dat")[-1]))
    assert (coils.scale[0], coils.correction[0]) == pytest.approx((1.15757, 1))


def test_a_study_outlasts_its_frames_of_reference_and_belongs_to_one_scanner(data, tmp_path):
    path = data / "twix" / "phantom_ve11_oblique.dat"

    def study(old, new):
        return read_header(
            Editable.of(path).replace(old, new).save(tmp_path / "a.dat")
        ).identity.study

    own = read_header(path).identity.study
    assert study("20210622151635693", "20210622160000000") == own
    assert study("6.0.66327775", "6.0.66327999") != own
    assert study(".5.2.19.45385.", ".5.2.19.45386.") != own


def test_the_summary_names_scan_and_study(data):
    header = read_header(data / "twix" / "phantom_ve11_oblique.dat")
    assert (header.name, header.measurement_id) == ("gre", 358)
    assert (header.identity.study_date, header.identity.patient_position) == ("20210622", "HFS")
    assert header.identity.birth_date == ""  # overwritten with x
    scan, reference = (
        read_header(data / "wave/sample" / f"ori-1{end}.dat") for end in ("", "_ref")
    )
    assert (scan.looks_like_reference, reference.looks_like_reference) == (False, True)


def test_header_text_stays_text(tmp_path):
    text = '### ASCCONV BEGIN ###\r\ntProtocolName\t = \t""T2* #1 <b> = Kopf ü""\r\n### ASCCONV END'
    for encoding in ("utf-8", "latin-1"):
        raw = f'<ParamString."PatientName"> {{ <Visible> "true" "Mü}}ller" }}\n{text}'
        header = Header(tmp_path, raw.encode(encoding))
        assert header.text("tProtocolName") == "T2* #1 <b> = Kopf ü"
        assert header.parameter("PatientName") == "Mü}ller"


def test_refusals_load_no_slow_library(data):
    script = f"""
import sys, pathlib, waveqsm.io.raw as raw, waveqsm.protocol as protocol
folder = pathlib.Path({str(data / "twix")!r})
for name, sequence in ("epi_unsupported", None), ("phantom_vb19", folder / "phantom_3echo.seq"):
    try:
        raw.read_scans(folder / f"{{name}}.dat", sequence=sequence, protocol=protocol.Protocol())
    except ValueError:
        print(sorted({{"matplotlib", "pypulseq", "sigpy", "twixtools"}} & set(sys.modules)))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["[]", "[]"]
