"""A scan: a phase series and the magnitude that belongs to it, paired by what they hold."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

from waveqsm.io.images.files import ImageFiles
from waveqsm.io.images.names import entities
from waveqsm.io.images.series import Series
from waveqsm.io.images.settings import in_ms, same_times
from waveqsm.io.images.sidecar import is_phase_difference

_SAME_ACQUISITION_S = 60
_RECOVERED_S = 1.5  # this long after an inversion, no brain tissue is near its null
_GRADIENT_ECHO_SUFFIXES = ("MEGRE", "T2starw", "GRE", "swi", "MP2RAGE")
_VOXEL_TOLERANCE = 0.02  # relative, between two runs of one protocol


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    name: str  # what --scan takes
    phase: Series  # or the imaginary part
    partner: Series | None
    files: ImageFiles

    @property
    def is_whole(self) -> bool:
        """Tell whether both parts are there, on one grid, with the same coils and echoes."""
        return self.partner is not None and not any(_mismatches(self.phase, self.partner))

    @property
    def is_difference(self) -> bool:
        return is_phase_difference(self.phase.files, self.partner.files if self.partner else ())

    @property
    def is_inverted(self) -> bool:
        head = self.phase.head
        named = "inv" in entities(head.image) and bool(self.phase.acquisition)
        return named or "IR" in head.sequence or head.numbers("InversionTime") > (0,)

    @property
    def has_gradient_echo_name(self) -> bool:
        suffix = entities(self.phase.head.image)["suffix"]
        return not self.phase.acquisition or suffix in _GRADIENT_ECHO_SUFFIXES

    @property
    def echoes(self) -> int:
        phase = self.phase
        return len(phase.echo_times_s) or phase.volumes // max(len(phase.coils), 1)

    @property
    def is_uncombined(self) -> bool:
        return not self.phase.head.is_epi and self.phase.volumes > self.echoes

    @property
    def resolution_mm(self) -> float:
        return float(prod(self.phase.voxel_mm) ** (1 / 3))

    @property
    def objection(self) -> str:
        """Why its phase cannot be trusted to show the field. Empty if it can."""
        head = self.phase.head
        if "SE" in head.sequence:
            return "it is a spin echo"
        delay_s = head.numbers("InversionTime")
        is_late = delay_s >= (_RECOVERED_S,) if delay_s else entities(head.image).get("inv") == "2"
        if self.is_inverted and not (is_late and self.echoes > 1):
            return "it follows an inversion, and is not a late readout with several echoes"
        return ""

    @property
    def description(self) -> str:
        phase = self.phase
        facts = [" x ".join(f"{size:.3g}" for size in phase.voxel_mm) + " mm"]
        facts += [f"TE {in_ms(phase.echo_times_s)}"] if phase.echo_times_s else []
        return f"{self.name} ({'; '.join(facts)})"

    def is_like(self, other: "Scan") -> bool:
        """Tell whether the two could be one protocol, run again with the head turned."""
        sizes = zip(self.phase.voxel_mm, other.phase.voxel_mm, strict=True)
        return (
            self._kind == other._kind
            and same_times(self.phase.echo_times_s, other.phase.echo_times_s)
            and all(abs(mine - theirs) <= _VOXEL_TOLERANCE * mine for mine, theirs in sizes)
        )

    @property
    def _kind(self) -> tuple[object, ...]:
        head = self.phase.head
        names = entities(head.image) if self.phase.acquisition else {}
        processing = (head.image_type, head.is_swi, *map(names.get, ("rec", "ce", "mt", "flip")))
        holds = (self.phase.part, self.echoes, self.is_uncombined, self.is_difference)
        return (*holds, head.sequence, self.phase.contrast, *processing)


def pair(series: Sequence[Series]) -> list[Scan]:
    """Return a scan for each phase or imaginary series, each under a name of its own."""
    scans = [_scan(one, series) for one in series if one.part in ("phase", "imaginary")]
    scans = [scan for scan in scans if not any(_supersedes(other, scan) for other in scans)]
    counts, seen = Counter(scan.name for scan in scans), Counter[str]()
    for index, scan in enumerate(scans):
        seen[scan.name] += 1
        if counts[scan.name] > 1:
            scans[index] = replace(scan, name=f"{scan.name}.{seen[scan.name]}")
    return scans


def _supersedes(one: Scan, other: Scan) -> bool:
    """Of a scan stored in both forms, magnitude and phase are taken if the magnitude is there."""
    if one.name != other.name or one.phase.part == other.phase.part:
        return False
    return bool(one.partner) if one.phase.part == "phase" else not other.partner


def _scan(phase: Series, among: Sequence[Series]) -> Scan:
    partner = _partner(phase, among)
    own, other = (
        tuple(file.image for file in one.files) if one else () for one in (phase, partner)
    )
    if phase.part == "phase":
        return Scan(phase.name, phase, partner, ImageFiles(magnitude=other, phase=own))
    return Scan(phase.name, phase, partner, ImageFiles(real=other, imaginary=own))


def _partner(phase: Series, among: Sequence[Series]) -> Series | None:
    """Return the best match. One of the same protocol is kept though it differs, to be refused."""

    def other_protocol(other: Series) -> bool:
        return other.head.text("ProtocolName") != phase.head.text("ProtocolName")

    def distance(other: Series) -> tuple[float, ...]:
        return (
            *_mismatches(phase, other),
            other.head.is_derived,
            other.contrast != phase.contrast,
            other_protocol(other),
            round(phase.seconds_from(other) or 0),
            bool(phase.acquisition) and other.name != phase.name,
            abs(other.number - phase.number + 0.25),  # magnitude is written first
        )

    candidates = [
        other
        for other in among
        if other.part == ("magnitude" if phase.part == "phase" else "real")
        and other.acquisition == phase.acquisition
        and (phase.seconds_from(other) or 0) < _SAME_ACQUISITION_S
        and not (other_protocol(other) and any(_mismatches(phase, other)))
    ]
    return min(candidates, key=distance, default=None)


def _mismatches(phase: Series, other: Series) -> tuple[bool, bool, bool]:
    """Tell whether the grids, the coils and the echoes differ."""
    mine, theirs = phase.echo_times_s, other.echo_times_s
    same_echoes = phase.volumes == other.volumes and (
        not (mine and theirs) or len(phase.files) != len(other.files) or same_times(mine, theirs)
    )
    return (
        not phase.shares_grid(other),
        phase.coils != other.coils,
        not (same_echoes or is_phase_difference(phase.files, other.files)),
    )
