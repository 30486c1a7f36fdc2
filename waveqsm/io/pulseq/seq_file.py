"""The text of a .seq file, checked before PyPulseq is imported or sees it.

PyPulseq takes seconds to import, trusts the sizes that a file states, and stops at extensions
that it does not know. Here a wrong file is refused at once, and a right one is put in plain form.
"""

import codecs
import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from waveqsm.io.bounded import read_bounded, refuse_many_lines
from waveqsm.model.dtypes import Double, Index
from waveqsm.model.errors import InputError

DURATION, RF, GRADIENTS, ADC, EXTENSION = 1, 2, slice(3, 6), 6, 7  # columns of a block
_MAX_BYTES, _MAX_LINES = 256 << 20, 8_000_000
_REMEDY = "Give the .seq file that was played."
_MAX_SHAPE_SAMPLES = 50_000_000
_HEADING = re.compile(r"^(\[[A-Z]+\]|extension \w+ \d+)$", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class SeqFile:
    path: Path
    sections: dict[str, list[str]]  # the lines under each heading, without comments
    blocks: Index  # (n, 8)
    signature: str  # the hash that the file states; the scanner copies it into the raw data
    altered: bool  # since it was signed

    def value(self, section: str, key: str) -> str:
        rows = (line.partition(" ") for line in self.sections.get(section, []))
        return next((value for name, _, value in rows if name == key), "")

    def definition(self, key: str) -> Double:
        """Return a definition's numbers, or none unless all are positive."""
        try:
            numbers = np.array(self.value("[DEFINITIONS]", key).split(), np.float64)
        except ValueError:
            return np.empty(0)
        return numbers if np.all(np.isfinite(numbers) & (numbers > 0)) else np.empty(0)

    @property
    def adc_samples(self) -> Index:
        """Return the number of samples of each ADC window that is played."""
        try:
            rows = (line.split() for line in self.sections.get("[ADC]", []))
            counts = {int(row[0]): int(row[1]) for row in rows}
            played = self.blocks[:, ADC]
            return np.array([counts[event] for event in played[played > 0].tolist()], np.intp)
        except (ValueError, LookupError, OverflowError) as error:
            raise damaged(self.path, "its [ADC] table does not fit its blocks") from error


def read_source(path: Path) -> SeqFile:
    lines = _read_lines(path)
    plain = "\n".join(" ".join(line.partition("#")[0].split()) for line in lines)
    _, *parts = _HEADING.split(plain)
    sections = {
        heading: [line for line in body.split("\n") if line]
        for heading, body in zip(parts[::2], parts[1::2], strict=True)
    }
    if not sections.get("[VERSION]") or not sections.get("[BLOCKS]"):
        raise InputError(f"{path} is not a Pulseq file. {_REMEDY}")
    _check_shapes(path, sections.get("[SHAPES]", []))
    stated = (line.split()[-1] for line in sections.get("[SIGNATURE]", []) if line[:5] == "Hash ")
    signature = next(stated, "").lower()
    blocks = _blocks(path, sections["[BLOCKS]"])
    return SeqFile(path, sections, blocks, signature, _is_altered(lines, signature))


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is damaged: {cause}. Give the .seq file as it was played.")


def _read_lines(path: Path) -> list[str]:
    raw = read_bounded(path, _MAX_BYTES, _REMEDY)
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = raw.decode("utf-16" if utf16 else "utf-8-sig", errors="replace")
    if "[BLOCKS]" not in text:
        return []
    refuse_many_lines(text, _MAX_LINES, path, _REMEDY)
    return text.splitlines()


def _blocks(path: Path, lines: list[str]) -> Index:
    try:
        table = np.loadtxt(lines, np.intp, ndmin=2)
    except (ValueError, OverflowError) as error:
        raise damaged(path, "its [BLOCKS] are not a table of whole numbers") from error
    if table.shape[1] not in (7, 8) or table.min() < 0 or table.max() >= 2**31:
        raise damaged(path, "its [BLOCKS] do not have Pulseq's columns")
    return np.pad(table, ((0, 0), (0, 8 - table.shape[1])))  # version 1.2 has no extensions


def _check_shapes(path: Path, lines: list[str]) -> None:
    stated = [line[12:] for line in lines if line.startswith("num_samples ")]
    if not all(size.isdecimal() and len(size) < 8 for size in stated):
        raise damaged(path, "a shape claims ten million samples or more, or no whole number")
    if sum(map(int, stated)) > _MAX_SHAPE_SAMPLES:
        raise damaged(path, f"its shapes claim more than {_MAX_SHAPE_SAMPLES} samples in all")


def _is_altered(lines: list[str], signature: str) -> bool:
    """The hash covers all before [SIGNATURE], with the line ends of the computer that wrote it."""
    if len(signature) != 32 or "[SIGNATURE]" not in lines:
        return False
    signed = lines[: lines.index("[SIGNATURE]")]
    texts = (end.join(signed).encode() for end in ("\n", "\r\n"))
    return all(hashlib.md5(text, usedforsecurity=False).hexdigest() != signature for text in texts)
