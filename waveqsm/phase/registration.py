"""Rigid registration of one head position to another."""

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from waveqsm.phase.errors import PhaseError
from waveqsm.phase.grids import (
    bounding_box,
    box_affine,
    coarse_affine,
    coarsen,
    coarsening,
    local_mean,
    resample,
)
from waveqsm.phase.morphology import dilate
from waveqsm.volume import Affine, Mask, Pose, TissueField, Volume, voxel_size_mm

GRID_MM = 1.5
BIAS_MM = 8.0
RIM_MM = 3.0  # of skull round the brain, whose edge is the strongest feature
LEVELS = ((5.0, 4_000), (2.5, 10_000), (1.2, 40_000))  # blur in mm, samples
LEAST_SIMILARITY = 0.3


def register(fixed: TissueField, moving: TissueField) -> Pose:
    """Return the rigid motion that best correlates the magnitudes, freed of their bias fields."""
    (target, region), (source, source_region) = anatomy(fixed), anatomy(moving)
    centre = centre_mm(region, target.affine)
    motion = sitk.Euler3DTransform()
    motion.SetCenter(centre.tolist())
    motion.SetTranslation((centre_mm(source_region, source.affine) - centre).tolist())
    for blur_mm, samples in LEVELS:
        improve(motion, blurred(target, blur_mm), blurred(source, blur_mm), region, samples)

    matrix = np.eye(4)
    matrix[:3, :3] = np.reshape(motion.GetMatrix(), (3, 3))
    matrix[:3, 3] = motion.TransformPoint((0.0, 0.0, 0.0))
    aligned = resample(source.data, source.affine, region.shape, matrix @ target.affine, order=1)
    shared = region & (aligned > 0)
    similarity = float(np.corrcoef(target.data[shared], aligned[shared])[0, 1])
    if not similarity >= LEAST_SIMILARITY:
        raise PhaseError(
            f"the head does not match the first orientation's (correlation {similarity:.2f}). "
            "Check that the scans are of one subject, or process them apart."
        )
    return Pose(matrix, similarity)


def anatomy(field: TissueField) -> tuple[Volume, Mask]:
    """Return the magnitude over its local mean on a coarse grid, and the region to match."""
    factors = coarsening(voxel_size_mm(field.affine), GRID_MM)
    affine = coarse_affine(field.affine, factors)
    voxel_mm = voxel_size_mm(affine)
    brain = coarsen(field.brain_mask.astype(np.float32), factors) > 0.5
    box = bounding_box(brain, margin=12)
    magnitude, brain = coarsen(field.magnitude, factors)[box], brain[box]
    flat = np.minimum(magnitude / local_mean(magnitude, brain, voxel_mm, BIAS_MM), 1.5)
    return Volume(flat, box_affine(affine, box)), dilate(brain, voxel_mm, RIM_MM)


def improve(
    motion: sitk.Euler3DTransform, target: Volume, source: Volume, region: Mask, samples: int
) -> None:
    """Climb the correlation from `motion`, in place. One thread and a fixed seed make it repeat."""
    method = sitk.ImageRegistrationMethod()
    method.SetNumberOfThreads(1)
    method.SetNumberOfWorkUnits(1)
    method.SetMetricAsCorrelation()
    method.SetMetricFixedMask(itk_image(Volume(region.astype(np.uint8), target.affine)))
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(min(samples / region.sum(), 1.0), seed=1)
    method.MetricUseFixedImageGradientFilterOff()
    method.MetricUseMovingImageGradientFilterOff()
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(
        learningRate=1.0, minStep=0.01, numberOfIterations=150, gradientMagnitudeTolerance=1e-9
    )
    method.SetOptimizerScales([2500.0] * 3 + [1.0] * 3)
    method.SetInitialTransform(motion, inPlace=True)
    method.Execute(itk_image(target), itk_image(source))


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
