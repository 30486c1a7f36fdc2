"""Small versioned JSON files in which an output folder remembers things."""

import json
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from waveqsm.io.atomic import write_text
from waveqsm.model.errors import InputError


class Record(BaseModel):
    format_version: int = 1


_Kind = TypeVar("_Kind", bound=Record)


def read_record(path: Path, kind: type[_Kind]) -> _Kind:
    """Return the file's record, or a new one where there is no file yet."""
    if not path.exists():
        return kind()
    try:
        text = path.read_bytes()
        version = Record.model_validate_json(text).format_version
        if version > kind.model_fields["format_version"].default:
            raise InputError(f"{path} has format_version {version}, too new. Upgrade waveqsm.")
        return kind.model_validate_json(text)
    except (OSError, ValidationError) as error:
        raise InputError(
            f"{path} is damaged. Restore it from a backup, or delete it to start its record afresh."
        ) from error


def write_record(path: Path, record: Record) -> None:
    write_text(path, json.dumps(record.model_dump(mode="json"), indent=1) + "\n")
