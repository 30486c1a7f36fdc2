"""The names of an atlas's labels: a BIDS .tsv, a .csv, AAL's .nii.txt or a FreeSurfer table."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from waveqsm.io.bounded import read_bounded
from waveqsm.io.protocol import decode_text
from waveqsm.model.errors import InputError

_ENDINGS = (".tsv", ".csv", ".txt", ".ctab", ".lut", "_lut.txt", "_labels.tsv", "_labels.txt")
# Headings, the most certain first. "label" heads either column, and its cells tell which.
_NUMBER_HEADINGS = ("index", "id", "labelid", "roiid", "number", "no", "value", "label", "roi")
_NAME_HEADINGS = ("name", "labelname", "roiname", "regionname", "region", "structure", "label")
_LARGEST_BYTES = 1 << 20
_EXAMPLE = 'Give each region a line with its number and its name, such as "75,Pallidum_L".'


def table_beside(image: Path) -> Path | None:
    """Return the table that has the image's name. A binary .lut holds only colours."""
    whole = image.name.lower()
    stems = (re.sub(r"\.(nii|hdr|img)(\.gz)?$", "", whole), whole.removesuffix(".gz"), whole)
    beside = {path.name.lower(): path for path in sorted(image.parent.glob("*"))}
    for ending in _ENDINGS:
        for path in filter(None, (beside.get(stem + ending) for stem in stems)):
            if path.is_file() and (ending != ".lut" or path.stat().st_size != 3 * 256):
                return path
    return None


def names_beside(image: Path, labels: Collection[int]) -> dict[int, str]:
    """Return the names of those `labels` that the table lists, or none if there is no table."""
    if (table := table_beside(image)) is None:
        return {}
    names = read_names(table)
    if 0 in names and {number + 1 for number in names} == set(labels):
        raise InputError(
            f"{table} counts from 0, and {image.name} from 1, so each region would get its "
            "neighbour's name. Give the table the image's numbers."
        )
    if not names.keys() & set(labels):
        raise InputError(f"{table} names none of the labels in {image.name}. {_EXAMPLE}")
    return {number: name for number, name in names.items() if number in labels}


def read_names(path: Path) -> dict[int, str]:
    """Read a table with or without headings. Titles, comments and other columns are passed over."""
    names: dict[int, str] = {}
    columns, headings = None, list[str]()
    for line, cells in _rows(path):
        if not any(_number(cell) is not None for cell in cells):
            headings = cells if len(cells) > 1 and not columns else headings
            continue
        columns = columns or _columns(headings, cells)
        if not columns:
            continue
        number, name = ([*cells, *[""] * max(columns)][column] for column in columns)
        if (label := _number(number)) is None:
            continue
        if name and names.setdefault(label, name) != name:
            raise InputError(
                f"{path}, line {line}: label {label} already has another name. Give it one."
            )
    return names


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Yield each line's number and cells. The delimiter is the one that most lines hold."""
    text = decode_text(read_bounded(path, _LARGEST_BYTES, _EXAMPLE))
    lines = ["" if one.lstrip().startswith("#") else one for one in text.splitlines()]
    filled = [re.sub(r'"[^"]*"', "_", line) for line in lines if re.search(r"\d", line)]
    marks = [mark for mark in "\t;|," if sum(mark in line for line in filled) > len(filled) / 2]
    # In "1 Caudate<tab>0" or "1 Caudate, left" the mark is not what follows the number.
    if (
        not marks
        or sum(bool(re.match(r"\s*\d+ +[^\s;|,]", one)) for one in filled) > len(filled) / 2
    ):
        yield from enumerate(map(_words, lines), start=1)
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=marks[0], skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [" ".join(cell.split()) for cell in cells]
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}. {_EXAMPLE}") from error


def _words(line: str) -> list[str]:
    """Split at spaces, but keep a name of several words whole. Codes and colours may follow it."""
    words = line.split()
    if quoted := re.match(r'\s*(\d+)\s[^"]*"([^"]*)"', line):  # as ITK-SNAP writes it
        return [quoted[1], " ".join(quoted[2].split())]
    if len(words) < 3 or _number(words[0]) is None:
        return words
    return [words[0], re.sub(r"( [\d.]+)+$", "", " ".join(words[1:]))]


def _columns(headings: Sequence[str], cells: Sequence[str]) -> tuple[int, int] | None:
    """Return the columns of number and name: by their headings, or else the first that fit."""
    plain = [re.sub("[^a-z]", "", heading.lower()) for heading in headings]

    def best(known: Sequence[str], fitting: list[int]) -> int:
        headed = (plain.index(word) for word in known if word in plain)
        return next((column for column in headed if column in fitting), fitting[0])

    numbers = [column for column, cell in enumerate(cells) if _number(cell) is not None]
    texts = [column for column, cell in enumerate(cells) if re.search(r"[^\W\d]", cell)]
    if not texts:
        return None
    return best(_NUMBER_HEADINGS, numbers), best(_NAME_HEADINGS, texts)


def _number(cell: str) -> int | None:
    whole = re.fullmatch(r"'?([+-]?\d{1,10})([.,]0*)?", cell, re.ASCII)
    return int(whole[1]) if whole else None
