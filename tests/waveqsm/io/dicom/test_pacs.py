import socket
import time

import numpy as np
import pydicom
import pytest
from pynetdicom.acse import ACSE

from tests.pacs import Pacs
from waveqsm.io.dicom import Destination, PacsError, parse_destination, send, write_series
from waveqsm.model.errors import InputError
from waveqsm.model.identity import Identity
from waveqsm.model.volume import Volume


@pytest.fixture
def paths(tmp_path):
    chi = Volume(np.random.default_rng(0).normal(0, 0.1, (8, 8, 5)), np.eye(4))
    return write_series(tmp_path / "map", chi, "map", Identity("Test^Only", "1"), "QSM", "key")


def contents(images):
    return sorted((image.SOPInstanceUID, image.PixelData) for image in images)


@pytest.mark.parametrize("options", [(), ("--implicit",)])
def test_the_pacs_gets_every_image_unchanged(tmp_path, paths, options):
    accepted = []
    with Pacs(tmp_path / "pacs", *options) as pacs:
        send(paths, pacs.destination, accepted.append)
    assert accepted == paths
    assert contents(pacs.received()) == contents(map(pydicom.dcmread, paths))


def test_after_an_outage_the_rest_arrives_exactly_once(tmp_path, paths):
    accepted = []

    def fail_after_two(path):
        accepted.append(path)
        if len(accepted) == 2:
            pacs.stop()

    with Pacs(tmp_path / "pacs") as pacs:
        with pytest.raises(PacsError, match="broke off"):
            send(paths, pacs.destination, fail_after_two, timeout_s=5)
        assert accepted == paths[:2]
        with pytest.raises(PacsError, match="does not answer"):
            send(paths[2:], pacs.destination, accepted.append)
        pacs.start()
        send(paths[2:], pacs.destination, accepted.append)
    assert accepted == paths
    assert contents(pacs.received()) == contents(map(pydicom.dcmread, paths))


@pytest.mark.parametrize(
    ("option", "message"), [("--refuse", "refuses the connection"), ("--abort-after", "broke off")]
)
def test_a_pacs_that_refuses_or_aborts_has_accepted_nothing(tmp_path, paths, option, message):
    accepted = []
    with Pacs(tmp_path / "pacs", option) as pacs, pytest.raises(PacsError, match=message):
        send(paths, pacs.destination, accepted.append)
    assert accepted == []


def test_a_refusal_that_outruns_the_asking_thread_is_still_a_refusal(tmp_path, paths, monkeypatch):
    ask = ACSE.send_request

    def ask_and_dawdle(self):
        ask(self)
        time.sleep(0.3)

    monkeypatch.setattr(ACSE, "send_request", ask_and_dawdle)
    with Pacs(tmp_path / "pacs", "--refuse") as pacs, pytest.raises(PacsError, match="refuses"):
        send(paths, pacs.destination)


def test_a_pacs_that_cannot_store_is_reported_with_its_status(tmp_path, paths):
    with Pacs(tmp_path / "pacs") as pacs:
        pacs.folder.rmdir()
        with pytest.raises(PacsError, match="status 0xA700"):
            send(paths, pacs.destination)


def test_a_silent_pacs_times_out(paths):
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(PacsError):
        send(paths, Destination("ARCHIVE", *silent.getsockname()), timeout_s=0.3)


def test_a_truncated_file_is_not_sent(tmp_path, paths):
    paths[0].write_bytes(paths[0].read_bytes()[:-10])
    with Pacs(tmp_path / "pacs") as pacs, pytest.raises(InputError, match=r"0001\.dcm"):
        send(paths, pacs.destination)
    assert pacs.received() == []


@pytest.mark.parametrize("text", ["PACS@pacs.example.org:104", "MY PACS@[::1]:11112"])
def test_a_destination_reads_back_as_written(text):
    assert str(parse_destination(text)) == text


@pytest.mark.parametrize(
    "text",
    [
        "",
        "host:104",
        "A@host",
        " @host:1",
        "A@host:0",
        "A@host:65536",
        "A\\B@h:1",
        "A" * 17 + "@h:1",
    ],
)
def test_a_malformed_destination_is_refused(text):
    with pytest.raises(InputError, match="AET@host:port"):
        parse_destination(text)
