"""The affine fit: first of the brain's outline, then of what lies inside it too."""

from contextlib import suppress
from typing import Any

import numpy as np
import SimpleITK as sitk

from waveqsm.model.volume import Affine, Mask, Volume
from waveqsm.phase.mni.contrast import Channels, canonical_variates, mix
from waveqsm.phase.registration import LEVER_MM, PyramidLevel, blurred, centre_mm, itk_image

TEMPLATE_OVER_ADULT = 1.1  # in length: the template is larger than most brains
OUTLINE_SD = 4.0  # the step at the brain's surface, in standard deviations of the contrast inside
OUTLINE_LEVEL = PyramidLevel(5, 4_000, 4, 0.1)
CONTRAST_LEVELS = (PyramidLevel(3, 10_000, 1, 0.05), PyramidLevel(1.5, 30_000, 0.3, 0.03))


def fit_affine(subject: Channels, template: Channels, matched: Mask) -> Affine:
    """Return the matrix that takes the subject's points to the template's."""
    matrix = match_outlines(subject, template)
    for level in CONTRAST_LEVELS:
        moved = template.on_grid_of(subject, matrix)
        best = canonical_variates(subject.images, moved.images, matched)[0]
        mean = mix(moved.images, best.template)[matched].mean()
        ours = (mix(subject.images, best.subject) + OUTLINE_SD) * subject.brain
        theirs = (mix(template.images, best.template) - mean + OUTLINE_SD) * template.brain
        pair = Volume(ours, subject.affine), Volume(theirs, template.affine)
        matrix, _ = improved(matrix, sitk.AffineTransform(3), *pair, level)
    return matrix


def match_outlines(subject: Channels, template: Channels) -> Affine:
    """Fit a rotation, a shift and one scale. A slab may lie at any height, so three are tried."""
    target, source = (Volume(one.brain, one.affine) for one in (subject, template))
    here, there = (centre_mm(one.brain > 0, one.affine) for one in (subject, template))
    fits = []
    for height_mm in (0, -20, 20):
        start = np.diag([*[TEMPLATE_OVER_ADULT] * 3, 1])
        start[:3, 3] = there + np.array([0, 0, height_mm]) - TEMPLATE_OVER_ADULT * here
        fits.append(improved(start, sitk.Similarity3DTransform(), target, source, OUTLINE_LEVEL))
    return min(fits, key=lambda fit: fit[1])[0]


def improved(
    matrix: Affine,
    change: Any,  # a new AffineTransform or Similarity3DTransform
    target: Volume,
    source: Volume,
    level: PyramidLevel,
) -> tuple[Affine, float]:
    """Return the matrix after the best `change` of it, and minus the squared correlation.

    One thread and a fixed seed make it repeat.
    """
    change.SetCenter(centre_mm(target.data > 0, target.affine).tolist())
    method = sitk.ImageRegistrationMethod()
    method.SetNumberOfThreads(1)
    method.SetNumberOfWorkUnits(1)
    method.SetMetricAsCorrelation()
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(min(level.samples / target.data.size, 1.0), seed=1)
    method.MetricUseFixedImageGradientFilterOff()
    method.MetricUseMovingImageGradientFilterOff()
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(
        level.first_step_mm, level.last_step_mm, 100, gradientMagnitudeTolerance=1e-9
    )
    is_affine = isinstance(change, sitk.AffineTransform)
    levers = [LEVER_MM] * 9 + [1] * 3 if is_affine else [2 * LEVER_MM] * 3 + [1] * 3 + [LEVER_MM]
    method.SetOptimizerScales([lever**2 for lever in levers])
    method.SetMovingInitialTransform(
        sitk.AffineTransform(matrix[:3, :3].ravel().tolist(), matrix[:3, 3].tolist())
    )
    method.SetInitialTransform(change, inPlace=True)
    # ITK raises when the brains cease to overlap, which the checks report better.
    with suppress(RuntimeError):
        method.Execute(*(itk_image(blurred(one, level.blur_mm)) for one in (target, source)))
        step = np.eye(4)
        step[:3, :3] = np.reshape(change.GetMatrix(), (3, 3))
        step[:3, 3] = change.TransformPoint((0.0, 0.0, 0.0))
        if np.linalg.det(step) > 0:
            return matrix @ step, method.GetMetricValue()
    return matrix, 0.0
