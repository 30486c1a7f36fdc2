"""Rigid registration of one orientation to another."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from inversion.grid import bounding_box
from waveqsm.model.errors import PhaseError
from waveqsm.model.volume import Affine, FloatVolume, Mask, Pose, TissueField, Volume, voxel_size_mm
from waveqsm.phase.grids import (
    box_affine,
    coarse_affine,
    coarsen,
    coarsening,
    local_mean,
    resample,
)
from waveqsm.phase.head_size import adult_voxel_mm
from waveqsm.phase.morphology import dilate
from waveqsm.phase.polynomial import fit_trend

GRID_MM = 1.5
BIAS_MM = 8.0
RIM_MM = 3.0  # of skull round the brain, whose edge is the strongest feature
MIN_SIMILARITY = 0.3
LEVER_MM = 50.0  # a rotation of one radian moves a typical voxel this far


class PyramidLevel(NamedTuple):
    blur_mm: float
    samples: int
    first_step_mm: float
    last_step_mm: float


LEVELS = (
    PyramidLevel(5, 4_000, 2, 0.1),
    PyramidLevel(2.5, 10_000, 0.5, 0.03),
    PyramidLevel(1.2, 100_000, 0.08, 0.008),
)


def register(fixed: TissueField, moving: TissueField) -> Pose:
    """Return the rigid motion that best correlates the magnitudes, freed of their bias fields."""
    voxel_mm = voxel_size_mm(fixed.affine)
    scale = adult_voxel_mm(fixed.magnitude, voxel_mm)[0] / voxel_mm[0]
    to_adult = np.diag([scale, scale, scale, 1])
    (target, region), (source, source_region) = (
        anatomy(replace(field, affine=to_adult @ field.affine)) for field in (fixed, moving)
    )
    centre = centre_mm(region, target.affine)
    motion = sitk.Euler3DTransform()
    motion.SetCenter(centre.tolist())
    motion.SetTranslation((centre_mm(source_region, source.affine) - centre).tolist())
    for level in LEVELS:
        improve(motion, target, source, region, level)

    matrix = np.eye(4)
    matrix[:3, :3] = np.reshape(motion.GetMatrix(), (3, 3))
    matrix[:3, 3] = motion.TransformPoint((0.0, 0.0, 0.0))
    aligned = resample(source.data, source.affine, region.shape, matrix @ target.affine, order=1)
    shared = region & (aligned > 0)
    similarity = correlation(target.data[shared], aligned[shared])
    if similarity < MIN_SIMILARITY:
        raise PhaseError(
            f"the head does not match the first orientation's (correlation {similarity:.2f}). "
            "Check that the scans are of one subject, or process them apart."
        )
    matrix[:3, 3] /= scale
    return Pose(matrix, similarity)


def anatomy(field: TissueField) -> tuple[Volume, Mask]:
    """Return the magnitude over its local mean on a coarse grid, and the region to match."""
    factors = coarsening(voxel_size_mm(field.affine), GRID_MM)
    affine = coarse_affine(field.affine, factors)
    voxel_mm = voxel_size_mm(affine)
    brain = coarsen(field.brain_mask.astype(np.float32), factors) > 0.5
    box = bounding_box(brain, margin=12)
    magnitude, brain = coarsen(field.magnitude, factors)[box], brain[box]
    # A local mean alone lags behind a steep bias at the brain's edge, which would shift the edge.
    bright = brain & (magnitude > 0.7 * local_mean(magnitude, brain, voxel_mm, BIAS_MM))
    logarithm = np.log(magnitude, where=bright, out=np.zeros_like(magnitude))
    trend = fit_trend(logarithm, bright, voxel_mm, harmonic_degree=2, free_degree=2)
    flat = magnitude * np.exp(-trend, dtype=np.float32)
    flat = np.minimum(flat / local_mean(flat, brain, voxel_mm, BIAS_MM), 1.5)
    return Volume(flat, box_affine(affine, box)), dilate(brain, voxel_mm, RIM_MM)


def improve(
    motion: sitk.Euler3DTransform, target: Volume, source: Volume, region: Mask, level: PyramidLevel
) -> None:
    """Climb the correlation from `motion`, in place. One thread and a fixed seed make it repeat."""
    method = sitk.ImageRegistrationMethod()
    method.SetNumberOfThreads(1)
    method.SetNumberOfWorkUnits(1)
    method.SetMetricAsCorrelation()
    method.SetMetricFixedMask(itk_image(Volume(region.astype(np.uint8), target.affine)))
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(min(level.samples / region.sum(), 1.0), seed=1)
    method.MetricUseFixedImageGradientFilterOff()
    method.MetricUseMovingImageGradientFilterOff()
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(
        learningRate=level.first_step_mm,
        minStep=level.last_step_mm,
        numberOfIterations=150,
        gradientMagnitudeTolerance=1e-9,
    )
    method.SetOptimizerScales([LEVER_MM**2] * 3 + [1.0] * 3)
    method.SetInitialTransform(motion, inPlace=True)
    # ITK raises when the heads cease to overlap, which the final correlation reports better.
    with suppress(RuntimeError):
        method.Execute(*(itk_image(blurred(volume, level.blur_mm)) for volume in (target, source)))


def correlation(a: FloatVolume, b: FloatVolume) -> float:
    return float(np.corrcoef(a, b)[0, 1]) if a.size and a.std() * b.std() > 0 else 0.0


def blurred(volume: Volume, sigma_mm: float) -> Volume:
    sigma = sigma_mm / np.array(voxel_size_mm(volume.affine))
    return Volume(ndimage.gaussian_filter(volume.data, sigma, mode="nearest"), volume.affine)


def centre_mm(mask: Mask, affine: Affine) -> Affine:
    centre: Affine = affine[:3] @ [*ndimage.center_of_mass(mask), 1]
    return centre


def itk_image(volume: Volume) -> sitk.Image:
    """Return an image whose physical space is RAS. ITK would call it LPS, and never needs to."""
    spacing = voxel_size_mm(volume.affine)
    image: sitk.Image = sitk.GetImageFromArray(volume.data.T)
    image.SetSpacing(spacing)
    image.SetDirection((volume.affine[:3, :3] / spacing).ravel().tolist())
    image.SetOrigin(volume.affine[:3, 3].tolist())
    return image
