"""A template in MNI space, an atlas drawn in that space, and the way from a subject to both."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from waveqsm.model.volume import Affine, FloatVolume, Mask

Labels = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Template:
    brain: Mask
    grey: FloatVolume  # the share of each voxel
    white: FloatVolume
    affine: Affine


@dataclass(frozen=True, eq=False)
class Atlas:
    labels: Labels  # zero is no label
    affine: Affine
    names: Mapping[int, str]  # none where no table lies beside the image


@dataclass(frozen=True, eq=False)
class Warp:
    """Takes a point p of the subject to matrix (p + displacement(p)) in MNI space; RAS, mm."""

    matrix: Affine
    displacement_mm: FloatVolume  # (3, x, y, z); zero where the affine fit was the better one
    affine: Affine  # of the displacement's grid
    similarity: float  # correlation with the template deep in the brain, after the affine fit
    overlap: float  # Dice coefficient of the two brains in the field of view, after the affine fit
