"""Protocol files: TOML, chosen by path or by the name of a preset."""

import codecs
import difflib
import re
import tomllib
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import tomli_w
from pydantic import ValidationError

from waveqsm.io.atomic import write_text
from waveqsm.io.bounded import MAX_NESTING, read_bounded
from waveqsm.model.errors import InputError
from waveqsm.protocol import Protocol
from waveqsm.protocol.section import Section

_LARGEST_BYTES = 1 << 20
_KEY_PART = r"""\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(f"(?:{_KEY_PART}){{{MAX_NESTING}}}")  # costs tomllib its depth squared
_Value = TypeVar("_Value")


def presets() -> dict[str, Path]:
    """Return the shipped protocols by name."""
    package = Path(__file__).parents[1]
    installed = package / "protocol" / "presets"
    folder = installed if installed.is_dir() else package.parent / "protocols"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_protocol(name_or_path: str | Path | None) -> Protocol:
    """Read a protocol. Paths in it are relative to its file. None gives the defaults."""
    if name_or_path is None:
        return Protocol()
    path = locate_protocol(name_or_path)
    return parse_protocol(read_toml(path), path)


def parse_protocol(tables: Mapping[str, Any], path: Path) -> Protocol:
    """Check a protocol's tables. Errors name `path`, and paths are relative to its folder."""
    version = tables.get("format_version", 1)
    if type(version) is int and version > 1:
        raise InputError(
            f"{path} has format_version {version}, and this waveqsm reads up to 1. Upgrade waveqsm."
        )
    try:
        return _anchored(Protocol.model_validate(tables), path.absolute().parent)
    except ValidationError as error:
        # A misspelt key is also reported as a missing one, and the spelling is the cause.
        first = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(f"{path}: {_explain(first)}") from error


def with_settings(protocol: Protocol, settings: Mapping[str, object]) -> Protocol:
    """Return the protocol with keys such as "phase.background" set, and checked as a file's are.

    A key that only one table has needs no table. Paths are relative to the working folder.
    """
    tables = _set_keys(protocol)
    for key, value in settings.items():
        homes = [one for one in _keys(Protocol) if one[-1] == key and one[0] != "simulation"]
        *parents, name = homes[0] if len(homes) == 1 else key.split(".")
        table = tables
        for parent in parents:
            if not isinstance(table := table.setdefault(parent, {}), dict):
                raise InputError(f"--set: {parent} is not a table. Write TABLE.KEY=VALUE.")
        table[name] = str(value) if isinstance(value, Path) else value
    return parse_protocol(tables, Path("--set")) if settings else protocol


def _set_keys(protocol: Protocol) -> dict[str, Any]:
    return protocol.model_dump(mode="json", exclude_unset=True, exclude_none=True, by_alias=True)


def write_protocol(path: Path, protocol: Protocol) -> None:
    """Write the keys that were set, so that the file stays as short as the one it came from."""
    keys = _set_keys(protocol)
    write_text(path, tomli_w.dumps({"format_version": protocol.format_version} | keys))


def locate_protocol(name_or_path: str | Path) -> Path:
    path = _expanded(Path(name_or_path))  # a shell leaves it be in --rule 'a*=~/a.toml'
    if path.is_file():
        return path
    if preset := presets().get(str(name_or_path)):
        return preset
    raise InputError(
        f"{path} is neither a protocol file nor a preset. "
        f"Give the path of a .toml file, or one of: {', '.join(presets())}."
    )


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a file as any editor may have saved it."""
    raw = read_bounded(path, _LARGEST_BYTES, "Give the path of a .toml file.")
    text = decode_text(raw).replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    if not text.strip():
        raise InputError(f"{path} is empty. Fill it in, or leave the protocol out.")
    if _DEEP_KEY.search(text):
        raise InputError(f"{path} has a key nested more than {MAX_NESTING} deep. Remove it.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write one `key = value` a line, "
            "with a point as the decimal mark and straight quotes around text."
        ) from error


def decode_text(raw: bytes) -> str:
    """Return the text of a file in UTF-8, UTF-16 or Windows-1252."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")  # as older Windows editors save a "µs"


def _expanded(path: Path) -> Path:
    return path.expanduser() if path.parts[:1] == ("~",) else path


def _anchored(value: _Value, folder: Path) -> _Value:
    """Return `value` with every relative path in it placed under `folder`."""
    if isinstance(value, Path):
        return typing.cast(_Value, folder / _expanded(value))
    if isinstance(value, Section):
        keys = value.model_fields_set
        return value.model_copy(update={k: _anchored(getattr(value, k), folder) for k in keys})
    return value


def _explain(fault: Any) -> str:
    """Turn one of pydantic's faults into a cause and a remedy."""
    names = [part for part in fault["loc"] if isinstance(part, str)]
    key = ".".join(names)
    if fault["type"] == "extra_forbidden":
        return f"the key {key} is unknown. {_suggest(names)}"
    if fault["type"] == "missing":
        lacking = "a value" if isinstance(fault["loc"][-1], int) else "its value"
        return f"{key} lacks {lacking}. Add it."
    if fault["type"] == "value_error":
        text = str(fault["ctx"]["error"])
        return text if text.startswith(key) else f"{key}: {text}"
    if fault["type"] == "model_type":
        return f"{key} must be a table. Write [{key}] on a line of its own, and its keys below."
    return f"{key} = {fault['input']!r} is not allowed. {fault['msg']}."


def _suggest(names: Sequence[str]) -> str:
    *tables, unknown = names
    everything = _keys(Protocol)
    siblings = {key[-1].lower(): key[-1] for key in everything if list(key[:-1]) == tables}
    for *home, name in everything:
        if name == unknown and home:
            return f"It belongs under [{'.'.join(home)}]."
    if close := difflib.get_close_matches(unknown.lower(), siblings, n=1):
        return f"Did you mean {siblings[close[0]]}?"
    return f"Use one of: {', '.join(siblings.values())}."


def _keys(section: type[Section]) -> list[tuple[str, ...]]:
    """Return every key that a table may hold, nested ones too."""
    found: list[tuple[str, ...]] = []
    for attribute, field in section.model_fields.items():
        name = field.alias or attribute
        found.append((name,))
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Section):
                found += [(name, *key) for key in _keys(kind)]
    return found
