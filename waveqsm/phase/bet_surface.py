"""A deformable surface that expands inside the skull until it meets dark bone.

Its tension keeps it out of the openings that defeat any threshold: orbits, foramina and bone
thinner than a voxel. It follows BET: Smith, Hum Brain Mapp 2002;17:143, doi:10.1002/hbm.10062.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.spatial import ConvexHull

from waveqsm.model.volume import FloatVolume, Mask, Vector3
from waveqsm.phase.morphology import fill_holes

Points = NDArray[np.float64]  # (n, 3), in mm along the voxel axes
Triangles = NDArray[np.intp]  # (n, 3) vertices, anticlockwise from outside

VERTICES = 1500
STEPS = 400
START_RADIUS_MM = 30.0
SPEED_MM = 0.5  # a step, in bright tissue
STIFFNESS = 0.35
LOOK_BACK_MM = np.arange(0.0, 7.0, 1.5)
OVERHANG_MM = 12.0  # the image's faces are continued outwards, so that corners are reached
ROOM_MM = 140.0  # and a slab is continued to this thickness, or the surface could not expand


def fit_surface(pressure: FloatVolume, voxel_mm: Vector3, centre_mm: Points, axes: Points) -> Mask:
    """Return the inside of a surface that advances where pressure is 1 and retreats where -1.

    The rows of `axes` are right, anterior and up. The mesh follows them, not the order of storage.
    """
    extent_mm = np.multiply(pressure.shape, voxel_mm)
    margins = (np.maximum((ROOM_MM - extent_mm) / 2, OVERHANG_MM) / voxel_mm).astype(int)
    pressure = np.pad(pressure, [(margin, margin) for margin in margins], mode="edge")
    limit_mm = (np.array(pressure.shape) - 1) * voxel_mm
    directions, triangles = sphere(axes)
    neighbour_mean, faces_at = connections(triangles)
    vertices = centre_mm + margins * voxel_mm + START_RADIUS_MM * directions
    for _ in range(STEPS):
        a, b, c = vertices[triangles.T]
        normals = faces_at @ np.cross(b - a, c - a)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-12
        to_neighbours = neighbour_mean @ vertices - vertices
        bulge = (to_neighbours * normals).sum(axis=1, keepdims=True) * normals
        behind = (vertices - LOOK_BACK_MM[:, None, None] * normals) / voxel_mm
        push = ndimage.map_coordinates(pressure, behind.T, order=1, mode="nearest").min(axis=1)
        vertices += (
            0.5 * (to_neighbours - bulge) + STIFFNESS * bulge + SPEED_MM * push[:, None] * normals
        )
        np.clip(vertices, 0, limit_mm, out=vertices)
    inside = enclosed(vertices / voxel_mm, triangles, pressure.shape)
    return inside[tuple(slice(m, n - m) for m, n in zip(margins, inside.shape, strict=True))]


def sphere(axes: Points) -> tuple[Points, Triangles]:
    """Return evenly spread unit vectors, along a golden-angle spiral, and their triangles."""
    index = np.arange(VERTICES) + 0.5
    z, azimuth = 1 - 2 * index / VERTICES, np.pi * (3 - np.sqrt(5)) * index
    points = np.stack(
        [np.sqrt(1 - z**2) * np.cos(azimuth), np.sqrt(1 - z**2) * np.sin(azimuth), z], 1
    )
    triangles, points = ConvexHull(points).simplices, points @ axes
    clockwise = np.linalg.det(points[triangles]) < 0
    triangles[clockwise] = triangles[clockwise, ::-1]
    return points, triangles


def connections(triangles: Triangles) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the matrices that average each vertex's neighbours and sum its triangles."""
    corners = triangles.ravel()
    following = np.roll(triangles, 1, axis=1).ravel()
    faces = np.arange(corners.size) // 3
    return (
        sparse.csr_array((1 / np.bincount(corners)[corners], (corners, following))),
        sparse.csr_array((np.ones(corners.size), (corners, faces))),
    )


def enclosed(vertices: Points, triangles: Triangles, shape: tuple[int, ...]) -> Mask:
    """Return the voxels on or inside a closed surface, whose vertices are in voxels."""
    corners = vertices[triangles]
    cuts = int(2 * np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max()) + 1
    barycentric = [(i, j, cuts - i - j) for i in range(cuts + 1) for j in range(cuts + 1 - i)]
    points = np.rint(np.array(barycentric) / cuts @ corners).astype(int).reshape(-1, 3)
    shell = np.zeros(shape, bool)
    shell[tuple(points.T)] = True
    return fill_holes(shell)
