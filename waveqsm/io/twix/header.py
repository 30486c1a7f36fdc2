"""The text header of a measurement: the MeasYaps table and single XProtocol parameters."""

import math
import re
from pathlib import Path

from waveqsm.model.errors import InputError

_ENTRY = re.compile(r"^[ \t]*([\w.\[\]]+)[ \t]*=[ \t]*(.*)$", re.MULTILINE)
_ATTRIBUTE = re.compile(r'<\w+>\s*(?:"[^"]*"|\{[^}]*\}|[^\s"}]+)')  # such as <Precision> 6
_BODY = r'">\s*\{((?:"[^"]{0,999}"|[^{}"]){0,2000})\}'


class Header:
    """Keys are spelt as in the file, in any case. The scanner leaves out an entry that is zero."""

    def __init__(self, path: Path, raw: bytes) -> None:
        self.path = path
        self.source = raw.decode("latin-1")
        start = self.source.find("### ASCCONV BEGIN", max(self.source.find("MeasYaps\0"), 0))
        end = self.source.find("### ASCCONV END", start)
        if start < 0 or end < 0:
            raise InputError(
                f"{path} has no MeasYaps protocol in its header, so it is damaged or no Siemens "
                "twix file. Export it from the scanner again."
            )
        table = self.source[start:end]
        self._entries = {row[1].lower(): str(row[2]).strip() for row in _ENTRY.finditer(table)}

    def __contains__(self, key: str) -> bool:
        return key.lower() in self._entries

    def text(self, key: str) -> str:
        value = self._entries.get(key.lower(), "")
        if value.startswith('"'):
            return _decoded(value[: value.rfind('"')].strip('"'))
        return value.partition("#")[0].strip()

    def number(self, key: str, default: float = 0.0) -> float:
        if key not in self:
            return default
        value = to_number(self.text(key))
        if value is None:
            raise InputError(
                f"{self.path} has {self.text(key)[:40]!r} for {key} in its header, which is no "
                "number. Export it from the scanner again."
            )
        return value

    def within(self, key: str, low: float, high: float, default: float | None = None) -> float:
        """Return a number that the image depends on, or refuse a missing or absurd one."""
        if default is None and key not in self:
            raise InputError(
                f"{self.path} lacks {key} in its header. Export it from the scanner again."
            )
        value = self.number(key, default or 0.0)
        if not low <= value <= high:
            raise InputError(
                f"{self.path} claims {key} = {value:g}, outside the limits of {low:g} to {high:g}. "
                "The header is damaged: export the file from the scanner again."
            )
        return value

    def parameter(self, *names: str) -> str:
        """Return the first XProtocol parameter of one of these names that has a value."""
        for name in names:
            for body in re.findall(rf'\."{re.escape(name)}{_BODY}', self.source):
                value = _ATTRIBUTE.sub("", body) if body.lstrip().startswith("<") else body
                if value := value.strip().strip('"'):
                    return _decoded(value)
        return ""

    @property
    def sequence_name(self) -> str:
        return re.split(r"[\\/]", self.text("tSequenceFileName"))[-1]

    @property
    def is_pulseq(self) -> bool:
        return "pulseq" in self.sequence_name.lower()


def to_number(text: str) -> float | None:
    """Return a finite decimal or hexadecimal number, or None."""
    try:
        value = float.fromhex(text) if text.lower().startswith("0x") else float(text)
    except (ValueError, OverflowError):
        return None
    return value if math.isfinite(value) else None


def _decoded(text: str) -> str:
    """XA writes UTF-8, and older versions Latin-1."""
    try:
        return text.encode("latin-1").decode("utf-8")
    except UnicodeDecodeError:
        return text
