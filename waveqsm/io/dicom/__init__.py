"""DICOM output, to a folder and to a PACS. It can be imported without the extra `dicom`."""

from waveqsm.io.dicom.attributes import check_accession
from waveqsm.io.dicom.extra import require_dicom
from waveqsm.io.dicom.pacs import Destination, parse_destination, send
from waveqsm.io.dicom.series import Kind, write_series
from waveqsm.model.errors import PacsError

__all__ = [
    "Destination",
    "Kind",
    "PacsError",
    "check_accession",
    "parse_destination",
    "require_dicom",
    "send",
    "write_series",
]
