"""The heads to train on, whatever their source, and their split by subject."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from inversion.learned.examples import Example
from waveqsm.model.errors import InputError


@dataclass(frozen=True)
class Head:
    subject: str  # shared by one person's sessions
    key: str  # names its files, and changes with its data
    count: int  # of examples
    examples: Callable[[], Iterable[Example]]


def held_out(heads: Sequence[Head], seed: int) -> list[int]:
    """Return the heads of a tenth of the subjects, by number: a label may name a patient."""
    subjects = list(dict.fromkeys(head.subject for head in heads))
    if len(subjects) < 2:
        raise InputError(
            f"There are {len(subjects)} usable subject(s), and training needs two: one is held "
            "out. Give more, each scanned in several orientations, or --synthetic 100."
        )
    chosen = np.random.default_rng(seed).permutation(len(subjects))[: max(len(subjects) // 10, 1)]
    return [number for number, head in enumerate(heads) if subjects.index(head.subject) in chosen]
