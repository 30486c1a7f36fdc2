"""Coil maps from their small grid to readout rows of the scan."""

import numba
import numpy as np

from recon.kspace import Double, Float

EXTRAPOLATION = 4.0  # nodes beyond the edge; further out the maps are constant


@numba.njit(cache=True, nogil=True, fastmath=True)
def interpolate_rows(
    maps: Float, depth: Float, starts: Double, step: Double, floor: float, out: Float, depths: Float
) -> None:
    """Interpolate trilinearly at starts[row] + x step, and scale each coil vector to length 1.

    Complex numbers are pairs of floats: `maps` is (x, y, z, 2 coils), `out` (rows, coils, 2 x).
    `depths`, (rows, x), gets the interpolated `depth`; `out` is set only where it exceeds `floor`.
    """
    vector = np.empty(maps.shape[3], dtype=np.float32)
    for row in range(len(starts)):
        for x in range(depths.shape[1]):
            i, u = _cell(starts[row, 0] + x * step[0], depth.shape[0])
            j, v = _cell(starts[row, 1] + x * step[1], depth.shape[1])
            k, w = _cell(starts[row, 2] + x * step[2], depth.shape[2])
            depths[row, x] = _trilinear(depth, i, j, k, u, v, w)
            if depths[row, x] <= floor:
                continue
            vector[:] = 0
            for a in range(2):
                for b in range(2):
                    weight = u[a] * v[b]
                    near, far = weight * w[0], weight * w[1]
                    for c in range(len(vector)):
                        vector[c] += near * maps[i + a, j + b, k, c]
                        vector[c] += far * maps[i + a, j + b, k + 1, c]
            power = np.float32(1e-30)
            for c in range(len(vector)):
                power += vector[c] ** 2
            scale = np.float32(1) / np.sqrt(power)
            for c in range(out.shape[1]):
                out[row, c, 2 * x] = scale * vector[2 * c]
                out[row, c, 2 * x + 1] = scale * vector[2 * c + 1]


Weights = tuple[np.float32, np.float32]


@numba.njit(inline="always")
def _cell(position: float, size: int) -> tuple[int, Weights]:
    """Return the node below a position, and the weights of it and the next."""
    position = min(max(position, -EXTRAPOLATION), size - 1 + EXTRAPOLATION)
    node = min(max(int(position), 0), size - 2)
    return node, (np.float32(node + 1 - position), np.float32(position - node))


@numba.njit(inline="always")
def _trilinear(values: Float, i: int, j: int, k: int, u: Weights, v: Weights, w: Weights) -> float:
    total = 0.0
    for a in range(2):
        for b in range(2):
            along_z = w[0] * values[i + a, j + b, k] + w[1] * values[i + a, j + b, k + 1]
            total += u[a] * v[b] * along_z
    return total
