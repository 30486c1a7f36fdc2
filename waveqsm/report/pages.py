"""The HTML pages. Each is one file that needs no network."""

from collections.abc import Iterable, Sequence
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from waveqsm import __version__
from waveqsm.outcome import Mapped, Position
from waveqsm.protocol import Protocol
from waveqsm.report.checks import check_map
from waveqsm.report.positions import summarise
from waveqsm.report.slices import map_browser

MAP_BYTES, FIRST_POSITION_BYTES, LATER_POSITIONS_BYTES = 3e6, 4e6, 3e6


def subject_page(
    label: str,
    positions: Iterable[Position],
    mapped: Mapped | None,
    protocol: Protocol,
    timings: Sequence[tuple[str, float]],
) -> str:
    """Return a subject's report. `timings` are (stage, seconds)."""
    later = max(len(mapped.b0_directions) - 1, 1) if mapped else 1
    summaries = summarise(positions, FIRST_POSITION_BYTES, LATER_POSITIONS_BYTES / later)
    return (
        _templates()
        .get_template("subject.html")
        .render(
            label=label,
            positions=summaries,
            map=map_browser(mapped, MAP_BYTES) if mapped else None,
            verdicts=[v for s in summaries for v in s.verdicts]
            + list(check_map(mapped) if mapped else ()),
            timings=timings,
        )
    )


def overview_page(pages: Sequence[tuple[str, str]], failures: Sequence[tuple[str, str]]) -> str:
    """Return a folder's report, from (subject, relative link) and (what failed, why)."""
    return _templates().get_template("overview.html").render(pages=pages, failures=failures)


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("waveqsm.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["version"] = __version__
    return environment
