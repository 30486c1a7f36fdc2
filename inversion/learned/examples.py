"""What a network learns from: a start, the map that it should lead to, and patches of both."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from inversion.grid import bounding_box
from inversion.learned.frame import NetworkFrame
from inversion.learned.start import NdiStart, start_from_ndi
from inversion.problem import FloatVolume, Problem
from inversion.validate import repaired


@dataclass(frozen=True, eq=False)
class Example:
    start: NdiStart
    target_ppm: FloatVolume  # on the start's grid; NaN where it is not known

    @classmethod
    def of(cls, problem: Problem, target_ppm: FloatVolume) -> "Example":
        """The target takes the mean of NDI's map, since no field tells the mean."""
        problem, _ = repaired(problem)
        start, _ = start_from_ndi(problem, lambda *_: None)
        target = np.where(problem.mask, target_ppm, np.float32(np.nan))[bounding_box(problem.mask)]
        return cls(start, target - np.nanmean(target - start.chi_ppm))


def random_patch(examples: Sequence[Example], side: int, random: np.random.Generator) -> Example:
    """Return a cube around a voxel of the brain, mirrored and rotated along with its B0."""
    example = examples[int(random.integers(len(examples)))]
    shape = np.array(example.target_ppm.shape)
    while np.isnan(example.target_ppm[*(centre := random.integers(shape))]):
        pass
    corner = np.clip(centre - side // 2, 0, np.maximum(shape - side, 0))
    box = tuple(map(slice, corner, corner + side))
    frame = NetworkFrame.random(example.start, random)
    return Example(frame.view(example.start.within(box)), frame.enter(example.target_ppm[box]))
