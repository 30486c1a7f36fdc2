"""Take a changing field and a shift of the head out of each echo, before it is solved."""

from dataclasses import dataclass, replace

import numpy as np

from recon.coils import Coils
from recon.groups import FoldedScan
from recon.kspace import Acquisition, Complex, Double, Index, KSpace, Progress
from recon.lattice import Lattice
from recon.living.by_groups import GroupsModel
from recon.living.by_volume import VolumeModel
from recon.living.centre import Centre
from recon.living.changes import rewinder
from recon.living.folding import Folding
from recon.living.residual import Problem
from recon.living.search import search
from recon.result import FieldTrace, Movement
from recon.threads import in_parallel

BEST_ECHO_TIME_S = 0.025  # about T2*: the phase is large, and the signal not yet small
MIN_LINES = 32
LINES_AT_ONCE = 64
CHUNK_BYTES = 16 << 20  # of a folded scan that a thread corrects at a time


@dataclass(frozen=True)
class Corrections:
    """What to undo. While either is on, both are looked for."""

    field: bool = True
    movement: bool = True


ALL_CORRECTIONS = Corrections()


class Corrector:
    """Searches the first echo that it is given. The others share what it found there."""

    def __init__(self, acquisition: Acquisition, wanted: Corrections, progress: Progress) -> None:
        self._acquisition, self._wanted, self._progress = acquisition, wanted, progress
        self._to_search = (wanted.field or wanted.movement) and all(
            map(_can_follow, acquisition.echoes)
        )
        self.trace: FieldTrace | None = None
        self.movement: Movement | None = None

    def echo_order(self) -> list[int]:
        """Return the echoes' numbers, from the one that shows the field best."""
        times_s = np.array([echo.echo_time_s or 0.0 for echo in self._acquisition.echoes])
        return [
            *map(int, np.argsort(-times_s * np.exp(-times_s / BEST_ECHO_TIME_S), kind="stable"))
        ]

    def correct_groups(self, kspace: KSpace, scan: FoldedScan, trajectory: Double | None) -> bool:
        """Correct a folded echo in place, without reading the file again. Say if it changed."""
        if not (found := self._prepare(kspace, scan, scan.coils, trajectory)):
            return False
        centre, excess = found
        rows = np.flatnonzero(scan.lattice.holds(kspace.lines))
        folding = Folding(scan.lattice, scan.matrix, kspace.lines[rows])
        inner, window = np.searchsorted(rows, centre.rows), centre.window

        def correct(part: slice) -> None:
            lines = folding.unfold(scan.data[..., part].copy())
            lines *= rewinder(centre, rows, part, self.trace, self._shift)
            start, stop = max(part.start, window.start), min(part.stop, window.stop)
            if start < stop:
                own = excess[..., start - window.start : stop - window.start]
                lines[inner, :, start - part.start : stop - part.start] -= own
            scan.data[..., part] = folding.fold(lines)

        size = max(8, CHUNK_BYTES // scan.data[..., 0].nbytes)
        count = kspace.readout.samples
        parts = [slice(start, min(start + size, count)) for start in range(0, count, size)]
        for done, _ in enumerate(in_parallel(correct, parts), 1):
            self._progress("Correcting lines", done, len(parts))
        return True

    def corrected_lines(
        self, kspace: KSpace, scan: FoldedScan | None, coils: Coils, trajectory: Double | None
    ) -> KSpace:
        """Return an echo whose lines are corrected as they are read."""
        if not (found := self._prepare(kspace, scan, coils, trajectory)):
            return kspace
        centre, excess = found
        unmixing = np.linalg.pinv(coils.mixing)
        places = np.full(len(kspace.lines), -1)
        places[centre.rows] = np.arange(len(centre.rows))

        def read(rows: Index) -> Complex:
            lines = kspace.read(rows) * rewinder(centre, rows, slice(None), self.trace, self._shift)
            inner = places[rows] >= 0
            lines[inner, :, centre.window] -= unmixing @ excess[places[rows][inner]]
            return lines

        return replace(kspace, read=read)

    @property
    def _shift(self) -> Movement | None:
        return self.movement if self.movement and self.movement.corrected else None

    def _prepare(
        self, kspace: KSpace, scan: FoldedScan | None, coils: Coils, trajectory: Double | None
    ) -> tuple[Centre, Complex] | None:
        """Return the echo's centre and its `Problem.excess`, or None if all was still."""
        if not (self._to_search or self.trace or self._shift):
            return None
        problem = small_problem(kspace, scan, coils, trajectory)
        centre, image = problem.centre, None
        if self._to_search:
            self._to_search = False
            best = search(problem, self._acquisition.navigator, self._progress)
            self.trace, image = best.trace if self._wanted.field else None, best.image
            if best.movement:
                self.movement = replace(best.movement, corrected=self._wanted.movement)
        if not (self.trace or self._shift):
            return None
        if image is None:
            factor = rewinder(centre, centre.rows, centre.window, self.trace, self._shift)
            image = problem.model.solve(problem.samples * factor)
        return centre, problem.excess(image, self.trace, self._shift)


def small_problem(
    kspace: KSpace, scan: FoldedScan | None, coils: Coils, trajectory: Double | None
) -> Problem:
    """Take the centre of each readout from the folded scan, or without one from the file."""
    if scan:
        centre = Centre.of(kspace, trajectory, np.flatnonzero(scan.lattice.holds(kspace.lines)))
        folding = Folding(scan.lattice, scan.matrix, centre.lines)
        samples = folding.unfold(scan.data[..., centre.window].copy())
        return Problem(centre, GroupsModel(centre, scan.lattice, coils), samples, scan.lattice)
    centre = Centre.of(kspace, trajectory, np.arange(len(kspace.lines)))
    parts = np.array_split(centre.rows, -(-len(centre.rows) // LINES_AT_ONCE))
    samples = np.concatenate([coils.mixing @ kspace.read(p)[..., centre.window] for p in parts])
    return Problem(centre, VolumeModel(centre, coils), samples, Lattice(1, 1, 0))


def _can_follow(kspace: KSpace) -> bool:
    """One coil explains any samples, and without times a phase is no field."""
    is_timed = kspace.line_times_s is not None and np.ptp(kspace.line_times_s) > 0
    is_enough = kspace.coil_count > 1 and len(kspace.lines) >= MIN_LINES
    return bool(is_timed and kspace.echo_time_s and is_enough)
