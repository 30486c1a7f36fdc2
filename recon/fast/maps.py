"""A group's coil maps in lanes, from their values at knots along the readout."""

import numpy as np

from recon.calibration.acs import Mask
from recon.fast.lanes import empty_lanes, kernel, load, spread, store, to_lanes
from recon.kspace import Complex, Float


def between_knots(knots: Complex, step: int, x: slice, inside: Mask) -> Float:
    """Interpolate maps (rows, coils, knots) linearly at `x`. They are zero where not `inside`."""
    packed = to_lanes(knots)
    maps = empty_lanes(*packed.shape[:2], x.stop - x.start)
    _interpolate(packed, step, x.start, inside, maps)
    return maps


@kernel
def _interpolate(knots: Float, step: int, start: int, inside: Mask, maps: Float) -> None:
    rows, blocks, width = maps.shape[:3]
    for row in range(rows):
        for block in range(blocks):
            knot, beyond = divmod(start, step)
            knot += (row * blocks + block) * knots.shape[2]
            for x in range(width):
                value = spread(0)
                if inside[row, start + x]:
                    near, far = load(knots, knot), load(knots, knot + 1)
                    value = near + (far - near) * spread(np.float32(beyond / step))
                store(maps, (row * blocks + block) * width + x, value)
                knot, beyond = (knot, beyond + 1) if beyond + 1 < step else (knot + 1, 0)
