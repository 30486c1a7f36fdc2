"""The rows that an output folder keeps for its subjects, and the tables made from them.

They lie outside the work store, so a subject keeps its row when the store is pruned.
"""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from waveqsm.io.derivative import Names, sidecar_of
from waveqsm.io.images.names import natural_order
from waveqsm.io.records import read_record, write_record
from waveqsm.io.tables import read_table, write_table
from waveqsm.qc.summary import Row, measure_names

_ROWS = ".summary"
_STEM = re.compile(r"sub-[A-Za-z0-9]+(_ses-[A-Za-z0-9]+)?")
_DERIVED = re.compile(  # known by name, as a folder without rows needs
    r"_(Chimap|desc-qsm_mask|regions|run-\d+_(desc-brain_mask|desc-tissue_field|R2starmap))"
    r"\.(nii\.gz|json|tsv)"
)
_FIRST_COLUMNS = ["participant_id", "session_id"]
_UNJUDGED = "Made by an earlier release. Give its scans to `waveqsm run` again to have it judged."


def row_path(names: Names) -> Path:
    return names.root / _ROWS / f"{names.stem}.json"


def record_row(names: Names, row: Row, written: Sequence[Path]) -> Path:
    files = tuple(path.name for path in written if path.parent == names.map.parent)
    write_record(row_path(names), row.model_copy(update={"files": files}))
    return row_path(names)


def withdraw_map(names: Names) -> None:
    """Remove all that a mapping run made from the images, before new images take their place."""
    if not names.map.exists():
        return
    folder, recorded = names.map.parent, set[str]()
    with suppress(ValueError):
        recorded = set(read_record(row_path(names), Row).files)
    for path in sorted(folder.iterdir(), key=lambda path: path == names.map):  # the map goes last
        is_derived = path.name in recorded and "_part-" not in path.name
        if is_derived or _DERIVED.fullmatch(path.name.removeprefix(names.stem)):
            path.unlink()


def record_error(names: Names, reason: str | None) -> None:
    """Say why the subject's latest run gave no result, or with None that it gave one."""
    if reason is None:
        _error_path(names).unlink(missing_ok=True)
    else:
        write_record(_error_path(names), Row(stem=names.stem, reasons=(reason,)))


def read_rows(root: Path) -> list[Row]:
    """Return a row for each subject that has a report or an error, in order of subject."""
    found = [*root.glob("sub-*_report.html"), *root.glob(f"{_ROWS}/sub-*_error.json")]
    stems = {path.name.rpartition("_")[0] for path in found}
    ordered = sorted(filter(_STEM.fullmatch, stems), key=_subject_order)
    return [_row(Names(root, stem)) for stem in ordered]


def write_tables(root: Path, rows: Sequence[Row]) -> None:
    """Write summary.tsv, and regions.tsv from the subjects' own tables."""
    rows = [row for row in rows if row.has_map or row.verdict == "error"]
    names = measure_names(rows)
    summary = [
        _subject_cells(row)
        | {"verdict": row.verdict, "reasons": " | ".join(row.reasons)}
        | {name: _number(row, name) for name in names}
        for row in rows
    ]
    regions = [
        _subject_cells(row) | region
        for row in rows
        if row.has_map
        for region in read_table(Names(root, row.stem).regions)
    ]
    for path, table in [(root / "summary.tsv", summary), (root / "regions.tsv", regions)]:
        if table:
            write_table(path, table)
        elif any(list(row)[:2] == _FIRST_COLUMNS for row in read_table(path)):
            path.unlink()


def _error_path(names: Names) -> Path:
    return names.root / _ROWS / f"{names.stem}_error.json"


def _subject_order(stem: str) -> list[str]:
    return [natural_order(Path(part)) for part in stem.split("_")] + [stem]


def _row(names: Names) -> Row:
    for path in (_error_path(names), row_path(names)):
        with suppress(ValueError):  # a damaged row is written again by the subject's next run
            if (row := read_record(path, Row)).stem == names.stem:
                return row
    return _row_of_earlier_release(names)


def _row_of_earlier_release(names: Names) -> Row:
    """Its checks were weaker than today's, so its map cannot pass. A failure still stands."""
    warnings: list[str] = []
    failed = False
    with suppress(OSError, ValueError, KeyError, TypeError):
        failed = b'<div class="headline fail"' in names.report.read_bytes()
        warnings = list(map(str, json.loads(sidecar_of(names.map).read_bytes())["Warnings"]))
    return Row(
        stem=names.stem,
        verdict="fail" if failed else "check",
        reasons=(_UNJUDGED, *warnings),
        has_map=names.map.exists(),
    )


def _subject_cells(row: Row) -> dict[str, str]:
    participant, _, session = row.stem.partition("_")
    return dict(zip(_FIRST_COLUMNS, (participant, session), strict=True))


def _number(row: Row, name: str) -> str:
    measure = row.measures.get(name)
    return f"{measure.value:.6g}" if measure and measure.value is not None else ""
