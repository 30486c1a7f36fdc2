"""MRD files, against their twix twins, a real scan, and the format's own phantom."""

import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor, wait

import h5py
import ismrmrd
import nibabel
import numpy as np
import pytest

import waveqsm
from tests.simulation import WAVE
from tests.waveqsm.io.mrd.files import Editable, twin
from tests.waveqsm.io.pulseq.sequences import exported
from tests.waveqsm.io.twix.files import all_samples, first_echo, read
from waveqsm import arrays
from waveqsm.io.mrd.container import opened
from waveqsm.io.raw import read_header, read_identity
from waveqsm.model.progress import silent
from waveqsm.pipeline.reconstruction import reconstruct_files
from waveqsm.pipeline.sources import RawFiles
from waveqsm.protocol import Protocol

NOISE = 1 << ismrmrd.ACQ_IS_NOISE_MEASUREMENT - 1


def distance(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def assert_same_kspace(found, expected):
    np.testing.assert_array_equal(found.lines, expected.lines)
    np.testing.assert_allclose(found.grid.affine, expected.grid.affine, atol=1e-3)
    np.testing.assert_array_equal(all_samples(found), all_samples(expected))
    assert found.grid.shape == expected.grid.shape
    assert vars(found.readout) == pytest.approx(vars(expected.readout), rel=1e-5)
    assert (found.wave is None) == (expected.wave is None)
    if expected.wave:
        np.testing.assert_allclose(found.wave.k_per_m, expected.wave.k_per_m, atol=1e-2)


def assert_same_scans(found, expected):
    assert (found.kept, found.sign_known) == (expected.kept, True)
    assert found.echo_times_s == pytest.approx(expected.echo_times_s)
    for ours, theirs in zip(found.slabs, expected.slabs, strict=True):
        np.testing.assert_allclose(ours.noise, theirs.noise, rtol=1e-4)
        np.testing.assert_allclose(ours.echoes[0].line_times_s, theirs.echoes[0].line_times_s)
        pairs = [*zip(ours.echoes, theirs.echoes, strict=True), (ours.reference, theirs.reference)]
        for pair in pairs:
            assert_same_kspace(*pair)


def test_threads_take_turns_with_a_file_since_hdf5_crashes_if_they_overlap():
    path = twin("mrd", reference="separate")

    def count_lines():
        with opened(path) as file:
            return len(file["dataset/data"])

    with ThreadPoolExecutor(1) as pool:
        with opened(path):
            other, expected = pool.submit(count_lines), count_lines()
            assert not wait([other], timeout=0.2).done
        assert other.result() == expected > 0


def test_a_wave_scan_gives_one_image_as_twix_and_as_mrd(tmp_path):
    """The twix file's wave comes from the protocol, and the MRD file's from its trajectory."""
    images, (twix, mrd) = [], (twin(one, reference="separate") for one in ("twix", "mrd"))
    for scan, protocol in (twix, twix.with_name("protocol.toml")), (mrd, None):
        done = waveqsm.reconstruct(scan, protocol=protocol, output=tmp_path / scan.suffix[1:])
        magnitude, phase = nibabel.load(done.magnitudes[0]), nibabel.load(done.phases[0])
        images.append((magnitude.get_fdata() * np.exp(1j * phase.get_fdata()), magnitude.affine))
    (expected, affine), (found, found_affine) = images
    assert distance(found, expected) < 1e-3
    np.testing.assert_allclose(found_affine, affine, atol=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {"echo_times_ms": (6, 12), "bipolar": True, "echo_fraction": 0.8, "slab": "sagittal"},
        {"reference": "integrated", "partial_fourier": (0.75, 0.875), "averages": 2},
        {"oversampling": (0.25, 0.25), "resolution": (0.8, 0.8), "slab": "coronal"},
        {"slices_2d": True, "acceleration": (2, 1), "matrix": (30, 24, 8)},
    ],
    ids=["bipolar", "integrated", "oversampled", "2d"],
)
def test_every_kind_of_scan_is_laid_out_as_its_twix_twin(settings):
    mrd, twix = (twin(raw_format, coils=2, **settings) for raw_format in ("mrd", "twix"))
    assert_same_scans(read(mrd), read(twix, wave=WAVE))


def test_a_pulseq_scan_is_laid_out_as_its_twix_twin():
    mrd, twix = (twin(one, coils=2, sequence_file=exported()) for one in ("mrd", "twix"))
    assert_same_scans(read(mrd), read(twix))
    assert waveqsm.info(mrd).wave.source == "sequence"
    assert "orientation mode" in read(mrd).warnings[0]


