"""Each way in which a scanner stores or acquires a scan gives the clean file's result."""

import struct
from concurrent.futures import ThreadPoolExecutor

import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.waveqsm.io.twix.clean import NOISE, assert_clean, clean, shared_lines
from tests.waveqsm.io.twix.files import (
    Editable,
    all_samples,
    coil_images,
    error,
    first_echo,
    read,
    reference_of,
    resampled,
    simulated,
)
from waveqsm.io.raw import read_scans
from waveqsm.protocol import Protocol
from waveqsm.simulate.quirks import Quirks


def covariance(noise):
    return noise @ noise.conj().T / noise.shape[1]


def test_the_clean_image_lies_where_the_truth_does():
    truth = nibabel.load(simulated().parent / "truth" / "magnitude.nii.gz")
    expected = resampled([truth.get_fdata()], truth.affine, clean().grid)[0]
    image = np.linalg.norm(coil_images(clean()), axis=0)
    for axis in range(3):
        for wrong in (np.roll(np.flip(image, axis), 1, axis), np.roll(image, 1, axis)):
            assert error(image, expected) < error(wrong, expected)


STORAGE = {
    "VB": Quirks(software="VB"),
    "VD": Quirks(software="VD"),
    "XA with a length of zero": Quirks(software="XA", zero_length=True),
    "adjustment scans": Quirks(adjustment_scans=True),
    "sync packets": Quirks(sync_packets=True),
    "phase correction, feedback and stabilisation": Quirks(extra_lines=True),
    "channel ids with gaps": Quirks(channel_step=3),
    "coil scale": Quirks(coil_scale=True),
    "raw data correction": Quirks(raw_data_correction=True),
    "reflected": Quirks(reflected=True),
    "another noise dwell time": Quirks(noise_dwell_s=20e-6),
    "all of them in VB": Quirks(
        software="VB",
        sync_packets=True,
        extra_lines=True,
        channel_step=2,
        coil_scale=True,
        raw_data_correction=True,
    ),
}


@pytest.mark.parametrize("kind", STORAGE)
def test_storage_changes_neither_image_nor_reference_nor_noise(kind):
    found, expected = (
        read(path, reference=reference_of(path)).slabs[0]
        for path in (simulated(STORAGE[kind]), simulated())
    )
    assert_clean(found.echoes[0])
    assert error(all_samples(found.reference), all_samples(expected.reference)) < NOISE
    difference = covariance(found.noise) - covariance(expected.noise)
    assert np.linalg.norm(difference) < 0.1 * np.linalg.norm(covariance(expected.noise))


@pytest.mark.parametrize("averages", [1, 3])
def test_the_noise_has_the_strength_of_that_in_the_samples(averages):
    one, other = (
        read(simulated(Quirks(averages=averages), **seed)).slabs[0] for seed in ({}, {"snr": 50})
    )
    in_samples = (all_samples(other.echoes[0]) - all_samples(one.echoes[0])).std()
    assert other.noise.std() == pytest.approx(in_samples, rel=0.03)
    assert_clean(one.echoes[0])


@pytest.mark.parametrize("dwell_s", [50e-6, 160e-6])  # the image's, and 130 Hz a pixel
def test_noise_lines_among_the_image_lines_may_have_either_dwell_time(dwell_s, tmp_path):
    file = Editable.of(simulated(Quirks(noise_dwell_s=None)))
    strength, random = 20 * read(simulated()).slabs[0].noise.std(), np.random.default_rng(0)
    file.keep(np.r_[:8, :320]).flag("NOISEADJSCAN", slice(8))
    noise = strength * random.normal(0, 0.5**0.5, (328, 4, 48, 2)) @ [1, 1j]
    file.samples[:8] = noise[:8] * np.sqrt(50e-6 / dwell_s)
    file.samples[8:] += noise[8:]
    found = read(file.save(tmp_path / "own_noise.dat")).slabs[0].noise
    assert found.std() == pytest.approx(strength, rel=0.05)


def test_a_scan_without_noise_takes_that_of_its_reference():
    path = simulated(Quirks(noise_dwell_s=None))
    assert read(path).slabs[0].noise is None
    assert_clean(first_echo(path))
    assert read(path, reference=reference_of(simulated())).slabs[0].noise.shape[0] == 4


def test_repetitions_are_scans_of_their_own():
    scans = read_scans(simulated(Quirks(repetitions=2)), protocol=Protocol())
    first, second = (scan.slabs[0].echoes[0] for scan in scans)
    assert_clean(first)
    assert_clean(second)
    assert not np.array_equal(all_samples(first), all_samples(second))


def test_bipolar_echoes_equal_monopolar_ones():
    monopolar, bipolar = (
        read(simulated(echo_times_ms=(3, 6, 9), bipolar=bipolar)) for bipolar in (False, True)
    )
    assert bipolar.echo_times_s == pytest.approx((3e-3, 6e-3, 9e-3))
    assert [echo.readout.backward for echo in bipolar.slabs[0].echoes] == [False, True, False]
    for found, expected in zip(bipolar.slabs[0].echoes, monopolar.slabs[0].echoes, strict=True):
        assert error(coil_images(found), coil_images(expected)) < NOISE


def test_single_lines_may_be_reflected(tmp_path):
    file = Editable.of(simulated()).flag("REFLECT", slice(1, None, 2))
    file.samples[1::2] = file.samples[1::2, :, ::-1].copy()
    assert_clean(first_echo(file.save(tmp_path / "zigzag.dat")))


