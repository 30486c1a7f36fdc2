"""A scan with the MNI template's anatomy and an atlas's deep nuclei, under a known smooth warp."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from waveqsm.io.template import read_template
from waveqsm.model.results import ChiMap
from waveqsm.model.volume import TissueField
from waveqsm.simulate import geometry

AAL = Path("/usr/share/mricron/templates/aal.nii.gz")
# AAL's numbers on the left, with susceptibility in ppm and R2* in 1/s. The right is one more.
NUCLEI = {
    "caudate": (71, 0.05, 24),
    "putamen": (73, 0.06, 27),
    "pallidum": (75, 0.15, 38),
    "thalamus": (77, 0.01, 21),
}


def aal():
    """Return the AAL atlas's file. Without it a test skips, but in CI it fails."""
    if not AAL.is_file():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("install mricron-data")
    return AAL


def warped_head(atlas, voxel_mm=2.0, bend_mm=4.0, seed=0, turn_deg=(12, -5, 6), echoes=True):
    """Return a tissue field, a map and the true labels. Each axis bends by up to `bend_mm`."""
    template, random = read_template(), np.random.default_rng(seed)
    shape = tuple(round(size / voxel_mm) for size in (170, 200, 170))
    affine = np.diag([voxel_mm] * 3 + [1.0])
    affine[:3, 3] = -(np.array(shape) - 1) / 2 * voxel_mm
    here = geometry.grid_points(affine, *map(np.arange, shape))
    linear = np.diag([1.12, 1.05, 1.15]) @ Rotation.from_euler("xyz", turn_deg, True).as_matrix()
    waves = random.standard_normal((3, 3))
    waves *= 2 * np.pi / 110 / np.linalg.norm(waves, axis=1, keepdims=True)
    bend = np.sin(np.tensordot(waves, here, 1) + random.uniform(0, 2 * np.pi, (3, 1, 1, 1)))
    there = np.tensordot(linear, here + bend_mm * bend, 1) + np.reshape([3, -20, 8], (3, 1, 1, 1))

    def pulled(values, source, order=1):
        back = np.linalg.inv(source)
        voxels = np.tensordot(back[:3, :3], there, 1) + back[:3, 3, None, None, None]
        return ndimage.map_coordinates(values, voxels, order=order)

    grey, white = (pulled(one, template.affine) for one in (template.grey, template.white))
    brain = pulled(template.brain.astype(np.uint8), template.affine, 0) > 0
    labels, fluid = pulled(atlas.labels, atlas.affine, 0), (1 - grey - white).clip(0)
    chi, r2star = 0.015 * grey - 0.025 * white, 16 * grey + 20 * white + 3 * fluid
    for left, chi_ppm, r2star_per_s in NUCLEI.values():
        inside = np.isin(labels, (left, left + 1))
        chi[inside], r2star[inside] = chi_ppm, r2star_per_s
    bias = np.exp(0.005 * here[0] + 0.004 * here[2])
    magnitude = (0.86 * grey + 0.8 * white + 0.45 * fluid) * np.exp(-0.02 * r2star) * bias

    def noisy(values, sd):
        return ((values + sd * random.standard_normal(shape)) * brain).astype(np.float32)

    magnitude, r2star = noisy(magnitude, 0.02), noisy(r2star, 3) if echoes else None
    field = TissueField(0 * magnitude, brain, brain, magnitude, magnitude, r2star, affine, 16.0)
    return field, ChiMap(noisy(chi, 0.015), brain, affine, (), (), {}, None, ()), labels * brain


def dice(found, truth):
    """Return the Dice coefficient of each nucleus: the worse of its two sides."""

    def one(label):
        a, b = found == label, truth == label
        return 2 * (a & b).sum() / (a.sum() + b.sum())

    return {name: float(min(one(left), one(left + 1))) for name, (left, *_) in NUCLEI.items()}


def pallidus_errors_mm(labels, drawn):
    """Return the distances from AAL's left and right pallidum to the halves of a drawn one."""

    def points(volume, where):
        return np.argwhere(where) @ volume.affine[:3, :3].T + volume.affine[:3, 3]

    both, left = points(drawn, drawn.data > 0), NUCLEI["pallidum"][0]
    is_left = both[:, 0] < both[:, 0].mean()
    return [
        float(np.linalg.norm(points(labels, labels.data == label).mean(0) - half.mean(0)))
        for label, half in ((left, both[is_left]), (left + 1, both[~is_left]))
    ]
