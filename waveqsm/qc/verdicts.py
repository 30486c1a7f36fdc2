"""A check is a measure with its limits. A verdict is what a check says of one subject."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from math import inf, isfinite, isnan
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")
Interval = tuple[float, float]


class Level(IntEnum):
    PASS = 0
    CHECK = 1
    FAIL = 2


@dataclass(frozen=True)
class Check(Generic[Result]):
    """A value passes inside `good`, fails outside `usable`, and in between needs a look."""

    measure: Callable[[Result], float | None]  # None where the check does not apply
    topic: str
    quantity: str
    form: str  # how a value is written
    good: Interval
    usable: Interval
    advice: str  # the likely cause and the remedy, in one sentence

    def level(self, value: float) -> Level:
        """NaN lies inside no limits, so it fails."""
        if self.good[0] <= value <= self.good[1]:
            return Level.PASS
        return Level.CHECK if self.usable[0] <= value <= self.usable[1] else Level.FAIL

    def margin(self, value: float) -> float:
        """Return how far a value that passes lies from its nearest limit, and else zero."""
        if self.level(value) or not isfinite(value):
            return 0.0
        return min(value - self.good[0], self.good[1] - value)

    def written(self, value: float) -> str:
        return "not a number" if isnan(value) else self.form.format(value)

    @property
    def limit(self) -> str:
        low, high = map(self.written, self.good)
        if self.good[0] == -inf:
            return f"≤ {high}"
        return f"≥ {low}" if self.good[1] == inf else f"{low.split()[0]} to {high}"

    def sentence(self, value: float) -> str:
        """Return the warning for a value that does not pass."""
        found = f"{self.quantity} is {self.written(value)}, not {self.limit}"
        return f"{self.topic}: {found}. {self.advice}"


def check(
    topic: str,
    quantity: str,
    form: str,
    *,
    good: Interval,
    usable: Interval = (-inf, inf),
    advice: str,
) -> Callable[[Callable[[Result], float | None]], Check[Result]]:
    """Make a check of the decorated measure."""
    return lambda measure: Check(measure, topic, quantity, form, good, usable, advice)


@dataclass(frozen=True)
class Verdict:
    check: Check[Any]
    values: Mapping[int | None, float]  # by run; None is the map
    follows: Check[Any] | None = None  # the check whose fault explains this one's

    @property
    def worst(self) -> float:
        """The first value at the worst level."""
        return max(self.values.values(), key=self.check.level)

    @property
    def level(self) -> Level:
        return self.check.level(self.worst)
