import numpy as np
import pytest

import waveqsm
from tests.simulation import simulate_tiny
from tests.waveqsm.simulate import peer
from waveqsm.model.errors import InputError
from waveqsm.simulate import plan
from waveqsm.studies.scoring import score_magnitude, score_map


def test_a_played_sequence_has_the_line_headers_of_the_real_scan(tmp_path, data):
    path = simulate_tiny(tmp_path, sequence_file=data / "twix" / "phantom_3echo.seq", coils=1)
    ours, real = (peer.image_lines(p) for p in (path, data / "twix" / "phantom_3echo.dat"))
    assert [
        (line.cLin, line.cEco, line.mdh.CenterCol, line.mdh.SamplesInScan) for line in ours
    ] == [(line.cLin, line.cEco, line.mdh.CenterCol, line.mdh.SamplesInScan) for line in real]
    assert (tmp_path / "sequence.seq").is_file()


def test_the_phase_axis_runs_against_the_quaternion_as_in_real_pulseq_files(tmp_path, data):
    """On a scanner's transverse slab, the real brain has its forehead at the high index."""
    keys = {"sequence_file": data / "twix" / "phantom_vb19.seq", "slab_tilt_deg": (0, 0, 90)}
    ours = peer.image_lines(simulate_tiny(tmp_path, **keys))
    real = peer.image_lines(data / "twix" / "brain_xa61_16ch.dat")
    assert ours[0].mdh.SliceData.Quaternion == pytest.approx(
        real[0].mdh.SliceData.Quaternion, abs=1e-6
    )
    kspace = np.fft.ifftshift([line.data for line in ours], axes=(0, 2))
    image = np.fft.fftshift(np.linalg.norm(np.fft.fft2(kspace, axes=(0, 2)), axis=1))
    width = (image > 0.1 * image.max()).sum(axis=1)
    assert width[128 + 60] < width[128 - 60] - 5  # the phantom is narrower at the front


def test_the_real_wave_sequence_goes_from_waveform_to_map(tmp_path, data, monkeypatch):
    monkeypatch.setattr(plan, "FINE_VOXELS", 8e6)
    sequence = data / "wave" / "gre_wave_r3x1.seq"
    faults = {"gain": (0.985, 1.01), "delay_us": (4, -3)}
    scan = simulate_tiny(tmp_path, wave=None, sequence_file=sequence, coils=4, gradients=faults)
    (output,) = waveqsm.run(scan, output=tmp_path / "out")
    nrmse_percent, slope = score_map(output.map, tmp_path / "truth")
    assert nrmse_percent <= 69  # the bounds for one orientation, as on the challenge's brain
    assert slope >= 0.68
    assert score_magnitude(output.magnitudes[0], tmp_path / "truth") <= 4.5


@pytest.mark.parametrize("keep", [0, 0.5])
def test_an_empty_or_truncated_sequence_is_refused_by_name(tmp_path, data, keep):
    text = (data / "twix" / "phantom_vb19.seq").read_text()
    (tmp_path / "cut.seq").write_text(text[: int(keep * len(text))])
    with pytest.raises(InputError, match=r"cut\.seq is (damaged|not a .*Pulseq)"):
        simulate_tiny(tmp_path / "out", sequence_file=tmp_path / "cut.seq")


def test_a_sequence_plays_the_same_in_any_spelling_that_the_reader_takes(tmp_path, data):
    plain, other = data / "twix" / "phantom_vb19.seq", tmp_path / "tabs.seq"
    other.write_bytes(plain.read_text().replace(" ", "\t").encode("utf-8-sig"))
    scans = [simulate_tiny(tmp_path / p.stem, sequence_file=p, coils=1) for p in (plain, other)]
    np.testing.assert_array_equal(*([line.data for line in peer.image_lines(p)] for p in scans))
