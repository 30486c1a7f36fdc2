"""Examples on disk. They are mapped into memory, so a training set may be larger than it."""

import json
from dataclasses import fields
from pathlib import Path

import numpy as np

from inversion.learned.examples import Example
from inversion.learned.start import NdiStart
from waveqsm.io.atomic import replacing, write_text
from waveqsm.model.errors import InputError
from waveqsm.training.heads import Head

FORMAT_VERSION = 1
_VOLUMES = ("chi_ppm", "residuals_ppm", "weights")


def stocked(folder: Path, head: Head) -> list[Example]:
    """Return a head's examples, which are made if the folder lacks any."""
    paths = [folder / f"{head.key}-{number + 1}.npy" for number in range(head.count)]
    if not all(path.exists() for path in paths):
        for path, example in zip(paths, head.examples(), strict=True):
            shelve(path, example)
    return [unshelve(path) for path in paths]


def shelve(path: Path, example: Example) -> None:
    """Write the volumes in half precision to a .npy file, and the rest beside it."""
    start = example.start
    facts = {f.name: getattr(start, f.name) for f in fields(start) if f.name not in _VOLUMES}
    write_text(path.with_suffix(".json"), json.dumps({"format_version": FORMAT_VERSION, **facts}))
    volumes = example.target_ppm, start.chi_ppm, *start.residuals_ppm, *start.weights
    with replacing(path) as scratch:
        np.save(scratch, np.stack(volumes, dtype=np.float16))


def unshelve(path: Path) -> Example:
    try:
        volumes = np.load(path, mmap_mode="r")
        facts = json.loads(path.with_suffix(".json").read_bytes())
        if facts.pop("format_version") <= FORMAT_VERSION:
            residuals, weights = np.split(volumes[2:], 2)
            return Example(NdiStart(volumes[1], residuals, weights, **facts), volumes[0])
    except (AttributeError, EOFError, KeyError, OSError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged. Delete it, and it is made again.") from error
    raise InputError(f"{path} is from a newer waveqsm. Upgrade waveqsm.")
