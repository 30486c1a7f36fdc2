"""Where the field's gradient leaves a late echo without a phase of its own."""

import numpy as np

from waveqsm.model.volume import FloatVolume, Mask
from waveqsm.phase.grids import refine, smooth
from waveqsm.phase.noise import Complex


def steepness(signal: Complex, mask: Mask) -> FloatVolume:
    """Return the phase's local mean gradient along its steepest axis, in radians a voxel.

    Every second voxel serves, for the gradients that matter are those of the background.
    """
    signal, pairs = signal * mask, (2, 2, 2)
    even = signal[::2, ::2, ::2]
    steepest = np.zeros(even.shape, np.float32)
    for axis in range(3):
        odd = signal[*(slice(int(other == axis), None, 2) for other in range(3))]
        shared, turn = tuple(map(slice, odd.shape)), np.zeros(even.shape, np.complex64)
        turn[shared] = odd * even[shared].conj()
        np.maximum(steepest, abs(np.angle(smooth(turn, (1, 1, 1), 0.7))), out=steepest)
    return refine(steepest, pairs, mask.shape)


def in_k_space(gradient_rad: FloatVolume) -> FloatVolume:
    """Return an echo's share of its weight, given the phase's gradient across a voxel.

    At pi the echo has left the sampled k-space, and a voxel shows its neighbours' ringing.
    """
    share: FloatVolume = np.clip(2 - gradient_rad * np.float32(2 / np.pi), 0, 1) ** 2
    return share
