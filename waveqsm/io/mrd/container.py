"""The HDF5 file: a group for each measurement, with its XML header and its acquisitions."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waveqsm.model.errors import InputError

COPY_AGAIN = "Copy or convert it again."
_RECORDS_AT_ONCE = 16
# HDF5 shares a dataset between those who open its file, but reads its samples through the first
# one's handle. If that is closed first, the next read crashes the process.
_ONE_THREAD = threading.RLock()


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Yield the h5py file. What HDF5 fails to read in the block becomes a refusal."""
    import h5py

    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    try:
        with _ONE_THREAD, h5py.File(path, "r", locking=False) as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, IndexError) as error:
        cause = "is truncated" if "truncated" in str(error) else "is damaged, or is no MRD file"
        raise InputError(f"{path} {cause}: HDF5 cannot read it. {COPY_AGAIN}") from error


def measurements(file: Any) -> list[str]:
    """Return the groups that hold raw data, the scan last: `dataset`, or the highest number."""
    import h5py

    def is_here(name: str) -> bool:  # a link could lead to any other file
        return isinstance(file.get(name, getlink=True), h5py.HardLink)

    def order(name: str) -> tuple[bool, list[int]]:
        return name == "dataset", [int(digits) for digits in re.findall(r"\d{1,9}", name)]

    groups = [name for name in file if is_here(name) and isinstance(file[name], h5py.Group)]
    return sorted((n for n in groups if is_here(f"{n}/xml") and is_here(f"{n}/data")), key=order)


def may_be_mrd(path: Path) -> bool:
    """Return False for a sound HDF5 file of another kind. A broken one is left to be refused."""
    try:
        return _may_be_mrd(path, path.stat().st_ctime_ns)
    except (OSError, InputError):
        return True


@lru_cache(maxsize=4096)
def _may_be_mrd(path: Path, changed_ns: int) -> bool:
    with opened(path) as file:
        return bool(measurements(file))


def read_line_headers(data: Any) -> NDArray[np.void]:
    """Return the header of each acquisition.

    Asked for that field alone, HDF5 still reads every sample, and never frees them. A chunk as
    it is stored holds the headers, and only the addresses of the samples.
    """
    if data.chunks and data.id.get_create_plist().get_nfilters() == 0:
        starts = range(0, len(data), data.chunks[0])
        stored = b"".join(data.id.read_direct_chunk((start,))[1] for start in starts)
        head, offset = data.dtype.fields["head"][:2]
        size = data.dtype.itemsize
        if len(stored) == len(starts) * data.chunks[0] * size:
            view = {"names": ["head"], "formats": [head], "offsets": [offset], "itemsize": size}
            return np.frombuffer(stored, np.dtype(view))["head"][: len(data)]  # type: ignore
    starts = range(0, len(data), _RECORDS_AT_ONCE)
    return np.concatenate([data[at : at + _RECORDS_AT_ONCE]["head"].copy() for at in starts])


def read_records(data: Any, numbers: list[int]) -> Iterator[np.void]:
    """Yield these acquisitions whole, with one call for each short run of neighbours."""
    first = 0
    for after, number in enumerate(numbers, start=1):
        goes_on = after < len(numbers) and numbers[after] == number + 1
        if not goes_on or after - first == _RECORDS_AT_ONCE:
            yield from data[numbers[first] : number + 1]
            first = after
