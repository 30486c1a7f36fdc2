"""Finite differences on the periodic grid, in 1/mm. Components lie along the first axis.

Each returns only the given `planes` of the grid's first axis, so that work can stay in the cache.
"""

import numpy as np

from inversion.problem import FloatVolume, Vector3

PAIRS = ((0, 1), (0, 2), (1, 2))
ROOT_HALF = np.float32(np.sqrt(0.5))
ALL = slice(None)
FORWARD, BACKWARD = 1, -1


def gradient(volume: FloatVolume, voxel_size_mm: Vector3, planes: slice = ALL) -> FloatVolume:
    """Return G chi, by forward differences."""
    vectors = np.empty((3, *volume[planes].shape), volume.dtype)
    for axis, out in enumerate(vectors):
        _difference(volume, axis, FORWARD, voxel_size_mm, planes, out)
    return vectors


def divergence(vectors: FloatVolume, voxel_size_mm: Vector3, planes: slice = ALL) -> FloatVolume:
    """Return -G' v."""
    total = _difference(vectors[0], 0, BACKWARD, voxel_size_mm, planes)
    for axis in (1, 2):
        total += _difference(vectors[axis], axis, BACKWARD, voxel_size_mm, planes)
    return total


def symmetric_gradient(
    vectors: FloatVolume, voxel_size_mm: Vector3, planes: slice = ALL
) -> FloatVolume:
    """Return E v as xx, yy, zz, then xy, xz, yz times sqrt(2), which keeps the tensor's norm."""
    tensors = np.empty((6, *vectors[0, planes].shape), vectors.dtype)
    for axis in range(3):
        _difference(vectors[axis], axis, BACKWARD, voxel_size_mm, planes, tensors[axis])
    for shear, (i, j) in zip(tensors[3:], PAIRS, strict=True):
        _difference(vectors[i], j, BACKWARD, voxel_size_mm, planes, shear)
        shear += _difference(vectors[j], i, BACKWARD, voxel_size_mm, planes)
        shear *= ROOT_HALF
    return tensors


def tensor_divergence(
    tensors: FloatVolume, voxel_size_mm: Vector3, planes: slice = ALL
) -> FloatVolume:
    """Return -E' t."""
    vectors = np.zeros((3, *tensors[0, planes].shape), tensors.dtype)
    for shear, (i, j) in zip(tensors[3:], PAIRS, strict=True):
        vectors[i] += _difference(shear, j, FORWARD, voxel_size_mm, planes)
        vectors[j] += _difference(shear, i, FORWARD, voxel_size_mm, planes)
    vectors *= ROOT_HALF
    for axis in range(3):
        vectors[axis] += _difference(tensors[axis], axis, FORWARD, voxel_size_mm, planes)
    return vectors


def length(components: FloatVolume) -> FloatVolume:
    """Return each voxel's Euclidean norm."""
    squared: FloatVolume = np.einsum("c...,c...->...", components, components)
    return np.sqrt(squared, out=squared)


def _difference(
    volume: FloatVolume,
    axis: int,
    side: int,
    voxel_size_mm: Vector3,
    planes: slice,
    out: FloatVolume | None = None,
) -> FloatVolume:
    """Return side (roll(volume, -side, axis) - volume)[planes] / voxel size, without the roll.

    All but one face of the slab comes from a single subtraction of its flat self, shifted.
    """
    slab = volume[planes]
    out = np.empty(slab.shape, slab.dtype) if out is None else out
    flat, shift = slab.reshape(-1), out.strides[axis] // out.itemsize
    ends = slice(None, -shift) if side == FORWARD else slice(shift, None)
    np.subtract(flat[shift:], flat[:-shift], out=out.reshape(-1)[ends])
    whole, face = volume if axis == 0 else slab, -1 if side == FORWARD else 0
    start, stop, _ = (planes if axis == 0 else ALL).indices(whole.shape[axis])
    lines, after = whole.swapaxes(0, axis), stop if side == FORWARD else start
    np.subtract(lines[after % len(lines)], lines[after - 1], out=out.swapaxes(0, axis)[face])
    out *= 1 / voxel_size_mm[axis]
    return out
