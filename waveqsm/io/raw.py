"""The one door to raw data. A format is a subclass of `RawFile` and an entry in `READERS`."""

from pathlib import Path

from waveqsm.io.kspace.reader import RawFile
from waveqsm.io.kspace.scans import assemble_scans
from waveqsm.io.mrd.open import MrdFile
from waveqsm.io.twix.open import TwixFile
from waveqsm.model.identity import Identity
from waveqsm.model.scan import Scan, ScanHeader
from waveqsm.protocol import Protocol

__all__ = [
    "FORMATS",
    "SUFFIXES",
    "RawFile",
    "assemble_scans",
    "is_other_data",
    "open_raw",
    "read_header",
    "read_identity",
    "read_scans",
]

READERS: dict[str, type[RawFile]] = {".dat": TwixFile, ".mrd": MrdFile, ".h5": MrdFile}
SUFFIXES = tuple(READERS)  # in lower case
FORMATS = ", ".join(f"{reader.format_name} ({suffix})" for suffix, reader in READERS.items())


def is_other_data(path: Path) -> bool:
    """Return whether a file only shares a raw format's suffix, as a work store's .h5 files do."""
    return not _reader(path).claims(path)


def open_raw(path: Path) -> RawFile:
    """Read a file's header and line index. Keep the result to ask more than one thing of them."""
    return _reader(path)(path)


def read_identity(path: Path) -> Identity:
    """Return whose file this is, even if `open_raw` refuses it."""
    return _reader(path).read_identity(path)


def read_header(path: Path) -> ScanHeader:
    return open_raw(path).header()


def read_scans(
    path: Path, *, reference: Path | None = None, sequence: Path | None = None, protocol: Protocol
) -> list[Scan]:
    """Return one Scan for each repetition. The samples stay on disk until they are asked for."""
    protocol = protocol.replacing("sequence", file=sequence)
    return assemble_scans(open_raw(path), open_raw(reference) if reference else None, protocol)


def _reader(path: Path) -> type[RawFile]:
    """A file with another suffix is tried as twix, whose reader says so if it is not."""
    return READERS.get(path.suffix.lower(), TwixFile)
