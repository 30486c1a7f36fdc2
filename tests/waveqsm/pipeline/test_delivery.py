import pydicom
import pytest

import waveqsm
from tests.pacs import Pacs
from tests.sessions import ANNA, BORIS, stored
from tests.simulation import simulate_tiny
from waveqsm.io import dicom
from waveqsm.io.atomic import write_text
from waveqsm.io.records import write_record
from waveqsm.pipeline.folder import Folder
from waveqsm.site import dicom_outbox


def test_sending_goes_on_where_it_broke_off(scans, finished, tmp_path, monkeypatch):
    monkeypatch.setattr(dicom_outbox, "PAUSES_S", (0.0,))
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


def test_a_series_that_is_refused_holds_up_no_other(tmp_path, monkeypatch):
    destination, sent = dicom.parse_destination("PACS@127.0.0.1:104"), []
    for subject in ("sub-01", "sub-02"):
        series = tmp_path / "dicom" / subject / "1-map"
        write_record(
            series.with_name(f".1-map{dicom_outbox._address(destination)}"), dicom_outbox.Parcel()
        )
        write_text(series / "0001.dcm", "")

    def refuse_the_first(paths, destination, accepted):
        if "sub-01" in paths[0].parts:
            raise waveqsm.PacsError("Refused.")
        sent.extend(path.parts[-3] for path in paths)

    monkeypatch.setattr(dicom, "send", refuse_the_first)
    monkeypatch.setattr(dicom_outbox, "PAUSES_S", (0.02, 0.02))
    with pytest.raises(waveqsm.PacsError):
        dicom_outbox.deliver_patiently(Folder(tmp_path, print), destination)
    assert sent == ["sub-02"]


def test_a_subject_that_fails_keeps_no_other_from_the_pacs(scans, finished, tmp_path):
    bad = simulate_tiny(tmp_path / "bad", identity=BORIS, wave={"amplitude_mT_m": 4, "cycles": 3})
    with Pacs(tmp_path / "pacs") as pacs:
        options = {"protocol": scans / "protocol.toml", "send": pacs.destination}
        with pytest.raises(waveqsm.InputError, match="wave"):
            waveqsm.run([bad, scans], output=finished, **options)
        assert len(pacs.received()) == 2 * 40


@pytest.mark.parametrize("number", ["1" * 17, "A\\1", "Ä1", "A1\n"])
def test_an_accession_number_that_dicom_cannot_hold_is_refused_not_cut(tmp_path, number):
    with pytest.raises(waveqsm.InputError, match="16 ASCII characters"):
        waveqsm.run(tmp_path, dicom=True, accession=number, output=tmp_path / "out")
