"""The HTML pages. Each is one file that needs no network."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from urllib.parse import quote

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from waveqsm import __version__
from waveqsm.model.results import ChiMap, OrientationResult
from waveqsm.protocol import Protocol
from waveqsm.report.charts import Chart, line_chart
from waveqsm.report.measurements import angle_degrees, measure_map
from waveqsm.report.methods import describe_methods
from waveqsm.report.positions import summarise
from waveqsm.report.slices import map_browser
from waveqsm.report.verdicts import Level, Measurements, verdicts_on

MAP_BYTES, FIRST_POSITION_BYTES, LATER_POSITIONS_BYTES = 3e6, 4e6, 3e6


@dataclass(frozen=True)
class Report:
    html: str
    doubts: tuple[str, ...]  # the verdicts that did not pass, for those who do not open the page
    failed: bool


def subject_page(
    label: str,
    positions: Iterable[OrientationResult],
    mapped: ChiMap | None,
    protocol: Protocol,
    timings: Sequence[tuple[str, float]],
) -> Report:
    """Return a subject's report. `positions` is read once; `timings` are (stage, seconds)."""
    later_count = max(len(mapped.b0_directions) - 1, 1) if mapped else 1
    summaries = summarise(positions, FIRST_POSITION_BYTES, LATER_POSITIONS_BYTES / later_count)
    measured: dict[int | None, Measurements] = {s.run: s.measurements for s in summaries}
    measured[None] = measure_map(mapped) if mapped else {}
    verdicts = verdicts_on(measured)
    of_map = (mapped.sign_warning, *mapped.warnings) if mapped else ()
    warnings = _each_once(of_map, {s.run: s.warnings for s in summaries})
    notes = _each_once(mapped.notes if mapped else (), {s.run: s.notes for s in summaries})
    levels = [verdict.level for verdict in verdicts] + [Level.CHECK] * len(warnings)
    level = max(levels, default=Level.PASS)
    page = (
        _templates()
        .get_template("subject.html")
        .render(
            label=label,
            level=level,
            verdicts=verdicts,
            warnings=warnings,
            notes=notes,
            mapped=mapped,
            map_browser=mapped and map_browser(mapped, MAP_BYTES),
            convergence=mapped and _convergence(mapped.costs),
            positions=summaries,
            timings=timings,
            methods=describe_methods(summaries, mapped, protocol),
        )
    )
    doubts = tuple(verdict.sentence for verdict in verdicts if verdict.level != Level.PASS)
    return Report(_writable(page), doubts, failed=level == Level.FAIL)


def overview_page(pages: Sequence[tuple[str, str]], failures: Sequence[tuple[str, str]]) -> str:
    """Return a folder's report, from (subject, relative link) and (what failed, why)."""
    links = [(label, quote(os.fsencode(link))) for label, link in pages]
    return _writable(
        _templates().get_template("overview.html").render(pages=links, failures=failures)
    )


def _writable(page: str) -> str:
    """A file name may hold bytes that are not UTF-8. They become question marks."""
    return page.encode(errors="replace").decode()


def _each_once(
    of_map: Sequence[str | None], by_run: Mapping[int, Sequence[str]]
) -> dict[str, list[int]]:
    """Return each warning or note once, with the runs that gave it."""
    runs: dict[str, list[int]] = {text: [] for text in of_map if text}
    for run, texts in by_run.items():
        for text in texts:
            runs.setdefault(text, []).append(run)
    return runs


def _convergence(costs: Sequence[float]) -> Chart | None:
    if len(costs) < 2:
        return None
    iterations, relative = 1 + np.arange(len(costs)), np.divide(costs, costs[0] or 1)
    return line_chart("Convergence", "iteration", "cost over the first", iterations, {"": relative})


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("waveqsm.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(version=__version__, angle_degrees=angle_degrees)
    return environment
