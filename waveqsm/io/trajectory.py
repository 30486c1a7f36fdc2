"""A measured wave: a text table of k on the phase and slice axes against time."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from waveqsm.io.bounded import read_bounded, refuse_many_lines
from waveqsm.io.protocol import decode_text
from waveqsm.model.errors import InputError

COLUMNS = ("time_us", "k_phase_per_m", "k_slice_per_m")
_FEWEST_ROWS, _MOST_LINES, _LARGEST_BYTES = 8, 250_000, 1 << 24
_FORMAT = f"Write the line `{', '.join(COLUMNS)}`, and below it three numbers a line."
_COMMENTED_HEADER = re.compile(
    rf"#(?=(?:[ \t,;]*(?:{'|'.join(COLUMNS)})){{3}})"
)  # by numpy.savetxt
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # a spreadsheet's #VALUE! is a faulty cell
_Doubles = NDArray[np.float64]


def read_trajectory(path: Path, times_s: _Doubles) -> Callable[[_Doubles], _Doubles]:
    """Return (wy, wz) in 1/m as a function of time. The table must span the samples at `times_s`.

    Times count from the start of the ADC window. Beyond the table, the gradients are off.
    """
    table = _read_table(path)
    known_s, k_per_m = 1e-6 * table[0], table[1:]
    step_s = np.median(np.diff(known_s))
    first_s, last_s = known_s[0] - step_s, known_s[-1] + step_s
    if times_s.min() < first_s or times_s.max() > last_s:
        raise InputError(
            f"{path} runs from {table[0, 0]:g} to {table[0, -1]:g} us, but the readout's samples "
            f"run from {1e6 * times_s.min():g} to {1e6 * times_s.max():g} us. Give this scan's "
            "trajectory, with times in microseconds from the start of the ADC window."
        )
    from scipy.interpolate import CubicSpline  # slow to import, and most scans do without

    spline = CubicSpline(known_s, k_per_m, axis=1)
    if np.ptp(spline(times_s), axis=1).max() < 0.1:
        raise InputError(f"{path} holds no wave: k barely moves in the readout. Give k in 1/m.")
    return lambda t: np.asarray(spline(np.clip(t, first_s, last_s)))


def _read_table(path: Path) -> _Doubles:
    """Return the columns, in the order of COLUMNS."""
    remedy = "Give one readout as the protocol's trajectory_file."
    text = decode_text(read_bounded(path, _LARGEST_BYTES, remedy))
    refuse_many_lines(text, _MOST_LINES, path, remedy)
    text = _COMMENTED_HEADER.sub("", text)
    numbered = enumerate(text.splitlines(), start=1)
    stripped = ((number, _COMMENT.sub("", line).replace('"', "")) for number, line in numbered)
    lines = [(number, line) for number, line in stripped if line.strip().strip(",;")]
    header = lines[0][1].lower() if lines else ""
    names = re.findall(r"[^,;\s]+", header)
    if any(names.count(name) != 1 for name in COLUMNS):
        raise InputError(f"{path} does not start with a trajectory's column names. {_FORMAT}")
    comma = " " if "," in header else "."  # where it parts no columns, it is the decimal mark
    rows = [_row(path, number, line.replace(",", comma), names) for number, line in lines[1:]]
    if len(rows) < _FEWEST_ROWS:
        raise InputError(f"{path} has only {len(rows)} rows of numbers. Give the whole readout.")
    table = np.array(rows).T
    if (stalled := np.flatnonzero(np.diff(table[0]) <= 0)).size:
        raise InputError(
            f"{path}: time_us does not rise at line {lines[stalled[0] + 2][0]}. "
            "Give one readout, in the order of time."
        )
    return table


def _row(path: Path, number: int, line: str, names: list[str]) -> list[float]:
    """Other columns, such as k along the readout, are passed over."""
    cells = line.replace(";", " ").replace("\u2212", "-").split()
    try:
        named = dict(zip(names, cells, strict=True))
        values = [float(named[name]) for name in COLUMNS]
    except ValueError:
        values = []
    if not values or not np.isfinite(values).all():
        raise InputError(
            f"{path}: line {number} does not hold three finite numbers, or not one value for each "
            f"column. {_FORMAT}"
        )
    return values
