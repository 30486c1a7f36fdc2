"""Number the echoes of a prototype sequence that leaves their counter at 0."""

from dataclasses import replace

import numpy as np

from waveqsm.io.twix.lines import Lines
from waveqsm.model.dtypes import Index
from waveqsm.model.errors import InputError


def count_echoes(lines: Lines) -> tuple[Lines, tuple[str, ...]]:
    """Take each line's nth visit as its nth echo, if the header plans that many. Add warnings."""
    header, is_image = lines.measurement.header, lines.is_image
    planned = int(header.within("lContrasts", 1, 128, 1))
    if planned == 1 or lines[is_image].counter("Eco").any():
        return lines, ()
    visit = _visit_numbers(lines[is_image])
    if not visit.any():
        return lines, ()  # the later echoes are really missing
    if not _is_even(visit, planned):
        raise InputError(
            f"{header.path} plans {planned} echoes, but its echo counter (Eco) stays at 0 and not "
            f"every line comes {planned} times, so the echoes cannot be told apart. Set the "
            "counter in the sequence, or repeat the scan if it was stopped."
        )
    headers = lines.headers.copy()
    headers["Counter"]["Eco"][is_image] = visit
    is_separate = lines.is_reference & ~is_image
    if _is_even(visit := _visit_numbers(lines[is_separate]), planned):
        headers["Counter"]["Eco"][is_separate] = visit
    warning = (
        f"The echo counter of {header.path.name} stays at 0. Each line's {planned} visits were "
        "taken as its echoes, in the order of the header's echo times."
    )
    return replace(lines, headers=headers), (warning,)


def _visit_numbers(lines: Lines) -> Index:
    """Return how many earlier lines have each line's counters."""
    counters = np.column_stack([lines.counter(c) for c in ("Rep", "Sli", "Ave", "Lin", "Par")])
    position = np.unique(counters, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(position, kind="stable")
    visit = np.empty(len(lines), np.intp)
    visit[order] = np.arange(len(lines)) - np.searchsorted(position[order], position[order])
    return visit


def _is_even(visit: Index, planned: int) -> bool:
    counts = np.bincount(visit)
    return len(counts) == planned and bool(counts[0] == counts[-1])