def test_a_real_scan_keeps_its_geometry_through_the_converters_rules(data, tmp_path):
    """twixtools reads the lines, and they are stored as siemens_to_ismrmrd stores them."""
    import twixtools
    from twixtools.quat import quaternion_to_directions

    twix = data / "twix/phantom_ve11_oblique.dat"
    scan = twixtools.read_twix(str(twix), parse_geometry=False, verbose=False)[-1]
    yaps = scan["hdr"]["MeasYaps"]
    slab, size = yaps["sSliceArray"]["asSlice"][0], yaps["sKSpace"]

    def space(name, oversampling):
        matrix = oversampling * size["lBaseResolution"], size["lPhaseEncodingLines"], 1
        fov = oversampling * slab["dReadoutFOV"], slab["dPhaseFOV"], slab["dThickness"]
        triple = "<x>{:g}</x><y>{:g}</y><z>{:g}</z>".format
        return (
            f"<{name}><matrixSize>{triple(*matrix)}</matrixSize>"
            f"<fieldOfView_mm>{triple(*fov)}</fieldOfView_mm></{name}>"
        )

    with ismrmrd.Dataset(path := tmp_path / "real.h5") as file:
        file.write_xml_header(
            "<ismrmrdHeader><acquisitionSystemInformation><systemVendor>Siemens</systemVendor>"
            "</acquisitionSystemInformation><experimentalConditions><H1resonanceFrequency_Hz>"
            "123000000</H1resonanceFrequency_Hz></experimentalConditions><encoding>"
            f"{space('encodedSpace', 2)}{space('reconSpace', 1)}</encoding></ismrmrdHeader>"
        )
        for line in (line for line in scan["mdb"] if line.is_image_scan()):
            place = line.mdh.SliceData
            phase, along, normal = map(
                tuple, quaternion_to_directions(np.roll(place.Quaternion, -1))
            )
            acquisition = ismrmrd.Acquisition.from_array(
                line.data,
                center_sample=line.mdh.CenterCol,
                position=(place.SlicePos.Sag, place.SlicePos.Cor, place.SlicePos.Tra),
                read_dir=along,
                phase_dir=phase,
                slice_dir=normal,
            )
            acquisition.idx.kspace_encode_step_1 = line.cLin
            file.append_acquisition(acquisition)
    found, expected = first_echo(path), first_echo(twix)
    np.testing.assert_allclose(found.grid.affine, expected.grid.affine, atol=1e-3)
    np.testing.assert_array_equal(found.lines, expected.lines)
    ours, theirs = (all_samples(kspace)[:, 0] for kspace in (found, expected))
    assert distance(ours / np.linalg.norm(ours), theirs / np.linalg.norm(theirs)) < 1e-5


