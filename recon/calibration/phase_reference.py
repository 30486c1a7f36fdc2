"""The maps' common phase, which ESPIRiT leaves open and the image inherits.

Phase is referred to a virtual coil, a fixed sum of the real ones. Where that coil is blind the
image gets a phase singularity, which no unwrapping survives.
"""

import numpy as np

from recon.calibration.block import Mask
from recon.kspace import Complex, Double

GROWTH_STEPS = 12
RIDGE = 1e-2


def refer_phase(maps: Complex, head: Mask, spacing_mm: Double) -> Complex:
    """Turn each coil vector of (x, y, z, coils) so that the uniform virtual coil is real."""
    positions = np.argwhere(head) * spacing_mm
    outwards = np.argsort(np.linalg.norm(positions - positions.mean(axis=0), axis=1))
    virtual = maps @ uniform_coil(maps[head][outwards])
    return np.asarray(maps * np.exp(-1j * np.angle(virtual))[..., None], dtype=np.complex64)


def uniform_coil(vectors: Complex) -> Complex:
    """Return weights w with |s.w| near 1 for all coil vectors s, given from the centre outwards.

    This is magnitude least squares, as in RF shimming. It cannot undo a null once it has one, so
    it starts as the matched coil of the centre and takes in the head shell by shell.
    """
    weights = vectors[0].conj()
    for radius in np.linspace(0, 1, GROWTH_STEPS + 1)[1:]:
        inside = vectors[: 1 + int(radius**3 * len(vectors))]
        inside = inside[:: 1 + len(inside) // 4000]
        normal = inside.conj().T @ inside + RIDGE * len(inside) * np.eye(len(weights))
        fit = np.linalg.solve(normal, inside.conj().T).astype(np.complex64)
        for _ in range(5):
            weights = fit @ np.exp(1j * np.angle(inside @ weights))
    return np.asarray(weights)
