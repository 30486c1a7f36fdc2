"""Tab-separated tables, as BIDS spells them and safe to open in a spreadsheet."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from waveqsm.io.atomic import write_text
from waveqsm.model.progress import printable

MISSING = "n/a"
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def read_table(path: Path) -> list[dict[str, str]]:
    """Return each row by the names of the columns. A missing or empty file has no rows."""
    text = path.read_text(encoding="utf-8-sig", errors="replace") if path.is_file() else ""
    header, *rows = [line.split("\t") for line in text.split("\n") if line] or [[]]
    return [dict(zip(header, row, strict=False)) for row in rows]


def write_table(path: Path, rows: Sequence[Mapping[str, str]]) -> None:
    """Write every column that any row has, in the order in which they first appear."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [columns, *([row.get(name, "") for name in columns] for row in rows)]
    write_text(path, "".join("\t".join(map(_cell, line)) + "\n" for line in lines))


def _cell(text: str) -> str:
    """Keep text in its cell, and keep a spreadsheet from running it as a formula."""
    text = printable(text).strip().replace('"', "'")
    is_formula = text.startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else text or MISSING
