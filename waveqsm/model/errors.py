"""The errors that a user can act on."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class InputError(ValueError):
    """Bad input. The text names the file, the cause and the remedy."""


class NoRoomError(InputError):
    """Memory or disk is short. The input is sound, and the same command may work later."""


class PhaseError(ValueError):
    """The images cannot be processed. The text gives the cause and the remedy, but no file."""


class VerdictError(Exception):
    """A strict run is done, and a map failed its checks. All the files have been written."""


class PacsError(Exception):
    """The PACS is down or refuses. The files are sound, and can be sent again."""


@contextmanager
def blame(path: Path | str, *kinds: type[Exception]) -> Iterator[None]:
    """Turn the array code's errors, which know no files, into an InputError that names one."""
    try:
        yield
    except kinds as error:
        raise InputError(f"{path}: {error}") from error


@contextmanager
def needing_memory(work: str) -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        raise NoRoomError(
            f"{work} ran out of memory. Close other programs, and give the same command again."
        ) from error
