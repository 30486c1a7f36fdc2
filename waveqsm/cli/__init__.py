"""The command line. It parses, calls the public API and prints."""

import atexit
import gc
import sys

import typer

from waveqsm import InputError, PacsError, VerdictError, __version__
from waveqsm.cli import maps, scans, site, train
from waveqsm.cli.terminal import say

app = typer.Typer(
    help="Siemens raw data to quantitative susceptibility maps.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    site.demo,
    site.run,
    scans.recon,
    maps.qsm,
    maps.invert,
    maps.compare,
    scans.info,
    scans.simulate,
    scans.gfactor,
    scans.export_seq,
    site.watch,
    train.train,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"waveqsm {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_print_version, is_eager=True),
) -> None:
    """Options that stand before any command."""


def main() -> None:
    """Exit with 2 for bad input, 3 for a PACS that refuses, and 4 for a failing verdict."""
    # The libraries' objects last as long as the command. Searching them for garbage, as they are
    # imported and again at the exit, would cost a small scan a tenth of its time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="waveqsm")
    except (InputError, PacsError) as error:
        say(f"error: {error}", sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 3)
    except VerdictError as error:
        say(f"error: {error}", sys.stderr)
        sys.exit(4)
    except OSError as error:
        if not error.filename:
            raise
        say(
            f"error: {error.filename}: {error.strerror}. Check the path and its rights.", sys.stderr
        )
        sys.exit(2)
