"""Exact unwrapping along the most trustworthy path.

The phase is integrated along a minimum spanning tree of the voxel grid. A step costs more the
larger it is, the more it differs from the steps before and after it, and the weaker its signal,
so noise and steep fields are reached last and their errors go no further. Costs are whole
numbers, which makes the queue a row of buckets and the run time linear.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from waveqsm.volume import FloatVolume, Mask

TURN = np.float32(2 * np.pi)
BLOCKED = 255  # the cost of a step that leaves the mask
REACHED = -1


def unwrap_by_path(phase: FloatVolume, magnitude: FloatVolume, mask: Mask) -> FloatVolume:
    """Return the phase plus whole turns, in radians; zero outside the mask."""
    signal = np.minimum(magnitude / (np.median(magnitude[mask][::7]) or 1), 1, dtype=np.float32)
    phase, signal, inside = (np.pad(np.ascontiguousarray(v), 2) for v in (phase, signal, mask))
    strides = np.array(inside.strides)
    costs = step_costs(phase.ravel(), signal.ravel(), inside.ravel(), strides)
    integrate(phase.ravel(), inside.ravel(), costs, strides)
    return phase[2:-2, 2:-2, 2:-2] * mask


@njit(cache=True, nogil=True, inline="always")
def wrap(angle: np.float32) -> np.float32:
    return np.float32(angle - TURN * np.rint(angle * (np.float32(1) / TURN)))


@njit(cache=True, nogil=True, error_model="numpy")
def step_costs(
    phase: FloatVolume, signal: FloatVolume, inside: Mask, strides: NDArray[np.int64]
) -> NDArray[np.uint8]:
    """Return the cost of the step from each voxel to the next along each axis: (voxel, axis)."""
    costs = np.full((phase.size, 3), BLOCKED, np.uint8)
    for here in range(phase.size):
        if not inside[here]:
            continue
        for axis in range(3):
            stride = strides[axis]
            there = here + stride
            if not inside[there]:
                continue
            step = wrap(phase[there] - phase[here])
            before = wrap(phase[here] - phase[here - stride]) if inside[here - stride] else 0
            after = wrap(phase[there + stride] - phase[there]) if inside[there + stride] else 0
            small = 1 - abs(step) / np.pi
            steady = max(1 - (abs(step - before) + abs(step - after)) / (2 * TURN), 0) ** 2
            trust = small * steady * min(signal[here], signal[there])
            costs[here, axis] = (BLOCKED - 1) * (1 - np.sqrt(max(trust, 0)))
    return costs


@njit(cache=True, nogil=True, error_model="numpy")
def integrate(
    phase: FloatVolume, inside: Mask, costs: NDArray[np.uint8], strides: NDArray[np.int64]
) -> None:
    """Unwrap `phase` in place, by Prim's algorithm, one connected part after another.

    Steps are numbered 3 voxel + axis. Each bucket is a stack, linked through `below`.
    """
    cheapest = np.full(phase.size, BLOCKED, np.int16)  # of the steps queued towards each voxel
    top = np.full(BLOCKED + 1, -1, np.int32)
    below = np.empty(costs.size, np.int32)
    for seed in range(phase.size):
        if not inside[seed] or cheapest[seed] == REACHED:
            continue
        here, bucket = seed, BLOCKED
        while here >= 0:
            cheapest[here] = REACHED
            for axis in range(3):
                for there in (here - strides[axis], here + strides[axis]):
                    lower = min(here, there)
                    cost = np.int64(costs[lower, axis])
                    if cost < cheapest[there]:
                        cheapest[there] = cost
                        below[3 * lower + axis], top[cost] = top[cost], 3 * lower + axis
                        bucket = min(bucket, cost)
            here = -1
            while here < 0 and bucket < BLOCKED:
                step = top[bucket]
                if step < 0:
                    bucket += 1
                    continue
                top[bucket] = below[step]
                known, new = step // 3, step // 3 + strides[step % 3]
                if cheapest[known] != REACHED:
                    known, new = new, known
                if cheapest[new] != REACHED:
                    phase[new] += TURN * np.rint((phase[known] - phase[new]) / TURN)
                    here = new