@pytest.mark.skipif(
    not shutil.which("ismrmrd_generate_cartesian_shepp_logan"), reason="needs ismrmrd-tools"
)
@pytest.mark.parametrize("coordinates", [[], ["-k"]], ids=["counters", "trajectory"])
def test_the_formats_own_phantom_reconstructs_to_the_stored_one(tmp_path, coordinates):
    options = ["-m", "128", "-c", "8", "-a", "2", "-w", "32", "-n", "0.01", "-C", *coordinates]
    command = ["ismrmrd_generate_cartesian_shepp_logan", *options, "-o", "phantom.h5"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    with h5py.File(path := tmp_path / "phantom.h5") as file:
        phantom, maps = (file[f"dataset/{name}"][0].view("F") for name in ("phantom", "csm"))
    described = waveqsm.info(path)
    assert (described.acceleration[0], described.reference_lines, described.wave) == (2, 32, None)
    assert described.noise_samples == 256
    result = reconstruct_files(RawFiles(path, None, (), 1), Protocol(), silent)
    assert not result.sign_known
    found = np.abs(result.image.echoes[0, :, :, 0]).T
    expected = np.abs(phantom) * np.linalg.norm(maps, axis=0)  # no scan tells this shading
    found *= np.vdot(found, expected) / np.vdot(found, found)
    assert distance(found, expected) < 0.06
    assert min(distance(np.flip(found, axis), expected) for axis in (0, 1, (0, 1))) > 0.3


@pytest.mark.parametrize(
    "unit", [(2 * np.pi,) * 3, (1e-3,) * 3, (0.21, 0.168, 0.168), (0.007,) * 3, (0.002, 0.007, 5)]
)
def test_the_trajectory_may_have_any_unit(tmp_path, unit):
    path = Editable(twin("mrd")).change("traj", lambda k: k * unit).save(tmp_path / "a.mrd")
    assert_same_kspace(first_echo(path), first_echo(twin("twix"), wave=WAVE))


def test_a_trajectory_that_runs_against_its_counter_turns_the_axis(tmp_path):
    path = Editable(twin("mrd")).change("traj", lambda k: k * [1, -1, 1]).save(tmp_path / "a.mrd")
    turned, usual = (first_echo(one).grid.affine[:3, :3] for one in (path, twin("mrd")))
    np.testing.assert_allclose(turned, usual * [1, -1, 1])
    assert "falls as its counter rises" in read(path).warnings[0]


def test_the_protocols_wave_overrules_the_trajectory(tmp_path):
    (protocol := tmp_path / "p.toml").write_text("[wave]\namplitude_mT_m = 3\ncycles = 4\n")
    stored, given = (waveqsm.info(twin("mrd"), protocol=one).wave for one in (None, protocol))
    assert (stored.source, stored.cycles) == ("trajectory", 5)
    assert (given.source, given.cycles) == ("protocol", 4)
    path = Editable(twin("mrd")).without_trajectory().save(tmp_path / "a.mrd")
    assert_same_kspace(first_echo(path, wave=WAVE), first_echo(twin("twix"), wave=WAVE))


def test_another_vendors_samples_have_the_other_fourier_sign_and_no_known_phase_sign(tmp_path):
    file = Editable(twin("mrd")).spell("SIEMENS", "Other").change("data", np.conj)
    file.head["idx"]["user"] = 77  # only Siemens' converter keeps the centre there
    path = file.keep(file.head["trajectory_dimensions"] > 0).save(tmp_path / "a.mrd")
    assert_same_kspace(first_echo(path), first_echo(twin("mrd")))
    assert not read(path).sign_known
    assert "fourier_sign" in read(path).warnings[0]
    as_stored = arrays.read_raw(path, protocol={"sequence": {"fourier_sign": 1}})
    np.testing.assert_array_equal(as_stored.samples(), all_samples(first_echo(path)).conj())


@pytest.mark.parametrize("storage", [{}, {"chunks": (7,)}, {"compression": "gzip"}])
def test_noise_may_be_a_measurement_of_its_own_however_the_file_is_stored(tmp_path, storage):
    is_noise = Editable(twin("mrd")).head["flags"] == NOISE
    for group, lines in ("dataset_10", ~is_noise), ("dataset_9", is_noise):
        Editable(twin("mrd")).keep(lines).save(tmp_path / "a.h5", group, **storage)
    assert_same_scans(read(tmp_path / "a.h5"), read(twin("mrd")))


def test_samples_to_discard_are_left_out(tmp_path):
    file = Editable(twin("mrd")).change("data", lambda s: np.pad(s, [(0, 0), (3, 5)], "edge"))
    file.change("traj", lambda k: np.pad(k, [(3, 5), (0, 0)]))
    file.head["number_of_samples"] += 8
    file.head["center_sample"] += 3
    file.head["discard_pre"], file.head["discard_post"] = 3, 5
    assert_same_scans(read(file.save(tmp_path / "a.mrd")), read(twin("mrd")))


def test_lines_are_read_in_any_order():
    kspace = first_echo(twin("mrd"))
    rows = np.random.default_rng(0).integers(len(kspace.lines), size=40)
    np.testing.assert_array_equal(kspace.read(rows), all_samples(kspace)[rows])


def test_patient_and_role_are_those_of_the_twix_twin():
    mrd, twix = (twin(one, reference="separate") for one in ("mrd", "twix"))
    assert read_identity(mrd) == read_identity(twix)
    assert not read_header(mrd).looks_like_reference
    assert read_header(mrd.with_name("ori-1_ref.mrd")).looks_like_reference


def test_converted_files_without_a_patient_are_told_apart_by_their_study(tmp_path):
    def key(measurement):
        file = Editable(twin("mrd")).spell("<subjectInformation>.*</subjectInformation>", "")
        file.spell("<patientPosition>", rf"<measurementID>{measurement}</measurementID>\g<0>")
        return read_identity(file.save(tmp_path / f"{measurement}.mrd")).key

    assert key("45407_11_12_100") == key("45407_11_12_104") != key("45407_21_22_100")


def test_the_simulated_header_follows_the_schema():
    header = ismrmrd.xsd.CreateFromDocument(Editable(twin("mrd")).xml)
    assert header.encoding[0].encodedSpace.matrixSize.x == 90
