"""What each quirk puts in the file, as twixtools reads it."""

import numpy as np
import pytest

from tests.simulation import simulate_tiny
from tests.waveqsm.simulate import peer
from waveqsm.model.identity import Identity

SMALL = {"matrix": (16, 12, 10), "coils": 3, "reference": "integrated", "reference_lines": 8}
FULL = SMALL | {"wave": None, "acceleration": (1, 1), "snr": 1e6}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return peer.coil_images(simulate_tiny(tmp_path_factory.mktemp("clean"), **FULL))[0]


def differs(images, clean):
    return np.linalg.norm(images - clean) / np.linalg.norm(clean)


@pytest.mark.parametrize(
    "quirks",
    [
        {"software": "VB", "extra_lines": True, "channel_step": 3},
        {"zero_length": True, "noise_dwell_s": None, "sync_packets": True},
        {"software": "XA", "adjustment_scans": True, "reflected": True},
        {"averages": 2, "repetitions": 2},
    ],
)
def test_another_way_of_storing_the_scan_gives_the_same_image(tmp_path, clean, quirks):
    assert differs(peer.coil_images(simulate_tiny(tmp_path, **FULL, **quirks))[0], clean) < 1e-4


def test_the_headers_scale_factors_restore_the_coils(tmp_path, clean):
    path = simulate_tiny(tmp_path, **FULL, coil_scale=True)
    select = peer.measurements(path)[-1]["hdr"]["MeasYaps"]["sCoilSelectMeas"]
    scales = np.array([coil["flFactor"] for coil in select["aRxCoilSelectData"][0]["aFFT_SCALE"]])
    images = peer.coil_images(path)[0]
    assert differs(images * scales[:, None, None, None], clean) < 1e-4 < differs(images, clean)


def test_an_asymmetric_echo_and_partial_fourier_move_the_centres_in_the_line_header(tmp_path):
    whole = peer.image_lines(simulate_tiny(tmp_path / "whole", **FULL))
    cut = {"echo_fraction": 0.75, "partial_fourier": (0.75, 0.8)}
    lines = peer.image_lines(simulate_tiny(tmp_path / "cut", **FULL, **cut))
    header = lines[0].mdh
    assert (header.CenterCol, header.CenterLin, header.CenterPar, len(lines)) == (12, 3, 3, 9 * 8)
    centre = next(line for line in lines if (line.cLin, line.cPar) == (3, 3))
    assert differs(centre.data, whole[5 * 12 + 6].data[:, 12:]) < 1e-4


def test_2d_slices_add_up_to_the_slabs_central_partition(tmp_path):
    slab = peer.image_lines(simulate_tiny(tmp_path / "3d", **FULL))[5 * 12 + 6]
    lines = peer.image_lines(simulate_tiny(tmp_path / "2d", **FULL, slices_2d=True))
    central = [line for line in lines if line.cLin == 6]
    heights = [line.mdh.SliceData.SlicePos.Tra for line in central]
    assert heights == pytest.approx(16.8 * np.array([-5, -3, -1, 1, 3, -4, -2, 0, 2, 4]))
    assert differs(sum(line.data for line in central), slab.data) < 0.03


def test_the_header_names_the_patient_and_the_scan(tmp_path):
    who = Identity("Müller^Test", "0042", patient_position="FFS")
    path = simulate_tiny(tmp_path, **SMALL, identity=who, scan_name="wave_qsm", channel_step=2)
    header = peer.measurements(path)[-1]["hdr"]
    assert (header["Config"]["PatientName"], header["Config"]["PatientID"]) == (
        "Müller^Test",
        "0042",
    )
    assert (header["Meas"]["tPatientPosition"], header["MeasYaps"]["tProtocolName"]) == (
        "FFS",
        "wave_qsm",
    )
    assert [channel.ChannelId for channel in peer.image_lines(path)[0].channel_hdr] == [0, 2, 4]
