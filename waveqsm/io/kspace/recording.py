"""What the layout of a Pulseq scan needs from the raw file, beside the .seq file."""

from pathlib import Path
from typing import Protocol

import numpy as np

from waveqsm.io.kspace.layout import Samples
from waveqsm.io.kspace.limits import WHERE_SEQUENCE
from waveqsm.io.kspace.placement import Placement
from waveqsm.io.pulseq.seq_file import SeqFile
from waveqsm.model.dtypes import Chosen, Double, Index
from waveqsm.model.errors import InputError

_MIN_FOV_M, _MAX_FOV_M = 1e-5, 2


class Recording(Protocol):
    """The lines of a raw file, one for each ADC window of a sequence. `rows` counts windows."""

    @property
    def path(self) -> Path: ...

    @property
    def warnings(self) -> tuple[str, ...]: ...

    def flags(self) -> tuple[Chosen, Chosen, Chosen]:
        """Return the lines that the file marks as image, as ACS and as noise."""

    def samples(self, rows: Index, backward: bool) -> Samples: ...

    def placement(self, rows: Index, axes: tuple[int, int, int]) -> Placement:
        """Return where these lines' slab lies. `axes` picks read, phase and slice from x, y, z."""

    def header_fov_mm(self) -> tuple[Double, Double]:
        """Return the header's field of view: as it is stated, and along the sequence's x, y, z."""


def nominal_fov_m(
    source: SeqFile, recording: Recording, axes: tuple[int, int, int]
) -> tuple[Double, list[str]]:
    """Return the field of view that the sequence means, which no waveform shows, and warnings."""
    stated = source.definition("FOV")
    if len(stated) == 3:
        stated = stated * (1e-3 if stated.max() > _MAX_FOV_M else 1)  # older files give millimetres
        if stated.min() > _MIN_FOV_M and stated.max() <= _MAX_FOV_M:
            return stated[list(axes)], []
    fov_mm, along_xyz_mm = recording.header_fov_mm()
    warning = (
        f"{source.path.name} defines no FOV, so oversampling and skipped lines were judged by "
        f"the header's {' x '.join(f'{size:g}' for size in fov_mm)} mm."
    )
    return 1e-3 * along_xyz_mm[list(axes)], [warning]


def find_beside(scan: Path, names: tuple[str, ...]) -> Path | None:
    """Return the first of these .seq files that lies in the scan's folder, in any case."""
    try:
        beside = {file.name.lower(): file for file in scan.parent.glob("*.[sS][eE][qQ]")}
    except OSError:
        return None
    return next((beside[name.lower()] for name in names if name.lower() in beside), None)


def first_window(
    scan: Path,
    source: SeqFile,
    labels: dict[str, Index],
    stored: Index,
    is_noise: Chosen,
    counters: dict[str, Index],
) -> int:
    """Return the line of the first ADC window, or refuse a sequence that gave other lines.

    `stored` counts each line's samples, and `counters` are the lines' own, by label.
    """
    samples = source.adc_samples
    extra = max(0, len(stored) - len(samples))
    first = extra if is_noise[:extra].all() else 0  # the interpreter may add a noise scan
    stored = stored[first:]
    if len(stored) != len(samples):
        cause = f"it plays {len(samples)} readouts, and the scan has {len(stored)}"
        raise mismatch(scan, source, cause + " or is truncated" * (len(stored) < len(samples)))
    if len(wrong := np.flatnonzero(stored != samples)):
        cause = f"it plays {samples[wrong[0]]} samples where the scan has {stored[wrong[0]]}"
        raise mismatch(scan, source, cause)
    for label, values in counters.items():
        counted = values[first:]
        # An interpreter that is told to ignore labels counts the lines, and nothing else.
        is_labelled = label in labels and (np.diff(counted) < 0).any()
        if is_labelled and len(stored) <= 65536 and not np.array_equal(counted, labels[label]):
            raise mismatch(scan, source, f"its {label} labels are not the scan's counters")
    return first


def mismatch(scan: Path, source: SeqFile, cause: str) -> InputError:
    return InputError(
        f"{source.path} does not match {scan.name}: {cause}. "
        f"Put the .seq file that was played {WHERE_SEQUENCE}."
    )