@pytest.mark.parametrize("reflected", [False, True])
def test_an_asymmetric_echo_holds_the_end_of_the_full_one(reflected):
    kspace = first_echo(simulated(Quirks(echo_fraction=0.75, reflected=reflected)))
    assert (kspace.readout.samples, kspace.readout.centre, kspace.readout.length) == (36, 12, 48)
    assert error(all_samples(kspace), all_samples(clean())[..., 12:]) < NOISE


@pytest.mark.parametrize("stated", [23, 24])
def test_the_centre_of_a_reflected_asymmetric_echo_may_count_in_time(stated, tmp_path):
    file = Editable.of(simulated(Quirks(echo_fraction=0.75, reflected=True)))
    file.headers["CenterCol"] = stated
    assert first_echo(file.save(tmp_path / "in_time.dat")).readout.centre == 12


def test_partial_fourier_takes_its_centre_from_the_line_header():
    kspace = first_echo(simulated(partial_fourier=(0.75, 0.75)))
    assert kspace.grid.shape == clean().grid.shape
    assert kspace.lines.min(axis=0).tolist() == [-5, -4]
    assert error(all_samples(kspace), shared_lines(kspace, clean())) < NOISE


def test_reduced_resolution_keeps_the_field_of_view():
    kspace = first_echo(simulated(Quirks(resolution=(0.8, 0.75))))
    assert kspace.grid.shape == (24, 16, 12)
    assert kspace.grid.voxel_size_mm * kspace.grid.shape == pytest.approx([216, 180, 176])
    assert error(all_samples(kspace), shared_lines(kspace, clean())) < NOISE


def test_phase_and_slice_oversampling_are_cropped_to_the_clean_grid():
    scan = read(simulated(Quirks(oversampling=(0.25, 0.25))))
    kspace = scan.slabs[0].echoes[0]
    corner = kspace.grid.affine @ [*(part.start for part in scan.kept), 1]
    np.testing.assert_allclose(corner, clean().grid.affine[:, 3], atol=1e-4)
    # The simulator draws the head anew, on a grid of another size.
    assert error(coil_images(kspace)[:, *scan.kept], coil_images(clean())) < 0.12


@pytest.mark.parametrize(
    "entries",
    [
        {"sKSpace.dSliceOversamplingForDialog": 0},
        {"sKSpace.lPhaseEncodingLines": 20, "sKSpace.lPartitions": 16},
    ],
)
def test_oversampling_may_be_stated_in_other_ways(entries, tmp_path):
    path = simulated(Quirks(oversampling=(0.25, 0.25)))
    found = read(Editable.of(path).entries(entries).save(tmp_path / "other.dat"))
    assert found.kept == read(path).kept
    np.testing.assert_allclose(found.slabs[0].echoes[0].grid.affine, first_echo(path).grid.affine)


@pytest.mark.parametrize("oversampling", [1, 5])
def test_any_readout_oversampling_gives_the_same_kspace(oversampling):
    kspace = first_echo(simulated(readout_oversampling=oversampling))
    assert kspace.grid.shape == clean().grid.shape
    assert error(all_samples(kspace)[..., ::oversampling], all_samples(clean())[..., ::2]) < NOISE


@pytest.mark.parametrize("coils", [1, 64])
def test_one_coil_and_64_show_the_head(coils):
    images = coil_images(first_echo(simulated(coils=coils)))
    assert len(images) == coils
    found, expected = (np.linalg.norm(i, axis=0).ravel() for i in (images, coil_images(clean())))
    assert np.corrcoef(found, expected)[0, 1] > 0.85  # the receive profiles differ


def test_a_wrong_length_in_a_packed_line_is_ignored(tmp_path):
    file = Editable.of(simulated())
    file.headers["FlagsAndDMALength"] = 2**25 + 8 * file.lines.itemsize
    assert_clean(first_echo(file.save(tmp_path / "packed.dat")))


def test_lines_beyond_4_gib_are_read(tmp_path):
    file, path = Editable.of(simulated()), tmp_path / "sparse.dat"
    whole = file.save(tmp_path / "whole.dat").read_bytes()
    cut = len(whole) - len(file.end) - file.lines[100:].nbytes
    packet = bytearray(192)
    struct.pack_into("<I36xQ", packet, 0, 2**25 - 32, 1 << 5)
    with path.open("wb") as out:
        out.write(whole[:cut])
        for _ in range(130):  # sync packets of 32 MiB, which take no room on the disk
            out.write(packet)
            out.seek(2**25 - 32 - len(packet), 1)
        out.write(whole[cut:])
    assert path.stat().st_size > 2**32
    assert_clean(first_echo(path))


@given(st.lists(st.integers(0, 319), max_size=700))
def test_any_rows_in_any_order_are_those_of_the_whole(rows):
    kspace = clean()
    rows = np.array(rows, np.intp)
    np.testing.assert_array_equal(kspace.read(rows), all_samples(kspace)[rows])


def test_threads_may_read_at_once():
    kspace = first_echo(simulated(Quirks(averages=3)))
    parts = np.random.default_rng(0).permutation(320).reshape(32, 10)
    with ThreadPoolExecutor(4) as pool:
        found = np.array(list(pool.map(kspace.read, parts)))
    np.testing.assert_array_equal(found, all_samples(kspace)[parts])
    assert found.dtype == np.complex64
