import pydicom
import pytest

import waveqsm
from tests.pacs import Pacs
from tests.sessions import ANNA, stored
from waveqsm.io import dicom
from waveqsm.pipeline import delivery


def test_sending_goes_on_where_it_broke_off(scans, finished, tmp_path, monkeypatch):
    monkeypatch.setattr(delivery, "PAUSES_S", (0.0,))
    before, send = stored(finished), dicom.send

    def send_five_and_fail(paths, destination, accepted):
        send(paths[:5], destination, accepted)
        raise waveqsm.PacsError("The line went dead.")

    with Pacs(tmp_path / "pacs") as pacs:
        options = {"protocol": scans / "protocol.toml", "send": pacs.destination}
        with monkeypatch.context() as patch:
            patch.setattr(dicom, "send", send_five_and_fail)
            with pytest.raises(waveqsm.PacsError, match="the same command sends what is left"):
                waveqsm.run(scans, output=finished, **options)
        assert len(pacs.received()) == 10
        for _ in range(2):
            waveqsm.run(scans, output=finished, **options)
        received = pacs.received()

    assert stored(finished) == before
    assert len({image.SOPInstanceUID for image in received}) == len(received) == 2 * 40
    assert {str(image.PatientName) for image in received} == {ANNA.patient_name}


def test_series_written_without_a_destination_are_not_sent_later(scans, finished, tmp_path):
    options = {"protocol": scans / "protocol.toml", "output": finished}
    waveqsm.run(scans, method="tkd", dicom=True, **options)
    with Pacs(tmp_path / "pacs") as pacs:
        waveqsm.run(scans, send=pacs.destination, **options)
        assert len(pacs.received()) == 2 * 40
    assert len(list(finished.rglob("*.dcm"))) == 4 * 40


def test_a_negated_map_is_marked_on_the_terminal_and_in_the_pacs(scans, finished, tmp_path):
    protocol = tmp_path / "flipped.toml"
    protocol.write_text((scans / "protocol.toml").read_text() + "\n[phase]\nflip_sign = true\n")
    (output,) = waveqsm.run(scans, protocol=protocol, dicom=True, output=finished)
    assert any(text.startswith("Sign: ") for text in output.warnings)
    image = pydicom.dcmread(next(finished.glob("dicom/*/*-map/*.dcm")))
    assert "FAILED CHECKS" in image.SeriesDescription
