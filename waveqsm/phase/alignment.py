"""Bring every orientation's tissue field onto the first one's grid."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from inversion.grid import bounding_box
from inversion.problem import Orientation, Problem
from waveqsm.model.volume import (
    Affine,
    Mask,
    Pose,
    TissueField,
    Vector3,
    same_direction,
    voxel_size_mm,
)
from waveqsm.phase.grids import box_affine, embed, resample_within
from waveqsm.phase.orientation_weights import field_error, orientation_weights

IDENTITY = Pose(np.eye(4), similarity=1.0)


@dataclass(frozen=True)
class Motion:
    """A pose in the terms that a reader wants."""

    rotation_deg: float  # in all, about any axis
    shift_mm: float


def describe(pose: Pose, centre_mm: Vector3 = (0.0, 0.0, 0.0)) -> Motion:
    """Return how far the head rotated, and how far the point `centre_mm` (RAS) moved."""
    cosine = np.clip((np.trace(pose.matrix[:3, :3]) - 1) / 2, -1, 1)
    shift = pose.matrix[:3] @ [*centre_mm, 1] - centre_mm
    return Motion(float(np.degrees(np.arccos(cosine))), float(np.linalg.norm(shift)))


def align(fields: Iterable[TissueField], poses: Sequence[Pose], *, weigh: bool = True) -> Problem:
    """Return the inversion's problem. Its mask is the part of the brain that any field covers.

    With `weigh`, an orientation whose field holds more error than the others' counts less.
    """
    remaining = iter(fields)
    first = next(remaining)
    affine, brain, mask = first.affine, first.brain_mask, first.mask.copy()
    orientations = [
        Orientation(first.field_ppm, first.weight, first.b0_direction, first.radians_per_ppm)
    ]
    errors = [field_error(first)]
    del first  # frees its magnitude before the next field is loaded
    for field, pose in zip(remaining, poses[1:], strict=True):
        orientations.append(carry(field, brain, pose.matrix @ affine))
        mask |= orientations[-1].weight > 0
        errors.append(field_error(field))
    if weigh:
        shares = zip(orientations, orientation_weights(errors), strict=True)
        orientations = [replace(one, share=share) for one, share in shares]
    return Problem(tuple(orientations), mask, voxel_size_mm(affine))


def carry(field: TissueField, brain: Mask, moved_affine: Affine) -> Orientation:
    """Resample a field, once, onto the first grid as it lies after moving with the head.

    B0 stays with the scanner, so it rotates in the axes of the moved grid.
    """
    source_box, box = bounding_box(field.mask, margin=2), bounding_box(brain)
    source, target = box_affine(field.affine, source_box), box_affine(moved_affine, box)
    known = resample_within(field.mask[source_box], source, brain[box], target, order=1) > 0.75
    weight = resample_within(field.weight[source_box], source, known, target, order=1)
    field_ppm = resample_within(field.field_ppm[source_box], source, known, target, order=3)
    return Orientation(
        embed(field_ppm, box, brain.shape),
        embed(weight, box, brain.shape),
        same_direction(field.b0_direction, field.affine, moved_affine),
        field.radians_per_ppm,
    )
