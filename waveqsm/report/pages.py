"""The HTML pages. Each is one file that needs no network."""

import os
from collections.abc import Mapping, Sequence
from functools import cache
from typing import get_args
from urllib.parse import quote

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from waveqsm import __version__
from waveqsm.model.results import ChiMap
from waveqsm.protocol import Protocol
from waveqsm.qc.assessment import Assessment
from waveqsm.qc.chi_map import angle_degrees
from waveqsm.qc.summary import Outcome, Outlier, Row, outliers
from waveqsm.report.browsers import Browser
from waveqsm.report.charts import Chart, line_chart
from waveqsm.report.methods import describe_methods
from waveqsm.report.orientations import OrientationFigures
from waveqsm.report.slices import CHI_PPM, map_browser

MAP_BYTES = 3e6


def subject_page(
    label: str,
    assessment: Assessment,
    orientations: Sequence[OrientationFigures],
    mapped: ChiMap | None,
    protocol: Protocol,
    timings: Sequence[tuple[str, float]],
    products: Mapping[str, Sequence[Browser]] | None = None,
) -> str:
    """Return a subject's report. `timings` are (stage, seconds)."""
    page = (
        _templates()
        .get_template("subject.html")
        .render(
            _verdicts(label, assessment, mapped),
            map_browser=mapped and map_browser(mapped, MAP_BYTES),
            convergence=mapped and _convergence(mapped.costs),
            orientations=orientations,
            timings=timings,
            products=products or {},
            methods=describe_methods(orientations, mapped, protocol),
        )
    )
    return _writable(page)


def undrawn_page(label: str, assessment: Assessment, mapped: ChiMap | None, reason: str) -> str:
    """Return a subject's verdicts alone, and the reason why there are no figures."""
    template = _templates().get_template("undrawn.html")
    return _writable(template.render(_verdicts(label, assessment, mapped), reason=reason))


def overview_page(
    rows: Sequence[Row], links: Mapping[str, str], failures: Sequence[tuple[str, str]]
) -> str:
    """Return a study's front page. `links` are relative, by stem; `failures` are (what, why)."""
    unlike: dict[str, list[Outlier]] = {row.stem: [] for row in rows}
    for one in outliers([row for row in rows if row.has_map]):
        unlike[one.stem].append(one)
    template = _templates().get_template("overview.html")
    page = template.render(
        rows=rows,
        groups={kind: [row for row in rows if row.verdict == kind] for kind in get_args(Outcome)},
        outliers={stem: found for stem, found in unlike.items() if found},
        links={stem: quote(os.fsencode(link)) for stem, link in links.items()},
        failures=failures,
        chi_ppm=CHI_PPM,
    )
    return _writable(page)


def _writable(page: str) -> str:
    """A file name may hold bytes that are not UTF-8. They become question marks."""
    return page.encode(errors="replace").decode()


def _verdicts(label: str, assessment: Assessment, mapped: ChiMap | None) -> dict[str, object]:
    """Return what the head of a subject's page shows."""
    overall, runs = assessment.overall, assessment.by_run.items()
    return {
        "label": label,
        "mapped": mapped,
        "several": len(runs) > 1,
        "level": assessment.level,
        "verdicts": assessment.verdicts,
        "warnings": _each_once(overall.warnings, {run: found.warnings for run, found in runs}),
        "notes": _each_once(overall.notes, {run: found.notes for run, found in runs}),
    }


def _each_once(overall: Sequence[str], by_run: Mapping[int, Sequence[str]]) -> dict[str, list[int]]:
    """Return each warning or note once, with the runs that gave it."""
    runs: dict[str, list[int]] = {text: [] for text in overall}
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
