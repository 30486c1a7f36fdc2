"""A series: the files that hold one part of one scan, and what their headers say of them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from waveqsm.io.images.names import Part
from waveqsm.io.images.sidecar import Sidecar
from waveqsm.io.nifti import GridMismatchError, onto_grid, read_grid
from waveqsm.model.errors import InputError
from waveqsm.model.volume import Affine, Volume, voxel_size_mm

_CONTRAST_KEYS = ("RepetitionTime", "RepetitionTimeExcitation", "FlipAngle", "InversionTime")


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    name: str  # what a user calls it: its number, or its BIDS entities. It names no patient
    part: Part
    files: tuple[Sidecar, ...]
    acquisition: str = ""  # in BIDS, the entities that its other part must share

    @property
    def head(self) -> Sidecar:
        return self.files[0]

    @property
    def number(self) -> float:
        return (*self.head.numbers("SeriesNumber"), 0)[0]

    @cached_property
    def echo_times_s(self) -> tuple[float, ...]:
        return tuple(sorted({time for file in self.files for time in file.echo_times_s}))

    @cached_property
    def coils(self) -> frozenset[str]:
        """The coils that have files of their own. Empty for a combined image."""
        names = frozenset(file.coil for file in self.files)
        return names if len(names) > 1 else frozenset()

    @property
    def contrast(self) -> tuple[object, ...]:
        numbers = (tuple(np.round(self.head.numbers(key), 4)) for key in _CONTRAST_KEYS)
        return (*numbers, self.head.fields.get("MTState") is True)

    @property
    def volumes(self) -> int:
        return len(self.files) * (prod(self._grid[0][3:]) if self._grid else 1)

    @property
    def voxel_mm(self) -> tuple[float, ...]:
        """In rising order. Zero if no file can be read, so that the fault is not passed over."""
        return tuple(sorted(voxel_size_mm(self._grid[1]))) if self._grid else (0.0, 0.0, 0.0)

    def shares_grid(self, other: "Series") -> bool:
        if not (self._grid and other._grid):
            return False
        shape, affine = self._grid
        try:
            onto_grid(Volume(np.broadcast_to(np.float32(0), shape), affine), *other._grid)
        except GridMismatchError:
            return False
        return True

    def seconds_from(self, other: "Series") -> float | None:
        """Return the time between the two acquisitions, if both state theirs."""
        mine, theirs = self._start_s, other._start_s
        return None if mine is None or theirs is None else abs(mine - theirs)

    @property
    def _start_s(self) -> float | None:
        clock = re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", self.head.text("AcquisitionTime"))
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]) if clock else None

    @cached_property
    def _grid(self) -> tuple[tuple[int, ...], Affine] | None:
        """A damaged file is refused when it is read, and only if its scan is taken."""
        for file in self.files:
            try:
                return read_grid(file.image)
            except InputError:
                continue
        return None


def split_off_combined(files: Iterable[Sidecar]) -> list[tuple[Sidecar, ...]]:
    """Part single coils from a combined image, whose coil is unnamed or a list such as HEA;HEP."""
    groups: dict[bool, list[Sidecar]] = {}
    for file in files:
        groups.setdefault(not file.coil or bool(re.search("[;,]|\\d-\\d", file.coil)), []).append(
            file
        )
    return [tuple(group) for group in groups.values()]
