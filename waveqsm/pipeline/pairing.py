"""Which reference scan belongs to which imaging scan."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from waveqsm.model.scan import ScanHeader

_SUFFIX = "_ref"


@dataclass(frozen=True)
class Pair:
    scan: ScanHeader
    reference: ScanHeader | None

    @property
    def reference_path(self) -> Path | None:
        return self.reference.path if self.reference else None

    @property
    def is_by_name(self) -> bool:
        return self.reference is not None and _belongs_by_name(self.reference, self.scan)


def is_reference(header: ScanHeader) -> bool:
    return _ends_in_ref(header) or header.looks_like_reference


def pair(headers: Sequence[ScanHeader], *, more_may_come: bool = False) -> list[Pair]:
    """Pair one subject's files, keeping the order of the scans.

    X_ref.dat belongs to X.dat, and waits for it if more files may come. Any other reference belongs
    to the nearest scan in measurement order that has no reference lines of its own.
    """
    by_name = {
        scan.path: reference
        for scan in headers
        for reference in headers
        if _belongs_by_name(reference, scan)
    }
    scans = [header for header in headers if header.path in by_name or not is_reference(header)]
    wanting = [scan for scan in scans if scan.path not in by_name and not scan.has_reference]
    taken = [*scans, *by_name.values()]
    taken += filter(_awaits_its_scan, headers) if more_may_come else []
    free = [header for header in headers if header not in taken]
    by_order = {scan.path: reference for scan, reference in _nearest(wanting, free)}
    return [Pair(scan, (by_name | by_order).get(scan.path)) for scan in scans]


def _ends_in_ref(header: ScanHeader) -> bool:
    return header.path.stem.lower().endswith(_SUFFIX)


def _awaits_its_scan(header: ScanHeader) -> bool:
    """In the scanner's own names, such as meas_MID41_FID7_gre_ref.dat, no X.dat is implied."""
    return _ends_in_ref(header) and not re.search(r"MID\d+", header.path.stem)


def _belongs_by_name(reference: ScanHeader, scan: ScanHeader) -> bool:
    same_folder = reference.path.parent == scan.path.parent
    return same_folder and reference.path.stem.lower() == scan.path.stem.lower() + _SUFFIX


def _nearest(
    scans: Sequence[ScanHeader], references: Sequence[ScanHeader]
) -> list[tuple[ScanHeader, ScanHeader]]:
    """Match one to one, so that reference, scan, reference, scan pairs up in either order."""
    if not scans or not references:
        return []
    from scipy.optimize import linear_sum_assignment

    later = np.subtract.outer(
        [scan.measurement_id for scan in scans], [one.measurement_id for one in references]
    )
    distance = (later - 0.25) ** 2  # in a tie, the one taken before
    # The numbers start afresh when the scanner does, so they say nothing across studies.
    apart = [[scan.identity.study != one.identity.study for one in references] for scan in scans]
    rows, columns = linear_sum_assignment(distance + distance.sum() * np.array(apart))
    return [(scans[row], references[column]) for row, column in zip(rows, columns, strict=True)]
