"""The measurements in a twix file: adjustments first, the scan itself last."""

import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import FileIO
from pathlib import Path

import numpy as np

from waveqsm.io.twix.header import Header
from waveqsm.io.twix.mdh import DIRECTORY
from waveqsm.model.errors import InputError

COPY_AGAIN = "Copy it from the scanner again."
_MAX_HEADER_BYTES = 64 << 20


@dataclass(frozen=True, eq=False)
class Measurement:
    path: Path
    header: Header
    id: int  # 0 where the file has no directory
    start: int  # byte of the first line
    end: int  # byte that no line may pass
    is_vb: bool


@contextmanager
def opened(path: Path) -> Iterator[FileIO]:
    """Open a raw file, unbuffered. Each caller has its own position, so threads do not meet."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. Give a Siemens twix file (.dat).")
        with FileIO(path) as file:
            yield file
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error


def find_measurements(path: Path, *, first_only: bool = False) -> list[Measurement]:
    """`first_only` serves for a header from a file that may have been cut off after it."""
    with opened(path) as file:
        size = os.fstat(file.fileno()).st_size
        opening = file.read(DIRECTORY.itemsize)
        if size == 0:
            raise InputError(f"{path} is empty. {COPY_AGAIN}")
        first, count = struct.unpack_from("<II", opening.ljust(8, b"\xff"))
        if opening[8:15] == b"Config\0" or (first >= 10_000 and 1 <= count <= 64):
            return [_measurement(path, file, 0, 0, size, is_vb=True)]
        if first >= 10_000 or not 1 <= count <= 64:
            raise _foreign(path)
        if len(opening) < DIRECTORY.itemsize:
            raise InputError(f"{path} is truncated: it ends after {size} bytes. {COPY_AGAIN}")
        entries = np.frombuffer(opening, DIRECTORY)[0]["entry"][:count]
        starts = entries["off_"].tolist()
        if starts[0] < DIRECTORY.itemsize or starts != sorted(set(starts)):
            raise _foreign(path)
        if first_only:
            return [_measurement(path, file, 0, starts[0], size, is_vb=False)]
        # The lengths in the directory are not used to find the ends: scanners may write 0 there.
        promised = starts[-1] + int(entries["len_"][-1])
        if promised > size + 512 or starts[-1] + 8 > size:  # 512: the padding that may follow
            whole = f" of {promised}" if promised > size else ""
            raise InputError(
                f"{path} is truncated: it ends after {size}{whole} bytes. {COPY_AGAIN}"
            )
        spans = zip(entries["measId_"].tolist(), starts, [*starts[1:], size], strict=True)
        return [_measurement(path, file, *span, is_vb=False) for span in spans]


def _measurement(
    path: Path, file: FileIO, number: int, start: int, end: int, *, is_vb: bool
) -> Measurement:
    file.seek(start)
    length = int.from_bytes(file.read(4), "little")
    if not 8 < length <= _MAX_HEADER_BYTES:
        raise _foreign(path)
    if start + length > end:
        raise InputError(f"{path} is truncated: it ends inside its header. {COPY_AGAIN}")
    header = Header(path, file.read(length - 4))
    return Measurement(path, header, number, start + length, end, is_vb)


def _foreign(path: Path) -> InputError:
    return InputError(
        f"{path} is not a Siemens twix file. Give the .dat file that the scanner exported, "
        "uncompressed."
    )
