"""Options that several commands take."""

import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Option

from waveqsm import InputError

Folder = Annotated[Path, Option("-o", "--output", metavar="DIR", help="The output folder.")]
Protocol = Annotated[
    str | None, Option("-p", "--protocol", metavar="PROTOCOL", help="A .toml file or a preset.")
]
Simulated = Annotated[
    str,
    Option("-p", "--protocol", metavar="PROTOCOL", help="A preset, or a .toml with [simulation]."),
]
Sequence = Annotated[
    Path | None, Option("--seq", metavar="FILE.seq", help="The scan's Pulseq file.")
]
Mask = Annotated[
    Path | None, Option("--mask", metavar="FILE", help="A brain mask. Default: automatic.")
]
B0Direction = Annotated[
    str | None,
    Option("--b0-dir", metavar="X,Y,Z", help="B0 in voxel axes. Default: the affine's z."),
]
Labels = Annotated[
    Path | None, Option("--labels", metavar="FILE", help="A label image, for regional values.")
]
Atlas = Annotated[
    Path | None, Option("--atlas", metavar="FILE", help="Labels in MNI space, for regional values.")
]
Swi = Annotated[bool, Option("--swi", help="Write SWI and its minimum-intensity projection too.")]
Method = Annotated[
    str | None,
    Option(
        "--method",
        metavar="NAME",
        help="ndi (default), ndi-smooth, ndi-gradient, tkd, l2, cosmos, fansi, medi, tgv, vandi or "
        "unet. `invert` also has single-step, which takes wrapped phase in place of fields.",
    ),
]
Weights = Annotated[
    Path | None, Option("--weights", metavar="FILE", help="Network weights from `train`.")
]
Device = Annotated[
    str | None, Option("--device", metavar="NAME", help="For a network: cpu (default) or cuda.")
]
Set = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a protocol's key, such as phase.background=pdf. Repeatable.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Dicom = Annotated[bool, Option("--dicom", help="Write map and magnitude as DICOM too.")]
Send = Annotated[
    str | None,
    Option("--send", metavar="AET@HOST:PORT", help="Send the DICOM series to this PACS."),
]


def numbers(text: str, flag: str) -> list[float]:
    """Read 4,8,12 in any of the ways that people write a list."""
    try:
        return [float(word) for word in text.strip("[]() ").replace(",", " ").split()]
    except ValueError as error:
        raise InputError(
            f"{flag} {text!r} is not a list of numbers. Separate them with commas, without units."
        ) from error


def b0_direction(text: str | None) -> list[float] | None:
    return None if text is None else numbers(text, "--b0-dir")


def settings(texts: list[str] | None) -> dict[str, object]:
    given = pairs(texts, "--set", "KEY=VALUE, such as phase.background=pdf")
    return {key.strip(): _value(text.strip()) for key, text in given.items()}


def _value(text: str) -> object:
    """Read a value as TOML spells it. Text needs no quotes, and a list no brackets."""
    for spelling in (text, text.lower(), f"0{text}", f"[{text}]"):  # True and .5 are not TOML
        with suppress(ValueError, RecursionError):
            return tomllib.loads(f"value = {spelling}")["value"]
    return text


def pairs(texts: list[str] | None, flag: str, form: str) -> dict[str, str]:
    """Read repeated options of the form NAME=VALUE."""
    for text in texts or ():
        if not all(text.partition("=")):
            raise InputError(f"{flag} {text!r} cannot be read. Write {form}.")
    return dict(text.split("=", 1) for text in texts or ())
