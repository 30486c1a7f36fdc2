"""Read a file that is parsed whole, without letting it decide how much memory that takes."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from waveqsm.model.errors import InputError

MAX_JSON_BYTES = 16 << 20  # a sidecar with every DICOM tag of every slice has a few MiB
MAX_JSON_VALUES = 1_000_000
MAX_NESTING = 64
_ESCAPE = re.compile(r"\\.", re.DOTALL)


def read_bounded(path: Path, largest_bytes: int, remedy: str) -> bytes:
    try:
        if path.exists() and not path.is_file():  # a pipe would be waited for without end
            raise InputError(f"{path} is not a file. {remedy}")
        if path.stat().st_size > largest_bytes:
            raise InputError(
                f"{path} is too large: the limit is {largest_bytes >> 20} MiB. {remedy}"
            )
        with path.open("rb") as file:
            return file.read(largest_bytes)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. {remedy}") from error


def refuse_many_lines(text: str, most: int, path: Path, remedy: str) -> None:
    """A line costs more memory than its characters. Every end that `splitlines` knows counts."""
    ends = sum(map(text.count, "\n\r\v\f\x1c\x1d\x1e\x85\u2028\u2029")) - text.count("\r\n")
    if ends > most:
        raise InputError(f"{path} has more than {most} lines, the limit. {remedy}")


def read_json(path: Path, remedy: str) -> dict[str, Any]:
    """Return the object in a file of any Unicode encoding."""
    content = read_bounded(path, MAX_JSON_BYTES, remedy)
    text = content.decode(json.detect_encoding(content), errors="replace")
    fields = _parse_json(text, path, remedy)
    if not isinstance(fields, dict):
        raise InputError(f"{path} holds no JSON object. {remedy}")
    return fields


def _parse_json(text: str, path: Path, remedy: str) -> Any:
    """Measure the structure first: the parser recurses, and spends up to 100 bytes a value."""
    codes = np.frombuffer(_ESCAPE.sub("", text).encode(errors="replace"), np.uint8)
    structure = codes[~np.logical_xor.accumulate(codes == ord('"'))]
    opens, closes, commas = (
        (structure == pair[0]) | (structure == pair[1]) for pair in (b"[{", b"]}", b",,")
    )
    if np.count_nonzero(opens | closes) / 2 + np.count_nonzero(commas) > MAX_JSON_VALUES:
        raise InputError(f"{path} holds more than {MAX_JSON_VALUES} values, the limit. {remedy}")
    if np.cumsum(np.where(opens[opens | closes], 1, -1)).max(initial=0) > MAX_NESTING:
        raise InputError(f"{path} is nested more than {MAX_NESTING} deep, the limit. {remedy}")
    try:
        return json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON at line {error.lineno}. {remedy}") from error
    except ValueError as error:  # Python's own limit on an integer
        raise InputError(f"{path} holds a number of thousands of digits. {remedy}") from error
