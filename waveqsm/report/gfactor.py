"""g-factor maps side by side."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from nibabel.orientations import apply_orientation, io_orientation

from waveqsm.io.atomic import replacing
from waveqsm.model.volume import Mask, Volume, voxel_size_mm

PLANES = {"axial": 2, "coronal": 1, "sagittal": 0}  # the RAS axis that each lies across


def draw_g_factors(path: Path, maps: Mapping[str, Volume], brain: Mask) -> None:
    """Draw 1/g, the fraction of SNR that is kept, through the brain's centre: a column a title."""
    figure = Figure(figsize=(3 * len(maps) + 1, 8), layout="constrained")
    panels = figure.subplots(len(PLANES), len(maps), squeeze=False)
    for column, (title, volume) in zip(panels.T, maps.items(), strict=True):
        to_ras = io_orientation(volume.affine)
        voxel_mm = np.array(voxel_size_mm(volume.affine))[np.argsort(to_ras[:, 0])]
        kept = apply_orientation(1 / np.where(brain, volume.data, np.nan), to_ras)
        centre = np.argwhere(np.isfinite(kept)).mean(axis=0).round().astype(int)
        column[0].set_title(title)
        for panel, axis in zip(column, PLANES.values(), strict=True):
            width_mm, height_mm = np.delete(voxel_mm, axis)
            plane = kept.take(centre[axis], axis).T
            image = panel.imshow(plane, origin="lower", aspect=height_mm / width_mm, vmin=0, vmax=1)
            panel.set(xticks=[], yticks=[], frame_on=False)
    for panel, name in zip(panels[:, 0], PLANES, strict=True):
        panel.set_ylabel(name)
    figure.colorbar(image, ax=panels, label="1 / g", shrink=0.6)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=100)
