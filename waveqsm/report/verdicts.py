"""A verdict is a measured quantity held against its limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from math import inf


class Level(IntEnum):
    PASS = 0
    CHECK = 1
    FAIL = 2


@dataclass(frozen=True)
class Check:
    """A value passes inside `good`, fails outside `usable`, and in between needs a look."""

    topic: str
    quantity: str
    form: str  # how a value is written
    good: tuple[float, float]
    advice: str
    usable: tuple[float, float] = (-inf, inf)

    def level(self, value: float) -> Level:
        """NaN lies inside no limits, so it fails."""
        if self.good[0] <= value <= self.good[1]:
            return Level.PASS
        return Level.CHECK if self.usable[0] <= value <= self.usable[1] else Level.FAIL

    @property
    def limit(self) -> str:
        low, high = (self.form.format(end) for end in self.good)
        if self.good[0] == -inf:
            return f"≤ {high}"
        return f"≥ {low}" if self.good[1] == inf else f"{low.split()[0]} to {high}"


Measurements = Mapping[Check, float]


@dataclass(frozen=True)
class Verdict:
    check: Check
    values: dict[int | None, float]  # by run; None is the map

    @property
    def level(self) -> Level:
        return max(map(self.check.level, self.values.values()))

    @property
    def sentence(self) -> str:
        check = self.check
        worst = check.form.format(max(self.values.values(), key=check.level))
        return f"{check.topic}: {check.quantity} is {worst}, not {check.limit}. {check.advice}"


def verdicts_on(measured: Mapping[int | None, Measurements]) -> list[Verdict]:
    """Gather each check's values from the runs, and put the worst verdicts first."""
    verdicts: dict[Check, Verdict] = {}
    for run, measurements in measured.items():
        for check, value in measurements.items():
            verdicts.setdefault(check, Verdict(check, {})).values[run] = value
    return sorted(verdicts.values(), key=lambda verdict: -verdict.level)
