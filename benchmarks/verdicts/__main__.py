"""Do the verdicts tell bad maps from sound ones?

    python -m benchmarks.verdicts FOLDER [tuning | test]

Each scan's measures and error go into FOLDER as a row, so a second call only judges them again,
by today's limits. The limits were set on the tuning half. The test half has other heads and seeds.
"""

import json
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

from benchmarks.paper.drawing import print_table
from benchmarks.verdicts import images, raw
from benchmarks.verdicts.cases import SOUND, Case, mapped
from waveqsm.model.errors import InputError, PhaseError
from waveqsm.model.results import ChiMap, OrientationResult
from waveqsm.qc import chi_map, field, reconstruction, symptoms
from waveqsm.qc.assessment import Assessment, Findings, of_map, of_orientation
from waveqsm.qc.verdicts import Level

HALVES = ("tuning", "test")
CHECKS = {
    check.measure.__name__: check
    for module in (reconstruction, field, symptoms, chi_map)
    for check in module.CHECKS
}
MUST_NOT_PASS, MUST_FAIL = 1.5, 2.0  # times the sound twin's error


@dataclass(frozen=True)
class Row:
    twin: str
    fault: str
    strength: float
    nrmse: float | None  # None where the scan was refused
    measures: dict[str, float]
    warnings: list[str]

    @property
    def assessment(self) -> Assessment:
        measures = {CHECKS[name]: value for name, value in self.measures.items()}
        return Assessment({}, Findings(measures, tuple(self.warnings)))

    @property
    def level(self) -> Level:
        return Level.FAIL if self.nrmse is None else self.assessment.level

    @property
    def named(self) -> list[str]:
        """The topics that the verdict gives as causes."""
        topics = [verdict.check.topic for verdict in self.assessment.causes]
        return ["Refused"] if self.nrmse is None else topics or ["Warning"] * bool(self.warnings)


def row_of(case: Case, orientation: OrientationResult, found: ChiMap, nrmse: float) -> Row:
    findings = of_orientation(orientation) + of_map(found)
    measures = {check.measure.__name__: value for check, value in findings.measures.items()}
    return Row(case.twin, case.fault, case.strength, nrmse, measures, list(findings.warnings))


def rows(folder: Path, half: int) -> Iterator[Row]:
    for number, case in enumerate([*images.cases(half), *raw.cases(half)]):
        path = folder / f"{HALVES[half]}-{number:03}.json"
        if not path.exists():
            try:
                row = row_of(case, *mapped(case.make()))
            except (InputError, PhaseError) as error:
                row = Row(case.twin, case.fault, case.strength, None, {}, [str(error)])
            path.write_text(json.dumps(asdict(row)))
        yield Row(**json.loads(path.read_text()))


def report(found: list[Row]) -> int:
    """Print the tables, and return how many of the three aims were missed."""
    sound = [row for row in found if row.fault == SOUND]
    twins = {row.twin: row.nrmse for row in sound if row.nrmse}

    def ratio(row: Row) -> float:
        return row.nrmse / twins[row.twin] if row.nrmse else 0.0

    def counts(some: list[Row]) -> list[str]:
        return [str(len(some)), *(str(sum(row.level == one for row in some)) for one in Level)]

    spoiled = [row for row in found if row.fault != SOUND and row.nrmse]
    groups = {
        "Sound": sound,
        "Spoiled, up to 1.5 times the error": [r for r in spoiled if ratio(r) <= MUST_NOT_PASS],
        "1.5 to 2 times": [row for row in spoiled if MUST_NOT_PASS < ratio(row) <= MUST_FAIL],
        "Over 2 times": [row for row in spoiled if ratio(row) > MUST_FAIL],
        "Refused": [row for row in found if row.nrmse is None],
    }
    head = ["Scans", "Pass", "Check", "Fail"]
    print_table(["", *head], [[name, *counts(some)] for name, some in groups.items()])

    by_fault = []
    for fault in dict.fromkeys(row.fault for row in found):
        some = [row for row in found if row.fault == fault]
        named = Counter(row.named[0] for row in some if row.level).most_common()
        causes = ", ".join(f"{topic} {count}" for topic, count in named)
        by_fault.append([fault, *counts(some), f"{max(map(ratio, some)):.1f}", causes])
    print_table(["Fault", *head, "Worst ratio", "First cause named"], by_fault)

    passed = [row for row in spoiled if ratio(row) > MUST_NOT_PASS and row.level == Level.PASS]
    unfailed = [row for row in groups["Over 2 times"] if row.level == Level.CHECK]
    doubted = [row for row in sound if row.level]
    print_table(
        ["Misjudged", "Fault", "Strength", "Ratio", "Verdict", "Causes"],
        [
            [r.twin, r.fault, f"{r.strength:.2g}", f"{ratio(r):.1f}", r.level.name, *r.named]
            for r in (*passed, *unfailed, *doubted)
        ],
    )
    is_over_two_missed = any(row.level != Level.FAIL for row in groups["Over 2 times"])
    return bool(passed) + is_over_two_missed + (len(doubted) > 0.05 * len(sound))


if __name__ == "__main__":
    home, missed = Path(sys.argv[1]), 0
    home.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[2:] or HALVES:
        print(f"The {name} half\n")
        missed = report(list(rows(home, HALVES.index(name))))
    sys.exit(bool(missed))
