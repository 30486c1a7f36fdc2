"""A scan and the template, brought to a common contrast.

A gradient echo may show fluid darker or brighter than tissue, and grey matter as white. Canonical
correlation finds the mixes of the subject's images that best match mixes of the template's grey
and white matter, so no contrast is assumed.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inversion.grid import bounding_box
from waveqsm.model.atlas import Template
from waveqsm.model.results import ChiMap
from waveqsm.model.volume import Affine, FloatVolume, Mask, TissueField, voxel_size_mm
from waveqsm.phase.grids import (
    box_affine,
    coarse_affine,
    coarsen,
    coarsening,
    local_mean,
    resample,
    smooth,
)
from waveqsm.phase.morphology import erode

GRID_MM = 2.0
BIAS_MM = 12.0
RIM_MM = 3.0  # where a scan shows dropout and the mask's errors more than tissue
IRON_PPM = 0.06  # the template shows neither iron nor lesions, so they must not steer it

Weights = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Channels:
    """Several images of one brain, on a coarse grid."""

    images: FloatVolume  # (channel, x, y, z)
    brain: FloatVolume  # the share of each voxel
    affine: Affine

    def on_grid_of(self, subject: "Channels", matrix: Affine) -> "Channels":
        """Resample the template. `matrix` takes the subject's points to the template's."""
        *images, brain = (
            resample(one, self.affine, subject.brain.shape, matrix @ subject.affine, order=1)
            for one in (*self.images, self.brain)
        )
        return Channels(np.stack(images), brain, subject.affine)


@dataclass(frozen=True, eq=False)
class Variates:
    """The weights of two mixes that have unit variance, and the correlation between them."""

    subject: Weights
    template: Weights
    correlation: float


def subject_channels(field: TissueField, mapped: ChiMap) -> tuple[Channels, Mask]:
    """Return the detail of log magnitude, susceptibility and any R2*, and where to match it."""
    factors = coarsening(voxel_size_mm(field.affine), GRID_MM)
    affine = coarse_affine(field.affine, factors)
    voxel_mm = voxel_size_mm(affine)
    box = bounding_box(coarsen(field.brain_mask.astype(np.float32), factors) > 0, margin=6)

    def coarse(values: NDArray[Any]) -> FloatVolume:
        return coarsen(values.astype(np.float32, copy=False), factors)[box]

    brain, magnitude, chi_ppm = map(coarse, (field.brain_mask, field.magnitude, mapped.chi_ppm))
    known = (coarse(mapped.mask) > 0.9) & (magnitude > 0)
    known = known if known.sum() > 100 else (brain > 0) & (magnitude > 0)
    images = [np.log(np.where(known, magnitude, 1)), chi_ppm]
    images += [] if field.r2star_per_s is None else [coarse(field.r2star_per_s)]
    details = np.stack([detail(image, known, affine) * known for image in images])
    limits = 3 * details[:, known].std(axis=1).reshape(-1, 1, 1, 1)
    plain = abs(smooth((chi_ppm - chi_ppm[known].mean()) * known, voxel_mm, 1.5)) < IRON_PPM
    matched = known & plain & erode(brain > 0.5, voxel_mm, RIM_MM)
    channels = Channels(details.clip(-limits, limits), brain, box_affine(affine, box))
    return channels, matched if matched.sum() > 100 else known


def template_channels(template: Template) -> Channels:
    factors = coarsening(voxel_size_mm(template.affine), GRID_MM)
    volumes = template.grey, template.white, template.brain.astype(np.float32)
    grey, white, brain = (coarsen(volume, factors) for volume in volumes)
    return Channels(np.stack([grey, white]), brain, coarse_affine(template.affine, factors))


def detail(image: FloatVolume, known: Mask, affine: Affine) -> FloatVolume:
    """Return the image less its local mean, which holds the bias field."""
    return image - local_mean(image, known, voxel_size_mm(affine), BIAS_MM)


def canonical_variates(subject: FloatVolume, template: FloatVolume, where: Mask) -> list[Variates]:
    """Return the pairs, the best correlated first. Tissue outshines fluid in the template's mix."""
    ours, theirs = (np.asarray(one[:, where], np.float64) for one in (subject, template))
    covariance = (ours - ours.mean(axis=1, keepdims=True)) @ theirs.T / where.sum()
    a, b = _whitening(ours), _whitening(theirs)
    left, correlations, right = np.linalg.svd(a.T @ covariance @ b, full_matrices=False)
    signs = np.where((b @ right.T).sum(axis=0) < 0, -1, 1)
    return list(map(Variates, (a @ left * signs).T, (b @ right.T * signs).T, correlations.tolist()))


def mix(images: FloatVolume, weights: Weights) -> FloatVolume:
    return np.tensordot(weights.astype(np.float32), images, 1)


def _whitening(samples: Weights) -> Weights:
    """Return W for which W.T @ samples has unit covariance."""
    scale = samples.std(axis=1, keepdims=True) + 1e-9
    variances, axes = np.linalg.eigh(np.cov(samples / scale))
    return np.asarray(axes / np.sqrt(variances + 1e-3) / scale)
