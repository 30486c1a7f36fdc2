"""Combine the images of single coils into one, with no singularity in its phase."""

import numpy as np

from recon.phasor import phasor
from waveqsm.model.volume import Vector3
from waveqsm.phase.grids import smooth
from waveqsm.phase.noise import Complex

SENSITIVITY_MM = 6.0
SAMPLES = 20_000
ITERATIONS = 100


def combine_coils(echoes: Complex, voxel_mm: Vector3) -> Complex:
    """Return sum(conj(s) echoes) / |s|, from (coil, echo, x, y, z) to (echo, x, y, z).

    Each sensitivity s is the smoothed product of its coil and a virtual reference coil, in which
    the object's own phase cancels. Every echo keeps the reference's phase as its offset.
    """
    first = np.nan_to_num(echoes[:, 0], posinf=0, neginf=0)
    first /= abs(first).max() or 1
    reference = phasor(-np.angle(np.tensordot(virtual_coil(first).conj(), first, axes=1)))
    combined = np.zeros(echoes.shape[1:], np.complex64)
    power = np.zeros(echoes.shape[2:], np.float32)
    for coil, first_echo in zip(echoes, first, strict=True):
        sensitivity = smooth(first_echo * reference, voxel_mm, SENSITIVITY_MM)
        combined += sensitivity.conj() * coil
        power += abs(sensitivity) ** 2
    combined /= np.sqrt(np.maximum(power, 1e-30))
    return combined


def virtual_coil(images: Complex) -> Complex:
    """Return the mix of coils whose weakest response in the object is strongest.

    A singularity is a place where the reference sees nothing. The first singular vector is the
    start; each step moves it towards the voxels that it sees worst.

    `recon.calibration.phase_reference.uniform_coil` has the same aim, for smooth coil maps. It
    grows from the few central voxels, and on noisy images of a simulated 32-coil array at 3 T it
    left singularities where this, which uses all voxels from the start, left none.
    """
    samples = images.reshape(len(images), -1)[:, :: images[0].size // SAMPLES + 1]
    strength = np.linalg.norm(samples, axis=0)
    bright = strength > 0.15 * np.percentile(strength, 99)
    directions = samples[:, bright] / strength[bright]
    mix = np.linalg.eigh(directions @ directions.conj().T)[1][:, -1]
    for _ in range(ITERATIONS):
        response = mix.conj() @ directions
        ascent = directions @ (response.conj() / (abs(response) ** 2 + 0.01) ** 2)
        mix = mix + 0.1 * ascent / (np.linalg.norm(ascent) or 1)
        mix /= np.linalg.norm(mix)
    best: Complex = mix.astype(np.complex64)
    return best
