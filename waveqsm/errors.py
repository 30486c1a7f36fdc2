"""The one error that bad input raises."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class InputError(ValueError):
    """Bad input. The text names the file, the cause and the remedy."""


@contextmanager
def blame(path: Path | str, *kinds: type[Exception]) -> Iterator[None]:
    """Turn the array code's errors, which know no files, into an InputError that names one."""
    try:
        yield
    except kinds as error:
        raise InputError(f"{path}: {error}") from error
