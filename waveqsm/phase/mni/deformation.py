"""The smooth deformation that follows the affine fit.

Each step is the local least-squares shift of Lucas and Kanade, summed over the brain's outline and
both canonical pairs. ITK's demons take one pair of images and no weights, and measured worse.
"""

import numpy as np
from scipy import ndimage

from waveqsm.model.volume import FloatVolume, Mask, Vector3, voxel_size_mm
from waveqsm.phase.grids import smooth
from waveqsm.phase.mni.contrast import Channels, canonical_variates, detail, mix
from waveqsm.phase.morphology import erode

STEPS = 12
WINDOW_MM = 7.0
STIFFNESS_MM = 2.0
DAMPING = 0.02  # in 1/mm^2: where the gradients are weaker than this, little moves
OUTLINE_SD = 3.0
DEEP_MM = 20.0


def fit_deformation(subject: Channels, template: Channels, matched: Mask) -> FloatVolume:
    """Return the displacement (3, x, y, z), in mm along the voxel axes.

    The template is on the subject's grid. A deformation that folds, or fits no better, is dropped.
    """
    voxel_mm = voxel_size_mm(subject.affine)
    none = displacement = np.zeros((3, *matched.shape), np.float32)
    correlations = []
    for _ in range(STEPS if min(matched.shape) > 1 else 0):
        pairs, correlation = _pairs(subject, displaced(template, displacement), matched)
        correlations.append(correlation)
        displacement = _smoothed(displacement + _step(pairs, voxel_mm), voxel_mm, STIFFNESS_MM)
    helps = bool(correlations) and correlations[-1] > correlations[0]
    return displacement if helps and not folds(displacement, subject.brain > 0, voxel_mm) else none


def deep_correlation(subject: Channels, template: Channels, matched: Mask) -> float:
    """Return the canonical correlation deep inside. Near the surface even a wrong fit agrees."""
    deep = matched & erode(subject.brain > 0.5, voxel_size_mm(subject.affine), DEEP_MM)
    return _pairs(subject, template, deep if deep.sum() > 100 else matched)[1]


def displaced(template: Channels, displacement: FloatVolume) -> Channels:
    voxel_mm = np.array(voxel_size_mm(template.affine), np.float32).reshape(3, 1, 1, 1)
    points = np.indices(template.brain.shape, np.float32) + displacement / voxel_mm
    *images, brain = (
        ndimage.map_coordinates(one, points, order=1, mode="nearest")
        for one in (*template.images, template.brain)
    )
    return Channels(np.stack(images), brain, template.affine)


def folds(displacement: FloatVolume, brain: Mask, voxel_mm: Vector3) -> bool:
    """Say whether the Jacobian's determinant reaches zero in the brain."""
    slopes = np.array([np.stack(np.gradient(one, *voxel_mm))[:, brain] for one in displacement])
    return bool((np.linalg.det(slopes.T + np.eye(3, dtype=np.float32)) <= 0).any())


Pair = tuple[FloatVolume, FloatVolume, FloatVolume | float]
"""The subject's image, the template's, and the weight of their difference."""


def _pairs(subject: Channels, template: Channels, matched: Mask) -> tuple[list[Pair], float]:
    details = np.stack([detail(image, matched, template.affine) for image in template.images])
    variates = canonical_variates(subject.images, details, matched)
    pairs: list[Pair] = [(subject.brain, template.brain, OUTLINE_SD**2)]
    for one in variates:
        ours, theirs = mix(subject.images, one.subject), mix(details, one.template)
        precision = np.float32(one.correlation / (1 - one.correlation**2))
        pairs.append((ours - (ours - theirs)[matched].mean(), theirs, matched * precision))
    return pairs, variates[0].correlation


def _step(pairs: list[Pair], voxel_mm: Vector3) -> FloatVolume:
    """Return <w (ours - theirs) g> / <w g^2> for each axis: g is the gradient, <> a local mean."""
    force, curvature = np.zeros((2, 3, *pairs[0][0].shape), np.float32)
    for ours, theirs, weight in pairs:
        gradient = np.array(np.gradient(theirs, *voxel_mm))
        force += weight * (ours - theirs) * gradient
        curvature += weight * gradient**2
    force, curvature = (_smoothed(one, voxel_mm, WINDOW_MM) for one in (force, curvature))
    return _smoothed(force / (curvature + DAMPING), voxel_mm, WINDOW_MM / 2)


def _smoothed(vectors: FloatVolume, voxel_mm: Vector3, sigma_mm: float) -> FloatVolume:
    return np.stack([smooth(one, voxel_mm, sigma_mm) for one in vectors])
