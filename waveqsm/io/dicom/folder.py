"""A series' folder that appears whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from waveqsm.model.errors import NoRoomError


@contextmanager
def replacing_folder(folder: Path) -> Iterator[Path]:
    """Yield a folder to fill, whose files replace the .dcm files of `folder` if all goes well."""
    token = secrets.token_hex(4)
    partial = folder.with_name(f".partial-{token}-{folder.name}")
    try:
        partial.mkdir(parents=True)
        yield partial
        for path in partial.iterdir():
            with path.open("r+b") as file:
                os.fsync(file.fileno())
        _swap(partial, folder, aside=folder.with_name(f".replaced-{token}-{folder.name}"))
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error).splitlines()[0]
        raise NoRoomError(
            f"{folder} cannot be written: {cause}. Free some space, or choose another folder."
        ) from error
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _swap(new: Path, folder: Path, aside: Path) -> None:
    if not folder.is_dir():
        new.rename(folder)
        return
    folder.rename(aside)
    new.rename(folder)
    for path in aside.iterdir():
        if path.suffix == ".dcm":
            path.unlink()
        else:
            path.rename(folder / path.name)
    aside.rmdir()
