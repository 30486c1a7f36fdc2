"""Finite differences on the periodic grid, in 1/mm. Components lie along the first axis."""

import numpy as np

from inversion.problem import FloatVolume, Vector3

PAIRS = ((0, 1), (0, 2), (1, 2))
ROOT_HALF = np.float32(np.sqrt(0.5))


def gradient(volume: FloatVolume, voxel_size_mm: Vector3) -> FloatVolume:
    """Return G chi, by forward differences."""
    return np.stack([_forward(volume, axis, voxel_size_mm) for axis in range(3)])


def divergence(vectors: FloatVolume, voxel_size_mm: Vector3) -> FloatVolume:
    """Return -G' v."""
    x, y, z = (_backward(vectors[axis], axis, voxel_size_mm) for axis in range(3))
    return x + y + z


def symmetric_gradient(vectors: FloatVolume, voxel_size_mm: Vector3) -> FloatVolume:
    """Return E v as xx, yy, zz, then xy, xz, yz times sqrt(2), which keeps the tensor's norm."""

    def change(component: int, axis: int) -> FloatVolume:
        return _backward(vectors[component], axis, voxel_size_mm)

    shears = [ROOT_HALF * (change(i, j) + change(j, i)) for i, j in PAIRS]
    return np.stack([change(i, i) for i in range(3)] + shears)


def tensor_divergence(tensors: FloatVolume, voxel_size_mm: Vector3) -> FloatVolume:
    """Return -E' t."""
    vectors = np.stack([_forward(tensors[axis], axis, voxel_size_mm) for axis in range(3)])
    for shear, (i, j) in zip(ROOT_HALF * tensors[3:], PAIRS, strict=True):
        vectors[i] += _forward(shear, j, voxel_size_mm)
        vectors[j] += _forward(shear, i, voxel_size_mm)
    return vectors


def length(components: FloatVolume) -> FloatVolume:
    """Return each voxel's Euclidean norm."""
    norm: FloatVolume = np.sqrt(np.einsum("c...,c...->...", components, components))
    return norm


def _forward(volume: FloatVolume, axis: int, voxel_size_mm: Vector3) -> FloatVolume:
    difference = np.roll(volume, -1, axis)
    difference -= volume
    difference *= 1 / voxel_size_mm[axis]
    return difference


def _backward(volume: FloatVolume, axis: int, voxel_size_mm: Vector3) -> FloatVolume:
    difference = np.roll(volume, 1, axis)
    difference -= volume
    difference *= -1 / voxel_size_mm[axis]
    return difference
