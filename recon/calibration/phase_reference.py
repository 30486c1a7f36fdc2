"""The maps' common phase, which ESPIRiT leaves open and the image inherits.

Phase is referred to a virtual coil, a fixed sum of the real ones. Where that coil is blind the
image gets a phase singularity, which no unwrapping survives. At 7 T the first principal component
of an array is blind somewhere in the brain, so the sum is shimmed to be uniform instead.
"""

from itertools import combinations

import numpy as np

from recon.calibration.acs import Mask
from recon.kspace import Complex, Double

SHELLS, ITERATIONS = 12, 5
RIDGE = 1e-2  # less lets in the array's fine modes, whose phase background removal leaves behind
MAX_VOXELS = 4000


def refer_phase(maps: Complex, head: Mask, spacing_mm: Double) -> Complex:
    """Rephase each coil vector of (x, y, z, coils) so that the uniform virtual coil is real."""
    positions = np.argwhere(head) * spacing_mm
    outwards = np.argsort(np.linalg.norm(positions - positions.mean(axis=0), axis=1))
    virtual = maps @ uniform_coil(maps[head][outwards])
    return np.asarray(maps * np.exp(-1j * np.angle(virtual))[..., None], dtype=np.complex64)


def uniform_coil(vectors: Complex) -> Complex:
    """Return weights w with |s.w| near 1 for all coil vectors s, given from the centre outwards.

    This is magnitude least squares, as in RF shimming, with more weight on the dark voxels. It
    cannot undo a null, so it starts as the centre's matched coil and grows shell by shell.

    It needs vectors with little noise. On those of a simulated 32-coil array at 7 T it left no
    singularity where `waveqsm.phase.coils.virtual_coil`, which serves noisy images, left some.
    """
    weights = vectors[0].conj()
    for radius in np.linspace(0, 1, SHELLS + 1)[1:]:
        inside = vectors[: 1 + int(radius**3 * len(vectors))]
        inside = inside[:: 1 + len(inside) // MAX_VOXELS]
        for _ in range(ITERATIONS):
            virtual = inside @ weights
            darkness = (abs(virtual) / abs(virtual).mean() + 0.05) ** -2
            adjoint = inside.conj().T * (darkness / darkness.sum())
            normal = adjoint @ inside + RIDGE * np.eye(len(weights), dtype=np.float32)
            weights = np.linalg.solve(normal, adjoint @ np.exp(1j * np.angle(virtual)))
    return np.asarray(weights)


def anchor_phase(maps: Complex, images: Complex, channel: Complex) -> Complex:
    """Rephase all maps by one angle, so that one physical channel's map is real on average.

    Slices that are calibrated apart then agree. `images` are the virtual coils', on the maps' grid.
    """
    combined = np.vecdot(maps, images)
    return np.asarray(maps * np.exp(-1j * np.angle(np.vdot(combined, channel))), np.complex64)


def count_singularities(maps: Complex, region: Mask) -> int:
    """Count the squares of four nodes in `region` around which the maps' phase winds by 2 pi."""
    corners = [np.s_[:-1, :-1], np.s_[1:, :-1], np.s_[1:, 1:], np.s_[:-1, 1:]]
    count = 0
    for plane in combinations(range(3), 2):
        vectors, inside = np.moveaxis(maps, plane, (0, 1)), np.moveaxis(region, plane, (0, 1))
        squares = np.all([inside[corner] for corner in corners], axis=0)
        loop = np.stack([vectors[corner][squares] for corner in corners])
        winding = np.angle(np.vecdot(loop, np.roll(loop, 1, axis=0))).sum(axis=0)
        count += int(np.count_nonzero(abs(winding) > np.pi))
    return count
