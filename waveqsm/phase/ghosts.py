"""Signal where there is only air. Unlike noise, a ghost is coherent from voxel to voxel."""

import numpy as np

from waveqsm.model.volume import Mask, Vector3
from waveqsm.phase.grids import coarse_voxel_mm, coarsening, smooth
from waveqsm.phase.morphology import depth_mm
from waveqsm.phase.noise import Complex

GRID_MM = 4.0
BLUR_MM = 5.0
SCALP_MM = 24.0  # from the brain: the skull and a thick scalp
GHOSTLY_SHARE = 0.25  # of the air: ears, pads and markers fill less
LEAST_AIR = 0.05  # of the brain's volume
TISSUE = 0.75  # of the brain's signal: what is this bright is no ghost, but the rest of a head


def ghost_level(echoes: Complex, brain: Mask, voxel_mm: Vector3, upward: Vector3) -> float | None:
    """Return the coherent amplitude in the air above the brain's middle, over that in the brain.

    Lower down lie face and neck. The first and the last echo count, both against the first echo's
    brain. The result is None where the image shows no air.
    """
    factors = coarsening(voxel_mm, GRID_MM)
    voxel_mm = coarse_voxel_mm(voxel_mm, factors)

    def sampled(shift: tuple[int, ...]) -> tuple[slice, ...]:
        sides = zip(shift, echoes.shape[1:], factors, strict=True)
        return tuple(slice(by, count - 1 + by, every) for by, count, every in sides)

    brain = brain[sampled((0, 0, 0))]
    if not brain.any():
        return None
    height_mm = np.tensordot(np.multiply(upward, voxel_mm), np.indices(brain.shape), 1)
    air = (depth_mm(~brain, voxel_mm) > SCALP_MM) & (height_mm > height_mm[brain].mean())
    if np.count_nonzero(air) < LEAST_AIR * np.count_nonzero(brain):
        return None

    def at(echo: Complex, shift: tuple[int, ...] = (0, 0, 0)) -> Complex:
        return np.nan_to_num(echo[sampled(shift)], posinf=0, neginf=0)

    scale, power = np.median(abs(at(echoes[0])[brain])) or 1, np.zeros(brain.shape, np.float32)
    share = smooth(air.astype(np.float32), voxel_mm, BLUR_MM)
    averaged = np.prod(2 * np.sqrt(np.pi) * BLUR_MM / np.array(voxel_mm))  # voxels under the blur
    for echo in echoes[:: max(len(echoes) - 1, 1)]:
        for step in ((1, 0, 0), (0, 1, 0), (0, 0, 1)):
            product = (at(echo) / scale) * (at(echo, step) / scale).conj() * air
            chance = 2 * smooth(abs(product), voxel_mm, BLUR_MM) / np.sqrt(max(averaged, 16))
            power = np.maximum(power, abs(smooth(product, voxel_mm, BLUR_MM)) - chance)
    level = float(np.sqrt(np.quantile(power[air] / share[air], 1 - GHOSTLY_SHARE)))
    return level if level < TISSUE else None
