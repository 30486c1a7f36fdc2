"""The warp from a subject to MNI space, and an atlas's labels carried back through it."""

import numpy as np
import SimpleITK as sitk

from inversion.grid import bounding_box
from waveqsm.model.atlas import Atlas, Labels, Template, Warp
from waveqsm.model.results import ChiMap
from waveqsm.model.volume import Affine, Mask, TissueField, Volume, voxel_size_mm
from waveqsm.phase.grids import box_affine, embed
from waveqsm.phase.mni.affine import fit_affine
from waveqsm.phase.mni.contrast import subject_channels, template_channels
from waveqsm.phase.mni.deformation import deep_correlation, fit_deformation
from waveqsm.phase.registration import itk_image


def fit_warp(field: TissueField, mapped: ChiMap, template: Template) -> Warp:
    """The template is symmetric and the warp never mirrors it: the affines tell left from right."""
    (subject, matched), standard = subject_channels(field, mapped), template_channels(template)
    matrix = fit_affine(subject, standard, matched)
    moved = standard.on_grid_of(subject, matrix)
    along_axes_mm = fit_deformation(subject, moved, matched)
    axes = (subject.affine[:3, :3] / voxel_size_mm(subject.affine)).astype(np.float32)
    shared = np.minimum(subject.brain, moved.brain).sum()
    return Warp(
        matrix=matrix,
        displacement_mm=np.tensordot(axes, along_axes_mm, 1),
        affine=subject.affine,
        similarity=deep_correlation(subject, moved, matched),
        overlap=float(2 * shared / (subject.brain.sum() + moved.brain.sum())),
    )


def carry_labels(atlas: Atlas, warp: Warp, brain: Mask, affine: Affine) -> Labels:
    """Return the atlas's labels in the brain, on the subject's grid, by nearest neighbour."""
    box = bounding_box(brain)
    grid = itk_image(Volume(brain[box].astype(np.uint8), box_affine(affine, box)))
    steps = sitk.Compose([itk_image(Volume(one, warp.affine)) for one in warp.displacement_mm])
    deformation = sitk.DisplacementFieldTransform(sitk.Cast(steps, sitk.sitkVectorFloat64))
    labels = itk_image(
        Volume(atlas.labels, np.linalg.solve(warp.matrix, atlas.affine).astype(float))
    )
    carried = sitk.Resample(labels, grid, deformation, sitk.sitkNearestNeighbor)
    return embed(sitk.GetArrayFromImage(carried).T * brain[box], box, brain.shape)
