"""Arguments that name one file or several."""

from collections.abc import Sequence
from pathlib import Path

Paths = str | Path | Sequence[str | Path]


def listed(given: Paths) -> list[Path]:
    return [Path(given)] if isinstance(given, str | Path) else [Path(path) for path in given]


def as_paths(given: Paths) -> tuple[Path, ...]:
    """Return absolute paths, which mean the same to a worker in another folder."""
    return tuple(path.absolute() for path in listed(given))


def optional_path(given: str | Path | None) -> Path | None:
    return Path(given).absolute() if given else None
