"""A head, drawn at any resolution and in any pose. The bleed is left, the calcification right."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from waveqsm.model.volume import Affine, Mask, voxel_size_mm
from waveqsm.simulate import anatomy
from waveqsm.simulate.geometry import Floats, Shape, grid_points
from waveqsm.simulate.shapes import Solid, blend, column, inside, length
from waveqsm.simulate.threads import in_threads

BLOCK = 40  # voxels a side: small enough to stay in cache and to miss most structures
SKULL_MM = (2.0, 8.0)  # from the brain's surface
SCALP_MM = 14.0
FAT_MM = 6.0  # under the skin
CLEARANCE_MM = 1.5
CORTEX_MM = 2.5
SULCUS_DEPTH_MM = 15.0
FOLD_WAVELENGTH_MM = 32.0

PARTS = [(s, solid) for s in anatomy.UNLABELLED + anatomy.LABELLED for solid in s.solids]
PART_BOUNDS = np.array([solid.bounds() for _, solid in PARTS])[..., 0]

ReadoutBlock = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Tissues:
    chi_ppm: Floats  # of the brain; air and bone are in `air_and_bone_ppm`
    magnitude: Floats  # of the whole head, at TE = 0
    r2star_per_s: Floats  # at 3 T
    brain: Mask
    labels: NDArray[np.uint8]  # numbered by `anatomy.LABELS`


def head_phantom(shape: Shape, affine: Affine, pose: Affine | None = None) -> Tissues:
    """Return the head on a grid. Without a pose it lies straight, centred on the origin."""
    to_head = affine if pose is None else np.linalg.inv(pose) @ affine
    edge_mm = edge_width_mm(to_head)
    maps = np.zeros((3, *shape), np.float32)
    brain, labels = np.zeros(shape, bool), np.zeros(shape, np.uint8)

    def draw(block: ReadoutBlock) -> None:
        points = block_points(to_head, block)
        from_brain = brain_distance(points)
        values, numbers = outer_tissues(points, from_brain, edge_mm), labels[block].flatten()
        near = np.flatnonzero(from_brain < edge_mm / 2)
        if near.size:
            inner, numbers[near] = brain_tissues(points.take(near, 1), -from_brain[near], edge_mm)
            paint(values, near, inner, inside(from_brain[near], edge_mm))
        size = brain[block].shape
        maps[:, *block] = values.reshape(3, *size)
        brain[block] = (from_brain < 0).reshape(size)
        labels[block] = numbers.reshape(size) * brain[block]

    in_threads(draw, blocks_with_tissue(shape, to_head))
    return Tissues(maps[0], maps[1], maps[2], brain, labels)


def air_and_bone_ppm(shape: Shape, affine: Affine, pose: Affine | None = None) -> Floats:
    """Return the susceptibility behind the background field, relative to water.

    Skull and outside air are kept a little way off the soft tissue. The step in the field at their
    edges is blurred on any grid, and would otherwise dephase the scalp and the cortex.
    """
    to_head = affine if pose is None else np.linalg.inv(pose) @ affine
    edge_mm = edge_width_mm(to_head)
    chi = np.full(shape, anatomy.AIR_PPM, np.float32)

    def draw(block: ReadoutBlock) -> None:
        points = block_points(to_head, block)
        air, bone = air_and_bone(points, brain_distance(points), edge_mm, CLEARANCE_MM)
        values = anatomy.AIR_PPM * air + anatomy.BONE_PPM * bone * (1 - air)
        chi[block] = values.reshape(chi[block].shape)

    in_threads(draw, blocks_with_tissue(shape, to_head))
    return chi


def scalp_fat(shape: Shape, affine: Affine, pose: Affine) -> Mask:
    """Return the voxels whose spins are those of fat: all that lie close under the skin."""
    to_head, fat = np.linalg.inv(pose) @ affine, np.zeros(shape, bool)

    def draw(block: ReadoutBlock) -> None:
        points = block_points(to_head, block)
        depth = -skin_distance(points, brain_distance(points))
        fat[block] = (depth < FAT_MM).reshape(fat[block].shape)

    in_threads(draw, blocks_with_tissue(shape, to_head))
    return fat


def edge_width_mm(affine: Affine) -> float:
    """Return how soft an edge must be to show no steps on a grid."""
    sizes = voxel_size_mm(affine)
    return max(1.5 * min(sizes), *sizes)


def blocks_with_tissue(shape: Shape, to_head: Affine) -> list[ReadoutBlock]:
    """Cut a grid into blocks, and leave out those in which a coarse look finds only air."""
    stride = 4
    coarse = grid_points(to_head, *(np.arange(0, n, stride) for n in shape))
    points = coarse.reshape(3, -1)
    reach_mm = 2 * stride * max(voxel_size_mm(to_head))
    near = (skin_distance(points, brain_distance(points)) < reach_mm).reshape(coarse.shape[1:])
    cuts = ([slice(i, min(i + BLOCK, n)) for i in range(0, n, BLOCK)] for n in shape)
    return [
        block
        for block in product(*cuts)
        if near[*(slice(cut.start // stride, cut.stop // stride + 1) for cut in block)].any()
    ]


def block_points(affine: Affine, block: ReadoutBlock) -> Floats:
    return grid_points(affine, *(np.arange(cut.start, cut.stop) for cut in block)).reshape(3, -1)


def brain_distance(points: Floats) -> Floats:
    x, y, z = points
    right = np.stack([np.abs(x), y, z])
    egg = np.stack([x * (1 + 0.0012 * np.clip(y, -90, 90)), y, z])  # narrower at the front
    above_the_orbits = 0.97 * (0.25 * y - 32 - z)
    cerebrum = -blend(-anatomy.CEREBRUM.distance(egg), -above_the_orbits, 10)
    lobes = blend(cerebrum, anatomy.TEMPORAL_LOBE.distance(right), 8)
    hindbrain = blend(anatomy.CEREBELLUM.distance(points), anatomy.BRAIN_STEM.distance(points), 6)
    return blend(lobes, hindbrain, 6)


def skin_distance(points: Floats, from_brain: Floats) -> Floats:
    body = blend(anatomy.FACE.distance(points), anatomy.NECK.distance(points), 12)
    return blend(from_brain - np.float32(SCALP_MM), body, 10)


def air_and_bone(
    points: Floats, from_brain: Floats, edge_mm: float, clearance_mm: float = 0
) -> tuple[Floats, Floats]:
    """Return the fraction of air at each point, and the fraction of bone in the rest."""
    air = inside(2 * clearance_mm - skin_distance(points, from_brain), edge_mm)
    behind_bone = inside(np.float32(5) - from_brain, edge_mm)
    for sinus in anatomy.SINUSES:
        near, fraction = covered(sinus, points, edge_mm)
        air[near] = np.maximum(air[near], fraction * behind_bone[near])
    inner = inside(from_brain - (SKULL_MM[0] + clearance_mm), edge_mm)
    outer = inside(from_brain - (SKULL_MM[1] - clearance_mm), edge_mm)
    return air, outer - inner


def outer_tissues(points: Floats, from_brain: Floats, edge_mm: float) -> Floats:
    """Return (chi, magnitude, R2*) of scalp, eyes, skull and the fluid under it."""
    air, bone = air_and_bone(points, from_brain, edge_mm)
    fluid = inside(from_brain - np.float32(SKULL_MM[0]), edge_mm)
    values = column(anatomy.SCALP) * (1 - bone - fluid)
    values += column(anatomy.BONE) * bone + column(anatomy.FLUID) * fluid
    for eye in anatomy.both_sides(anatomy.EYE):
        near, fraction = covered(eye, points, edge_mm)
        paint(values, near, column(anatomy.FLUID), fraction)
    values[1] *= 1 - air
    return values


def brain_tissues(
    points: Floats, depth: Floats, edge_mm: float
) -> tuple[Floats, NDArray[np.uint8]]:
    """Return (chi, magnitude, R2*) and the labels of points in the brain."""
    under_pia = blend(depth + 0.5, sulcus_distance(points, depth) - 0.5, 4)
    fluid, white = inside(under_pia, edge_mm), inside(CORTEX_MM - under_pia, edge_mm)
    values = column(anatomy.CORTEX) * (1 - fluid - white)
    values += column(anatomy.FLUID) * fluid + column(anatomy.WHITE_MATTER) * white
    values[0] += 0.004 * white * bends(0.7 * points).sum(axis=0)
    labels = np.zeros(depth.shape, np.uint8)
    low, high = points.min(axis=1) - edge_mm, points.max(axis=1) + edge_mm
    for part in np.flatnonzero(
        ((PART_BOUNDS[:, 0] < high) & (PART_BOUNDS[:, 1] > low)).all(axis=1)
    ):
        structure, solid = PARTS[part]
        near, fraction = covered(solid, points, edge_mm)
        paint(values, near, column(structure.tissue), fraction)
        labels[near[fraction > 0.5]] = anatomy.LABELS.get(structure.name, 0)
    return values, labels


def sulcus_distance(points: Floats, depth: Floats) -> Floats:
    """Sulci run inward from the zero lines of a random wave on the surface, and the midline."""
    x, y, z = outward = points - column(anatomy.CEREBRUM.centre)
    bend = bends(points)
    on_surface = outward * (0.25 + 0.75 / (length(outward / column(anatomy.CEREBRUM.radii)) + 0.01))
    height, slope = ripples(on_surface + 2.6 * bend)
    across = np.abs(np.arctan2(height, slope + 0.25)) * (FOLD_WAVELENGTH_MM / (2 * np.pi))
    beyond_the_end = np.maximum(depth - SULCUS_DEPTH_MM - 3 * bend[0], 0)
    stem = np.maximum(6 - anatomy.BRAIN_STEM.distance(points), 0)
    callosum = np.maximum(40 - np.sqrt(y**2 + 3 * np.maximum(z, 0) ** 2), 0)
    fissure = np.hypot(x - 0.02 * y + 0.6 * bend[1], callosum)
    return np.asarray(np.minimum(np.hypot(across, beyond_the_end), fissure) + stem)


def bends(points: Floats) -> Floats:
    """Return three smooth patterns between -1 and 1, with features about 12 mm across."""
    x, y, z = points
    return np.stack(
        [
            np.sin(0.21 * b + 0.13 * c + 1.3 * np.sin(0.17 * a + start))
            for start, (a, b, c) in enumerate([(x, y, z), (y, z, x), (z, x, y)])
        ]
    )


def ripples(points: Floats) -> tuple[Floats, Floats]:
    """Return a sum of random plane waves with variance 1, and its slope per radian."""
    random, count = np.random.default_rng(1), 14
    directions = random.standard_normal((count, 3), np.float32)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    angles = np.einsum("wi,in->wn", directions * np.float32(2 * np.pi / FOLD_WAVELENGTH_MM), points)
    angles += random.uniform(0, 2 * np.pi, (count, 1)).astype(np.float32)
    scale = np.float32(np.sqrt(2 / count))
    gradient = np.einsum("wi,wn->in", directions, np.cos(angles))
    return scale * np.sin(angles).sum(axis=0), scale * length(gradient)


def covered(solid: Solid, points: Floats, edge_mm: float) -> tuple[NDArray[np.intp], Floats]:
    """Return the points near a solid, and the fraction of each that it covers."""
    low, high = solid.bounds()
    x, y, z = (points > low - edge_mm) & (points < high + edge_mm)
    near = np.flatnonzero(x & y & z)
    return near, solid.coverage(points.take(near, 1), edge_mm)


def paint(values: Floats, near: NDArray[np.intp], tissue: Floats, fraction: Floats) -> None:
    for row, value in zip(values, tissue, strict=True):
        row[near] += (value - row[near]) * fraction
