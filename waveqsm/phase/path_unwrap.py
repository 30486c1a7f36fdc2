"""Exact unwrapping along the most trustworthy path.

The phase is integrated along a minimum spanning tree of the voxel grid. A step costs more the
larger it is, the more it differs from the steps before and after it, and the weaker its signal,
so noise and steep fields are reached last and their errors go no further. Costs are whole
numbers, which makes the queue a row of buckets and the run time linear. A step costs 1 - q:

    q = max(1 - |step - step before| - |step - step after|, 0) sqrt((1 - 2 |step|) weaker signal)

with steps in cycles. The method follows ROMEO (Dymerska et al., MRM, doi:10.1002/mrm.28563), with
a cost of its own.

Volumes are flat here, with a border of two empty voxels: a neighbour is a stride away.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from inversion.grid import bounding_box
from waveqsm.model.volume import FloatVolume, Mask
from waveqsm.phase.grids import embed

Costs = NDArray[np.uint8]  # (axis, voxel): of the step from a voxel to the next along an axis
Strides = NDArray[np.int64]

TWO_PI = np.float32(2 * np.pi)
BLOCKED = 255  # the cost of a step that leaves the mask
SAFE = 40  # cheaper steps share a bucket: taken in any order, they run along rows, in cache
UNRELIABLE = 110  # once steps cost this much, one neighbour is not enough to go by
REACHED = 0


def unwrap_by_path(phase: FloatVolume, magnitude: FloatVolume, mask: Mask) -> FloatVolume:
    """Return the phase plus multiples of 2 pi, in radians; zero outside the mask."""
    box, interior = bounding_box(mask), (slice(2, -2),) * 3
    shape, phase, magnitude, mask = mask.shape, phase[box], magnitude[box], mask[box]
    result, signal = np.zeros((2, *np.add(mask.shape, 4)), np.float32)
    np.copyto(result[interior], phase, where=mask)
    typical = np.median(magnitude[mask][::31]) or 1
    np.clip(magnitude / typical, 1e-6, 1, out=signal[interior], where=mask)
    strides = np.array(result.strides) // result.itemsize
    integrate(result.ravel(), step_costs(result.ravel(), signal.ravel(), strides), strides)
    return embed(result[interior], box, shape)


@njit(cache=True, nogil=True, inline="always")
def wrapped_cycles(angle: np.float32) -> np.float32:
    """Return an angle in cycles, between -1/2 and 1/2."""
    angle *= np.float32(1) / TWO_PI
    return np.float32(angle - np.rint(angle))


@njit(cache=True, nogil=True, error_model="numpy")
def step_costs(phase: FloatVolume, signal: FloatVolume, strides: Strides) -> Costs:
    """Return costs from SAFE to BLOCKED. `signal` is zero outside the mask alone."""
    zero, one = np.float32(0), np.float32(1)
    costs = np.full((3, phase.size), BLOCKED, np.uint8)
    for axis, s in enumerate(strides):
        # Four voxels in a row, as shifted views: this loop compiles to vector instructions.
        a, b, c, d = phase, phase[s:], phase[2 * s :], phase[3 * s :]
        in_a, in_b, in_c, in_d = signal, signal[s:], signal[2 * s :], signal[3 * s :]
        cost = costs[axis, s:]
        for i in range(len(d)):
            step = wrapped_cycles(c[i] - b[i])
            before = wrapped_cycles(b[i] - a[i]) * np.float32(in_a[i] > zero)
            after = wrapped_cycles(d[i] - c[i]) * np.float32(in_d[i] > zero)
            steady = max(one - abs(step - before) - abs(step - after), zero)
            weakest = min(in_b[i], in_c[i])
            quality = steady * np.sqrt((one - abs(step + step)) * weakest)
            raw_cost = np.int32(np.float32(BLOCKED - 1) * (one - quality))
            cost[i] = max(raw_cost, np.int32(SAFE)) + (weakest == zero)
    return costs


@njit(cache=True, nogil=True, error_model="numpy")
def integrate(phase: FloatVolume, costs: Costs, strides: Strides) -> None:
    """Unwrap `phase` in place, by Prim's algorithm, one connected part after another.

    Steps are numbered 3 voxel + axis. Each bucket is a stack, linked through `below`.
    """
    cheapest = np.full(phase.size, BLOCKED, np.uint8)  # of the steps queued towards each voxel
    top = np.full(BLOCKED + 1, -1, np.int32)
    below = np.empty(costs.size, np.int32)
    for limit in (SAFE + 1, BLOCKED):  # start each part at a good step, if it has one
        for seed in range(phase.size):
            if cheapest[seed] == REACHED or costs[2, seed] >= limit:
                continue
            here, bucket, unreliable = seed, BLOCKED, False
            while here >= 0:
                cheapest[here] = REACHED
                for axis in range(3):
                    for there in (here - strides[axis], here + strides[axis]):
                        lower = min(here, there)
                        cost = np.int64(costs[axis, lower])
                        if cost < cheapest[there]:
                            cheapest[there] = cost
                            below[3 * lower + axis], top[cost] = top[cost], 3 * lower + axis
                            bucket = min(bucket, int(cost))
                here = -1
                while here < 0 and bucket < BLOCKED:
                    step = top[bucket]
                    if step < 0:
                        bucket += 1
                        unreliable |= bucket >= UNRELIABLE
                        continue
                    top[bucket] = below[step]
                    known, new = step // 3, step // 3 + strides[step % 3]
                    if cheapest[known] != REACHED:
                        known, new = new, known
                    if cheapest[new] != REACHED:
                        guess = (
                            predict(phase, cheapest, new, strides) if unreliable else phase[known]
                        )
                        phase[new] += TWO_PI * np.rint((guess - phase[new]) / TWO_PI)
                        here = new


@njit(cache=True, nogil=True, error_model="numpy")
def predict(phase: FloatVolume, state: NDArray[np.uint8], voxel: int, strides: Strides) -> float:
    """Return the mean of what the unwrapped neighbours expect, each following its own slope.

    This carries on where a field is so steep that a step exceeds pi. A slope counts
    only as far as the last two steps agree on it, so noise and sharp edges are not continued.
    """
    total, count = 0.0, 0
    for stride in strides:
        for near in (voxel - stride, voxel + stride):
            if state[near] == REACHED:
                far, farther, slope = 2 * near - voxel, 3 * near - 2 * voxel, 0.0
                if state[far] == REACHED and state[farther] == REACHED:
                    last, earlier = phase[near] - phase[far], phase[far] - phase[farther]
                    slope = min(max(last, min(earlier, 0.0)), max(earlier, 0.0))
                total += phase[near] + slope
                count += 1
    return total / count
