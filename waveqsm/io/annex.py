"""Files whose content git-annex, DataLad or Git LFS has yet to fetch."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from waveqsm.model.errors import InputError

_POINTERS = (b"/annex/objects/", b"version https://git-lfs.")  # how their stand-in files begin


def refuse_unfetched(paths: Iterable[Path]) -> None:
    for path in filter(is_unfetched, paths):
        raise InputError(
            f"{path} is not fetched: it only points to content that is not here. "
            "Fetch it (datalad get, git annex get or git lfs pull), or mend the link."
        )


def is_unfetched(path: Path) -> bool:
    with suppress(OSError):  # its reader says what else is wrong
        if not path.is_file():
            return path.is_symlink() and not path.exists()
        with path.open("rb") as file:
            return file.read(32).startswith(_POINTERS)
    return False
