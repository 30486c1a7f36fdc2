"""A verdict is a measured quantity held against its limits."""

from dataclasses import dataclass
from enum import IntEnum
from math import inf


class Level(IntEnum):
    NOTE = 0  # a fact that is not judged
    PASS = 1
    CHECK = 2
    FAIL = 3


@dataclass(frozen=True)
class Verdict:
    topic: str
    level: Level
    finding: str
    limit: str = ""
    advice: str = ""  # empty for a pass


@dataclass(frozen=True)
class Check:
    """A value passes inside `good`, fails outside `usable`, and in between needs a look."""

    topic: str
    form: str  # how a value is written
    good: tuple[float, float]
    advice: str
    usable: tuple[float, float] = (-inf, inf)

    def judge(self, value: float, finding: str) -> Verdict:
        """Return the verdict on `value`, which takes the place of {} in `finding`."""
        finding = finding.format(self.form.format(value))
        if self.good[0] <= value <= self.good[1]:
            return Verdict(self.topic, Level.PASS, finding, self.limit)
        level = Level.CHECK if self.usable[0] <= value <= self.usable[1] else Level.FAIL
        return Verdict(self.topic, level, finding, self.limit, self.advice)

    @property
    def limit(self) -> str:
        low, high = (self.form.format(end) for end in self.good)
        if self.good[0] == -inf:
            return f"at most {high}"
        return f"at least {low}" if self.good[1] == inf else f"{low} to {high}"
