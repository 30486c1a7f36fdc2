"""Sending by C-STORE, to the one destination that the user names."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from waveqsm.io.dicom.attributes import MR_IMAGE_STORAGE
from waveqsm.io.dicom.extra import require_dicom
from waveqsm.model.errors import InputError, PacsError

if TYPE_CHECKING:
    from pydicom import Dataset
    from pynetdicom.association import Association

OUR_TITLE = "WAVEQSM"

_DESTINATION = re.compile(
    r"(?P<title>[ -\[\]-~]{1,16})@(?P<host>[\w.-]+|\[[0-9A-Fa-f:.]+\]):(?P<port>\d{1,5})", re.ASCII
)
_STORED = (0x0000, 0xB000, 0xB006, 0xB007)  # success, and the warnings that still store


@dataclass(frozen=True)
class Destination:
    title: str
    host: str
    port: int

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.title}@{host}:{self.port}"


def parse_destination(text: str) -> Destination:
    """Read AET@host:port. Nothing is contacted."""
    match = _DESTINATION.fullmatch(text.strip())
    if not match or not 0 < int(match["port"]) < 2**16:
        raise InputError(
            f"{text!r} is not a DICOM destination. Write AET@host:port, with a title of up to 16 "
            "characters and a port from 1 to 65535, such as PACS@pacs.example.org:104."
        )
    return Destination(match["title"].strip(), match["host"].strip("[]"), int(match["port"]))


def send(
    paths: Sequence[Path],
    destination: Destination | str,
    accepted: Callable[[Path], None] = lambda path: None,
    timeout_s: float = 30.0,
) -> None:
    """Store the files in order, calling `accepted` with each one as the PACS confirms it.

    Raises PacsError at the first that is not confirmed. No wait lasts longer than `timeout_s`.
    """
    require_dicom()
    if isinstance(destination, str):
        destination = parse_destination(destination)
    if not paths:
        return
    association = _associate(destination, timeout_s)
    try:
        for path in paths:
            _store(association, _read(path), destination)
            accepted(path)
    finally:
        association.release()


def _associate(destination: Destination, timeout_s: float) -> "Association":
    from pydicom.uid import ExplicitVRLittleEndian, ImplicitVRLittleEndian
    from pynetdicom import AE, evt
    from pynetdicom.pdu import A_ASSOCIATE_RJ

    entity = AE(OUR_TITLE)
    entity.add_requested_context(MR_IMAGE_STORAGE, [ExplicitVRLittleEndian, ImplicitVRLittleEndian])
    entity.connection_timeout = entity.acse_timeout = timeout_s
    entity.dimse_timeout = entity.network_timeout = timeout_s
    unreachable = f"{destination} does not answer. Check that it is up, and its host and port."
    replies: set[type] = set()  # `is_rejected` misses a refusal that comes very quickly
    try:
        association = entity.associate(
            destination.host,
            destination.port,
            ae_title=destination.title,
            evt_handlers=[(evt.EVT_PDU_RECV, lambda event: replies.add(type(event.pdu)))],
        )
    except (OSError, UnicodeError) as error:  # the name has no address
        raise PacsError(unreachable) from error
    if A_ASSOCIATE_RJ in replies or association.rejected_contexts:
        raise PacsError(
            f"{destination} refuses the connection. Check its title, and have it accept "
            f"MR images from {OUR_TITLE}."
        )
    if not association.is_established:
        raise PacsError(unreachable)
    return association


def _read(path: Path) -> "Dataset":
    from pydicom import dcmread

    problem = f"{path} is not a complete DICOM image. Run again to write it anew."
    try:
        image = dcmread(path)
        complete = len(image.PixelData) == image.Rows * image.Columns * image.BitsAllocated // 8
    except Exception as error:  # pydicom raises many kinds
        raise InputError(problem) from error
    if not complete:
        raise InputError(problem)
    return image


def _store(association: "Association", image: "Dataset", destination: Destination) -> None:
    try:
        status = association.send_c_store(image).get("Status")
    except RuntimeError:  # the association has ended
        status = None
    if status is None:
        raise PacsError(f"{destination} broke off before it confirmed an image. Send again.")
    if status not in _STORED:
        raise PacsError(
            f"{destination} refused an image with status 0x{status:04X}. See its log for the cause."
        )
