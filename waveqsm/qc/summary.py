"""A subject's assessment as one row of a study's table, and who stands out among the rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import isfinite
from statistics import median
from typing import Literal, cast

from pydantic import BaseModel, Field

from waveqsm.io.records import Record
from waveqsm.qc.assessment import Assessment
from waveqsm.qc.chi_map import last_cost_change

Outcome = Literal["error", "fail", "check", "pass"]  # the worst first; an error gave no map

FEWEST_PEERS = 5
OUTLIER_SCORE = 3.5  # Iglewicz and Hoaglin's limit for the modified z-score
LEAST_SPREAD = 0.02  # of the median: where all agree, a trifle must not stand out
LEAST_OF_MARGIN = 0.1  # of the way from the median to its nearest limit, for the same reason
OF_THE_SOLVER = last_cost_change.measure.__name__  # says nothing of the subject
_SD_PER_MAD = 1.4826


class Measure(BaseModel):
    title: str
    value: float | None  # of the worst orientation; None if it is not finite
    written: str  # with its unit
    margin: float = 0.0  # how far the value lies within its limits


class Row(Record):
    stem: str = ""  # sub-X or sub-X_ses-Y
    verdict: Outcome = "error"
    reasons: tuple[str, ...] = ()
    measures: dict[str, Measure] = Field(default_factory=dict)  # by the name of the check
    has_map: bool = False
    thumbnail: str = ""  # a data URL
    files: tuple[str, ...] = ()  # the names of the subject's images, sidecars and tables


@dataclass(frozen=True)
class Outlier:
    stem: str
    measure: Measure
    typical: Measure  # the middle subject's


def summarise(stem: str, assessment: Assessment, *, has_map: bool, thumbnail: str) -> Row:
    measures = {
        one.check.measure.__name__: Measure(
            title=f"{one.check.topic}: {one.check.quantity}",
            value=one.worst if isfinite(one.worst) else None,
            written=one.check.written(one.worst),
            margin=one.check.margin(one.worst),
        )
        for one in assessment.verdicts
    }
    return Row(
        stem=stem,
        verdict=cast(Outcome, assessment.level.name.lower()),
        reasons=assessment.warnings,
        measures=measures,
        has_map=has_map,
        thumbnail=thumbnail,
    )


def measure_names(rows: Sequence[Row]) -> list[str]:
    return sorted({name for row in rows for name in row.measures})


def outliers(rows: Sequence[Row]) -> Iterator[Outlier]:
    """Yield each measure that lies far from the median of the others, within its limits or not."""
    for name in measure_names(rows):
        found = sorted(
            (measure.value, row.stem, measure)
            for row in rows
            if (measure := row.measures.get(name)) and measure.value is not None
        )
        if len(found) < FEWEST_PEERS or name == OF_THE_SOLVER:
            continue
        centre, _, typical = found[len(found) // 2]
        deviation = median(abs(value - centre) for value, _, _ in found)
        least = max(LEAST_SPREAD * abs(centre), LEAST_OF_MARGIN * typical.margin)
        spread = max(_SD_PER_MAD * deviation, least)
        if not spread:  # most are exactly zero, which gives no scale
            continue
        for value, stem, measure in found:
            if abs(value - centre) > OUTLIER_SCORE * spread and measure.written != typical.written:
                yield Outlier(stem, measure, typical)
