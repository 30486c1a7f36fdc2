"""What the user sees while a command works."""

import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

from waveqsm.model.progress import Progress, printable, silent

if TYPE_CHECKING:
    from waveqsm import Output


def say(text: str, stream: TextIO | None = None) -> None:
    """Print one line. Control characters in a user's names are shown, not obeyed."""
    print(printable(text), file=stream or sys.stdout, flush=True)


def warn(warnings: Iterable[str]) -> None:
    for text in warnings:
        say(f"warning: {text}", sys.stderr)


def say_where(*outputs: "Output") -> None:
    for output in outputs:
        say(f"map: {output.map}" if output.map else f"images: {output.magnitudes[0].parent}")
    say(f"report: {outputs[0].report.with_name('report.html')}")


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno > logging.INFO:
            say(f"{record.levelname.lower()}: {record.getMessage()}", sys.stderr)
        else:
            say(record.getMessage())


@contextmanager
def showing() -> Iterator[Progress]:
    """Print the log as it is written and, on a terminal, a bar for the step under way."""
    logger, handler = logging.getLogger("waveqsm"), _Lines()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        if sys.stderr.isatty():
            with _bar() as progress:
                yield progress
        else:
            yield silent
    finally:
        logger.removeHandler(handler)


@contextmanager
def _bar() -> Iterator[Progress]:
    from rich import console, progress

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=console.Console(stderr=True, markup=False, highlight=False, soft_wrap=True),
        redirect_stdout=sys.stdout.isatty(),
        transient=True,
    ) as bars:
        bar = bars.add_task("", visible=False)

        def show(step: str, done: int, total: int) -> None:
            if step != bars.tasks[0].description:
                bars.reset(bar, description=step, total=total)
            bars.update(bar, completed=done, total=total, visible=done < total)

        yield show
