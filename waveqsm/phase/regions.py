"""A user's masks and labels on the map's grid, and the map's values by region."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from waveqsm.model.atlas import Labels
from waveqsm.model.errors import PhaseError
from waveqsm.model.volume import Affine, FloatVolume, Mask, Volume


@dataclass(frozen=True)
class Region:
    """The map where one label and the map's mask overlap."""

    label: int
    voxels: int
    volume_ml: float
    mean_ppm: float
    median_ppm: float
    sd_ppm: float


def regional_values(
    chi_ppm: FloatVolume, mask: Mask, labels: Labels, affine: Affine
) -> tuple[Region, ...]:
    """Return one row for each label that reaches into the mask, in order. Zero is no label."""
    labelled = mask & (labels != 0)
    if not labelled.any():
        raise PhaseError("no label lies inside the map. Give labels drawn on this scan.")
    order = np.argsort(labels[labelled], kind="stable")
    names, starts = np.unique(labels[labelled][order], return_index=True)
    groups = np.split(chi_ppm[labelled][order].astype(np.float64), starts[1:])
    voxel_ml = abs(float(np.linalg.det(affine[:3, :3]))) / 1000
    return tuple(
        Region(
            label=int(name),
            voxels=len(values),
            volume_ml=len(values) * voxel_ml,
            mean_ppm=float(values.mean()),
            median_ppm=float(np.median(values)),
            sd_ppm=float(values.std()),
        )
        for name, values in zip(names, groups, strict=True)
    )


def mask_on_grid(mask: Volume, shape: tuple[int, ...], affine: Affine) -> Mask:
    """Return a boolean mask, as `read_mask` gives it, on another grid."""
    return nearest(mask.data.astype(np.int32), mask.affine, shape, affine).astype(bool)


def labels_on_grid(labels: Volume, shape: tuple[int, ...], affine: Affine) -> Labels:
    """Return a user's label image on another grid."""
    values = np.nan_to_num(labels.data).reshape(*labels.data.shape[:3], -1)
    if values.shape[-1] > 1 or abs(values - np.rint(values)).max() > 0.01:
        raise PhaseError(
            "the labels are not one volume of whole numbers. Give one number a region, "
            "and resample labels only by nearest neighbour."
        )
    return nearest(np.rint(values[..., 0]).astype(np.int32), labels.affine, shape, affine)


def nearest(values: Labels, source: Affine, shape: tuple[int, ...], target: Affine) -> Labels:
    if values.ndim != 3:
        raise PhaseError(f"it has {values.ndim} dimensions. Give a 3D volume.")
    if values.shape != shape or not np.allclose(source, target, atol=1e-3):
        values = ndimage.affine_transform(
            values, np.linalg.solve(source, target), 0, shape, order=0, mode="grid-constant"
        )
    if not values.any():
        raise PhaseError(
            "it is empty where the scan lies. Check that it was drawn on this scan "
            "and kept its affine."
        )
    return values
