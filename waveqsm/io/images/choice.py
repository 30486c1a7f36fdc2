"""Which scans of a session make its map. BIDS, DICOM and flat folders share this rule."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from waveqsm.io.images.scans import Scan

_MUCH_COARSER = 1.5
_SAME_RESOLUTION = 1.05
_SOONER = 0.9  # a last echo time below this fraction of the longest counts as shorter


@dataclass(frozen=True)
class Choice:
    scans: tuple[Scan, ...]  # the orientations of one head
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Flaw:
    """A reason to pass over a scan, if another of those still in the running is free of it."""

    reason: str
    found_in: Callable[[Scan, Sequence[Scan]], bool]
    certain: bool = True


def _coarser(factor: float) -> Callable[[Scan, Sequence[Scan]], bool]:
    return lambda scan, rest: scan.resolution_mm > factor * min(one.resolution_mm for one in rest)


def _ends_sooner(scan: Scan, rest: Sequence[Scan]) -> bool:
    last_s = max(max(one.phase.echo_times_s, default=0) for one in rest)
    return max(scan.phase.echo_times_s, default=0) < _SOONER * last_s


def _has_fewer_fellows(scan: Scan, rest: Sequence[Scan]) -> bool:
    return not scan.is_like(max(rest, key=lambda one: sum(map(one.is_like, rest))))


_FLAWS = (  # the gravest first
    _Flaw("it is a phase difference", lambda scan, _: scan.is_difference),
    _Flaw("its phase is processed", lambda s, _: s.phase.head.is_swi or s.phase.head.is_derived),
    _Flaw("it is not named as a gradient echo", lambda scan, _: not scan.has_gradient_echo_name),
    _Flaw("its voxels are much larger", _coarser(_MUCH_COARSER)),
    _Flaw("it is EPI", lambda scan, _: scan.phase.head.is_epi),
    _Flaw("it follows an inversion", lambda scan, _: scan.is_inverted),
    _Flaw("it is 2D", lambda scan, _: scan.phase.head.text("MRAcquisitionType") == "2D"),
    _Flaw("it has one echo", lambda scan, _: scan.echoes == 1),
    _Flaw("its other part is missing or differs", lambda s, _: not s.is_whole, certain=False),
    _Flaw("its voxels are larger", _coarser(_SAME_RESOLUTION), certain=False),
    _Flaw("its echoes end sooner", _ends_sooner, certain=False),
    _Flaw("the scanner combined its coils", lambda scan, _: not scan.is_uncombined),
    _Flaw("it is stored as real and imaginary parts", lambda scan, _: scan.phase.part != "phase"),
    _Flaw("its echoes, contrast or reconstruction differ", _has_fewer_fellows, certain=False),
)


def choose(scans: Sequence[Scan], wanted: Sequence[str] = ()) -> Choice:
    """Take the scans that `wanted` names, else those that suit QSM best and are alike."""
    usable = [scan for scan in scans if not scan.objection]
    notes = [f"Scan {s.description} was left out: {s.objection}." for s in scans if s.objection]
    warnings: list[str] = []
    taken: list[Scan] = []
    if not wanted:
        taken = _best(usable, warnings, notes)
    for name in wanted:
        if named := _named(name, usable):
            taken += [scan for scan in _best(named, warnings, notes) if scan not in taken]
        else:
            offered = ", ".join(scan.description for scan in usable) or "none"
            warnings.append(f"A name given with --scan matches none of these scans: {offered}.")
    if len(taken) > 1:
        notes.append(f"Scans {_names(taken)} were taken as orientations of one head.")
    elif taken and len(scans) > 1:
        notes.append(f"Scan {taken[0].description} was taken.")
    return Choice(tuple(taken), tuple(warnings), tuple(notes))


def _best(scans: Sequence[Scan], warnings: list[str], notes: list[str]) -> list[Scan]:
    rest = list(scans)
    passed_over: list[tuple[Scan, _Flaw]] = []
    for flaw in _FLAWS:
        if sound := [scan for scan in rest if not flaw.found_in(scan, rest)]:
            passed_over += [(scan, flaw) for scan in rest if scan not in sound]
            rest = sound
    for scan, flaw in passed_over:
        (notes if flaw.certain else warnings).append(
            f"Scan {scan.description} was left out in favour of {_names(rest)}: {flaw.reason}. "
            f"To map it, give --scan {scan.name}."
        )
    return rest


def _named(name: str, scans: Sequence[Scan]) -> list[Scan]:
    """Match a scan's whole name, else its magnitude's number, its protocol or some entities."""

    def answers(scan: Scan) -> bool:
        parts = [scan.phase, *([scan.partner] if scan.partner else [])]
        texts = [
            one.head.text(key) for one in parts for key in ("ProtocolName", "SeriesDescription")
        ]
        return name.casefold() in map(str.casefold, filter(None, texts)) or any(
            set(name.split("_")) <= set(one.name.split("_")) for one in parts
        )

    return [scan for scan in scans if scan.name == name] or list(filter(answers, scans))


def _names(scans: Sequence[Scan]) -> str:
    return ", ".join(scan.name for scan in scans)
