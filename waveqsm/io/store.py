"""One stage's result as an HDF5 file.

The root's `value` attribute is the result as JSON, in which each array is the name of a dataset.
The user block before the HDF5 data holds the format's version and a checksum of all the rest, so a
damaged file is known as such before the HDF5 library reads it.
"""

import dataclasses
import io
import json
import re
import typing
from collections.abc import Mapping
from pathlib import Path
from types import UnionType
from typing import Any, TypeVar

import h5py
import numpy as np
from isal.isal_zlib import crc32

from waveqsm.io.atomic import replacing
from waveqsm.model.errors import InputError

FORMAT_VERSION = 1

_USER_BLOCK_BYTES = 512
_STAMP = re.compile(rb"waveqsm store (\d+) crc32 ([0-9a-f]{8})\n")
_Result = TypeVar("_Result")


def save(path: Path, result: object, seconds: float) -> None:
    """Write a dataclass of arrays and plain values, with the time that it took to compute."""
    # Built in memory, because the HDF5 library does not recover from a write to a full disk.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=_USER_BLOCK_BYTES) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["seconds"] = seconds
        file.attrs["value"] = json.dumps(_encode(result, file, ""))
    content = buffer.getbuffer()
    stamp = b"waveqsm store %d crc32 %08x\n" % (FORMAT_VERSION, crc32(content[_USER_BLOCK_BYTES:]))
    content[: len(stamp)] = stamp
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def is_whole(path: Path) -> bool:
    """Say whether the file is there and is as it was written."""
    try:
        with path.open("rb") as file:
            stamp = _STAMP.match(file.read(_USER_BLOCK_BYTES))
            checksum = 0
            while block := file.read(1 << 22):
                checksum = crc32(block, checksum)
    except OSError:
        return False
    if stamp is None or int(stamp[2], 16) != checksum:
        return False
    with h5py.File(path, "r", locking=False) as file:
        version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has store format {version}, and this waveqsm reads up to {FORMAT_VERSION}. "
            "Upgrade waveqsm, or choose another output folder."
        )
    return True


def load(path: Path, kind: type[_Result]) -> _Result:
    """Read a whole file. A field that it lacks takes the dataclass's default."""
    with h5py.File(path, "r", locking=False) as file:
        return typing.cast(_Result, _decode(json.loads(file.attrs["value"]), file, kind))


def seconds_taken(path: Path) -> float:
    with h5py.File(path, "r", locking=False) as file:
        return float(file.attrs["seconds"])


def _encode(value: Any, file: h5py.File, name: str) -> Any:
    if isinstance(value, np.ndarray):
        file[name] = value
        return {"dataset": name}
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {key: _encode(item, file, f"{name}/{key}") for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_encode(item, file, f"{name}/{index}") for index, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def _decode(node: Any, file: h5py.File, kind: Any) -> Any:
    if typing.get_origin(kind) in (typing.Union, UnionType):
        kind = typing.get_args(kind)[0]  # of `X | None`
    if isinstance(node, list):
        return tuple(_decode(item, file, typing.get_args(kind)[0]) for item in node)
    if not isinstance(node, dict):
        return node
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        kinds = typing.get_type_hints(kind)
        return kind(**{name: _decode(item, file, kinds[name]) for name, item in node.items()})
    return node if typing.get_origin(kind) is Mapping else file[node["dataset"]][()]
