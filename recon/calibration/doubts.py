"""What the user should know about maps that could be computed, but may be wrong."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from recon.calibration.block import Block, Mask
from recon.calibration.phase_reference import count_singularities
from recon.calibration.small_grid import SmallGrid
from recon.kspace import Complex

WRAPPED = 0.7  # of the head's brightness, at the edge of the field of view
UNEXPLAINED = 0.25  # of a voxel's coil images, where blur alone leaves a few percent
TOLERATED_SHARE = 0.02  # of the head
SCALP_MM = 15.0


def doubts(
    block: Block, grid: SmallGrid, images: Complex, maps: Complex, head: Mask
) -> Iterator[str]:
    """Yield warnings. `images` are the block's, on the grid."""
    if maps.shape[-1] == 1:
        return  # a single coil's map is 1, and cannot be wrong
    x, _, z = grid.nodes
    edge = np.linalg.norm(block.image((x, np.array([0.5]), z)), axis=-1)
    if np.mean(edge > WRAPPED * np.median(np.linalg.norm(images[head], axis=-1))) > 0.01:
        yield (
            "The head touches the edge of the reference data's field of view along the phase axis. "
            "If it wraps around, one set of coil maps cannot unfold it there. Check the image."
        )
    if (head & grid.cut_off).any():
        yield (
            "The head reaches beyond the reference scan's field of view. Coil maps are "
            "extrapolated there, and the image may show aliasing: use a larger reference."
        )
    explained = abs(np.vecdot(maps[head], images[head])) / np.linalg.norm(images[head], axis=-1)
    share = np.mean(1 - explained**2 > UNEXPLAINED**2)
    if share > TOLERATED_SHARE:
        yield (
            f"The coil maps do not explain the reference data in {share:.0%} of the head. They may "
            "be too few or too noisy, or the head may have moved. Check the image."
        )
    under_scalp = ndimage.distance_transform_edt(head, grid.spacing_mm) > SCALP_MM
    if count_singularities(maps, under_scalp):
        yield (
            "No sum of the coils sees the whole head, so the phase has a singularity. "
            "Check the phase image: a map from a single echo will have a streak there."
        )
