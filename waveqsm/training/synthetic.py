"""Examples from random heads, whose susceptibility is known."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from inversion.learned.examples import Example
from inversion.problem import FloatVolume, Orientation, Problem
from waveqsm.simulate.random_heads.fields import random_head
from waveqsm.training.heads import Head

ORIENTATIONS = (1, 1, 1, 2, 1, 1, 3, 1, 1, 1, 1, 5)  # of the heads in turn


def synthetic_heads(count: int, seed: int) -> list[Head]:
    return [Head(str(n), f"head-{n}", 1, partial(_examples, seed, n)) for n in range(count)]


def synthetic_problem(seed: int, number: int, orientations: int) -> tuple[Problem, FloatVolume]:
    """Return a head's fields, and the susceptibility that made them."""
    head = random_head(np.random.default_rng([seed, 0, number]), orientations)
    scans = zip(head.fields_ppm, head.magnitudes, head.b0_directions, strict=True)
    measured = tuple(Orientation(*scan, head.radians_per_ppm) for scan in scans)
    return Problem(measured, head.mask, head.voxel_size_mm), head.chi_ppm


def _examples(seed: int, number: int) -> Iterator[Example]:
    yield Example.of(*synthetic_problem(seed, number, ORIENTATIONS[number % len(ORIENTATIONS)]))
