"""What the user should know about maps that could be computed, but may be wrong."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from recon.calibration.acs import Acs, Mask
from recon.calibration.phase_reference import count_singularities
from recon.calibration.small_grid import SmallGrid
from recon.calibration.support import typical_brightness
from recon.kspace import Complex

NOISE_PEAK = 25  # times the median power, which noise does not reach and an echo far exceeds
TISSUE_LEVEL = 0.7  # of the typical brightness: more than blur carries to the edge
MAX_TISSUE_FRACTION = 0.01  # of the edge's plane
SCALP_MM = 15.0


def calibration_warnings(acs: Acs, grid: SmallGrid, maps: Complex, head: Mask) -> Iterator[str]:
    power = np.sum(abs(acs.samples[acs.known]) ** 2, axis=-1)
    if power.max() < NOISE_PEAK * np.median(power):  # a warning only: a slice may lie in the air
        yield "The reference data hold only noise. Unless the slice is empty, the image is wrong."
        return
    if maps.shape[-1] == 1:
        return  # a single coil's map is 1, and cannot be wrong
    at_edge = _tissue_at_edges(acs, grid)
    if (at_edge & grid.cut_off).any():
        yield (
            "The head reaches beyond the reference scan's field of view. Coil maps are "
            "extrapolated there, and the image may show aliasing: use a larger reference."
        )
    elif at_edge[1]:
        yield (
            "The head touches the edge of the reference data's field of view along the phase axis. "
            "If it wraps around, one set of coil maps cannot unfold it there. Check the image."
        )
    under_scalp = ndimage.distance_transform_edt(head, grid.spacing_mm) > SCALP_MM
    if count_singularities(maps, under_scalp):
        yield (
            "No sum of the coils sees the whole head, so the phase has a singularity. "
            "Check the phase image: a map from a single echo will have a streak there."
        )


def _tissue_at_edges(acs: Acs, grid: SmallGrid) -> Mask:
    """Return for each axis whether tissue lies at the edge of the ACS's field of view."""
    x, y, z = (np.append(nodes[::2], 0.5) for nodes in grid.nodes)
    magnitude = np.linalg.norm(acs.image((x, y, z)), axis=-1)
    tissue = magnitude > TISSUE_LEVEL * typical_brightness(magnitude)
    return np.array([tissue.take(-1, axis).mean() > MAX_TISSUE_FRACTION for axis in range(3)])
