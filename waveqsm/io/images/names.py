"""What the name of an image file says, as BIDS and dcm2niix spell it."""

import re
from pathlib import Path
from typing import Literal

Part = Literal["magnitude", "phase", "real", "imaginary"]

_PART_WORDS: dict[Part, str] = {
    "magnitude": "mag|magn|magnitude",
    "phase": "ph|pha|phs|phase|phasediff",
    "real": "real",
    "imaginary": "imag|imaginary",
}


def niftis_in(folder: Path) -> list[Path]:
    """Return the folder's NIfTI files, with echo 2 before echo 10."""
    images = (path for path in folder.glob("[!.]*") if path.name.endswith((".nii", ".nii.gz")))
    return sorted(images, key=natural_order)


def natural_order(path: Path) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(20), str(path))


def stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def entities(path: Path) -> dict[str, str]:
    """Return {"sub": "1", "echo": "2", "suffix": "MEGRE"} for sub-1_echo-2_MEGRE.nii."""
    *pairs, suffix = stem(path).split("_")
    return dict(pair.partition("-")[::2] for pair in pairs) | {"suffix": suffix}


def echo_number(path: Path) -> int | None:
    numbers = re.findall(r"(?<![a-z])(?:echo|e)[-_]?(\d+)", stem(path).lower())
    return int(numbers[-1]) if numbers else None


def named_part(path: Path) -> Part | None:
    """Return the part that the BIDS entity names, or else the last word that names one."""
    words = re.findall("[a-z]+", entities(path).get("part", stem(path)).lower())
    for word in reversed(words):
        for part, spellings in _PART_WORDS.items():
            if re.fullmatch(spellings, word):
                return part
    return None
