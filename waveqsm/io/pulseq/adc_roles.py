"""What each ADC window is for, told from the waveforms: echo, reference or calibration."""

from dataclasses import dataclass, replace

import numpy as np

from waveqsm.io.extents import are_projections
from waveqsm.io.pulseq.seq_file import SeqFile
from waveqsm.io.pulseq.trajectory import Windows
from waveqsm.model.dtypes import Chosen, Double, Index
from waveqsm.model.errors import InputError

STILL_PER_M = 0.3  # a smaller change of k encodes nothing: its field of view would pass 3 m
_MIN_ECHO_EXTENT = 0.7  # of the main echo's reach in k-space, for a family to be another echo
_MIN_KY_FRACTION = (
    0.6  # of the ky that its shots cover, for one echo not to be part of an EPI train
)


@dataclass(frozen=True, eq=False)
class Family:
    """Windows that differ only in their phase encoding. Axes are (read, phase, slice)."""

    rows: Index
    start_per_m: Double  # (rows, 3)
    path_per_m: Double  # (3, samples), in the order of time
    first_sample_s: float
    dwell_s: float

    def only(self, chosen: Chosen) -> "Family":
        """Return those of its windows that are `chosen` among all windows."""
        kept = chosen[self.rows]
        return replace(self, rows=self.rows[kept], start_per_m=self.start_per_m[kept])

    @property
    def wave_axes(self) -> tuple[bool, bool]:
        phase, across = (np.ptp(self.path_per_m[1:], axis=1) > STILL_PER_M).tolist()
        return phase, across

    @property
    def is_3d(self) -> bool:
        """Whether it fills an area of (ky, kz), as projections and 2D slices do not."""
        return not are_projections(self.start_per_m[:, 1:], STILL_PER_M)

    @property
    def extent(self) -> float:
        """The area of (ky, kz) that it covers."""
        return float(np.prod(1 + np.ptp(self.start_per_m[:, 1:], axis=0)))


@dataclass(frozen=True, eq=False)
class Roles:
    axes: tuple[int, int, int]  # which of x, y and z are read, phase and slice
    echoes: list[Family]  # by echo time
    reference: Family | None
    others: list[Family]  # projection calibration is among these


def assign_roles(source: SeqFile, windows: Windows, image: Chosen, reference: Chosen) -> Roles:
    """Labels say which windows may be `image` or `reference`; without labels all are `image`.

    A calibration sequence holds only projections and an ACS. Its ACS is then taken as its image.
    """
    travel = np.abs([path[-1] for path in windows.paths])[windows.path]
    encoding = (windows.shot >= 0) & (travel.max(axis=1) > STILL_PER_M)
    image, reference = image & encoding, reference & encoding
    if not (image | reference).any():
        raise InputError(
            f"{source.path} has no readout gradient after an excitation, as in spectroscopy. "
            "Give a Cartesian or wave-encoded gradient-echo scan."
        )
    image = image if image.any() else reference
    axes = _find_axes(windows, travel, image)
    families = _families(windows, axes, image | reference)
    imaged, labelled = _among(families, image), _among(families, reference)
    if any(family.is_3d for family in labelled) and not any(family.is_3d for family in imaged):
        image, imaged = reference, labelled
    main = max(imaged, key=lambda family: (family.is_3d, sum(family.wave_axes), family.extent))
    _refuse_echo_trains(source, windows, main, axes, image)
    echoes = sorted((f for f in imaged if _is_echo(f, main)), key=lambda f: f.first_sample_s)

    spare = np.ones(len(image), np.bool_)
    spare[np.concatenate([echo.rows for echo in echoes])] = False
    others = _among(families, spare)
    candidates = [family for family in labelled or others if _spans(family, main)]
    best = min(candidates, key=lambda f: (any(f.wave_axes), f.first_sample_s), default=None)
    return Roles(axes, echoes, best, others)


def _find_axes(windows: Windows, travel: Double, image: Chosen) -> tuple[int, int, int]:
    """The slice axis is the one without phase encoding, else the one that selects the slab."""
    read = int(travel[image].sum(axis=0).argmax())
    encoded = np.ptp(windows.start_per_m[image], axis=0) > STILL_PER_M
    selecting = np.abs(windows.selection[image]).max(axis=0) > 0
    phase, across = sorted({0, 1, 2} - {read}, key=lambda a: (not encoded[a], selecting[a], a))
    return read, phase, across


def _families(windows: Windows, axes: tuple[int, int, int], chosen: Chosen) -> list[Family]:
    rows = np.flatnonzero(chosen)
    timing_ns = np.rint(1e9 * np.c_[windows.first_sample_s, windows.dwell_s] / [50, 1])
    _, kind = np.unique(np.c_[windows.path, timing_ns][rows], axis=0, return_inverse=True)
    order = np.argsort(kind.ravel(), kind="stable")
    return [
        Family(
            members,
            windows.start_per_m[members][:, axes],
            np.array([windows.paths[windows.path[members[0], axis]] for axis in axes]),
            float(windows.first_sample_s[members[0]]),
            float(windows.dwell_s[members[0]]),
        )
        for members in np.split(rows[order], np.flatnonzero(np.diff(kind.ravel()[order])) + 1)
    ]


def _among(families: list[Family], chosen: Chosen) -> list[Family]:
    return [family.only(chosen) for family in families if chosen[family.rows].any()]


def _is_echo(family: Family, main: Family) -> bool:
    alike = family.wave_axes == main.wave_axes and 2 * len(family.rows) > len(main.rows)
    return alike and family.extent > _MIN_ECHO_EXTENT * main.extent


def _spans(family: Family, main: Family) -> bool:
    """Return whether it is phase-encoded along the same axes as the image."""
    own, needed = (np.ptp(f.start_per_m[:, 1:], axis=0) > STILL_PER_M for f in (family, main))
    return family.is_3d == main.is_3d and bool(np.array_equal(own, needed))


def _refuse_echo_trains(
    source: SeqFile, windows: Windows, main: Family, axes: tuple[int, int, int], image: Chosen
) -> None:
    """In EPI no single echo time covers the ky that its shots do."""
    same_shots = np.isin(windows.shot, windows.shot[main.rows]) & image
    covered = np.ptp(windows.start_per_m[same_shots][:, axes[1]])
    if np.ptp(main.start_per_m[:, 1]) < _MIN_KY_FRACTION * covered - STILL_PER_M:
        raise InputError(
            f"{source.path} plays EPI, or other lines that have no common echo time and readout. "
            "Give a Cartesian or wave-encoded gradient-echo scan."
        )
