"""A head and a receive array as functions of position, scanned on any grid by plain sums."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from recon.coils import Coils
from recon.kspace import Grid, KSpace, Readout, Wave

RADII_MM = np.array([80.0, 68.0, 62.0])


def make_grid(shape, fov_mm=(200, 180, 168), degrees=(0, 0, 0), centre_mm=(0, 0, 0)):
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    affine[:3, :3] *= np.divide(fov_mm, shape)
    affine[:3, 3] = centre_mm - affine[:3, :3] @ (np.array(shape) // 2)
    return Grid(tuple(shape), affine)


def positions_mm(grid, indices=None):
    indices = indices or [np.arange(size) for size in grid.shape]
    voxels = np.stack(np.meshgrid(*indices, indexing="ij"), axis=-1)
    return voxels @ grid.affine[:3, :3].T + grid.affine[:3, 3]


def head(r):
    """An ellipsoid with a dark and a bright inclusion and a phase that is far from flat."""
    magnitude = (np.linalg.norm(r / RADII_MM, axis=-1) < 1).astype(float)
    magnitude *= 1 - 0.5 * (np.linalg.norm(r - [25, 15, 0], axis=-1) < 22)
    magnitude *= 1 + 0.5 * (np.linalg.norm(r - [-30, -20, 5], axis=-1) < 15)
    bump = np.exp(-np.sum((r - [-10, 25, 0]) ** 2, axis=-1) / 18**2)
    return magnitude * np.exp(1j * (r @ [0.01, -0.005, 0.008] + 1.5 * bump))


@dataclass(frozen=True)
class Array:
    """Elements on a helmet. Their phase turns with azimuth and distance, as it does at 7 T."""

    count: int = 8
    wavelength_mm: float = 400.0

    def __call__(self, r):
        n = np.arange(self.count)
        azimuth, height = 2.4 * n, 0.75 * (1 - (2 * n + 1) / self.count)
        ring = np.sqrt(1 - height**2)
        centres = 1.7 * RADII_MM * np.c_[ring * np.cos(azimuth), ring * np.sin(azimuth), height]
        offset = (r[None] - centres.reshape(-1, *[1] * (r.ndim - 1), 3)).astype(np.float32)
        distance = np.linalg.norm(offset, axis=-1)
        phase = np.arctan2(offset[..., 1], offset[..., 0]) + 6.28 * distance / self.wavelength_mm
        return np.exp(1j * phase) / (1 + (distance / 70) ** 2) ** 1.5


def all_lines(grid):
    return np.indices(grid.shape[1:]).reshape(2, -1).T - np.array(grid.shape[1:]) // 2


def lattice_lines(grid, ry, rz, shift=0):
    ky, kz = all_lines(grid).T
    return all_lines(grid)[(ky % ry == 0) & ((kz - shift * (ky // ry)) % rz == 0)]


def centre_lines(grid, width):
    lines = all_lines(grid)
    return lines[((lines >= -width // 2) & (lines < width // 2)).all(axis=1)]


def union(*line_sets):
    return np.unique(np.concatenate(line_sets), axis=0)


def full_readout(grid, oversampling=2):
    length = oversampling * grid.shape[0]
    return Readout(length, length // 2, length, 5e-3 / length)


def corkscrew(readout, radius_per_m, cycles=3):
    frequency_hz = cycles / (readout.samples * readout.dwell_s)
    angle = 2 * np.pi * frequency_hz * readout.times_s
    return Wave(radius_per_m * np.array([-np.cos(angle), np.sin(angle)]), frequency_hz)


def encode(images, grid, readout, lines, trajectory=None, indices=None):
    """Return (lines, coils, samples) by the sum that recon.kspace states."""
    indices = indices or [np.arange(size) for size in grid.shape]
    x, y, z = (index - size // 2 for index, size in zip(indices, grid.shape, strict=True))
    kx = (np.arange(readout.samples) - readout.centre) / readout.length
    hybrid = np.einsum("sx,cxyz->csyz", np.exp(2j * np.pi * np.outer(kx, x)), images, optimize=True)
    if trajectory is not None:
        wy, wz, c = trajectory[:, :, None, None]
        _, dy, dz = grid.voxel_size_mm / 1000
        hybrid *= np.exp(2j * np.pi * (wy * dy * y[:, None] + wz * dz * z + c))
    (ky, row), (kz, column) = (np.unique(k, return_inverse=True) for k in lines.T)
    along_y = np.exp(2j * np.pi * np.outer(ky, y) / grid.shape[1])
    along_z = np.exp(2j * np.pi * np.outer(z, kz) / grid.shape[2])
    return (along_y @ hybrid @ along_z)[..., row, column].transpose(2, 0, 1).astype(np.complex64)


def white_noise(shape, seed=0):
    pairs = np.random.default_rng(seed).normal(size=(*shape, 2), scale=0.5**0.5)
    return (pairs @ [1, 1j]).astype(np.complex64)


def hold(samples, grid, readout, lines, wave=None):
    return KSpace(grid, readout, lines, samples.shape[1], samples.__getitem__, wave)


def scan(
    grid, lines, array, *, readout=None, wave=None, trajectory=None, snr=300, beyond=0, body=head
):
    """Scan the head. `beyond` voxels outside the field of view take part too, and so wrap."""
    readout = readout or full_readout(grid)
    indices = [np.arange(-beyond, n + beyond) if n > 1 else np.arange(1) for n in grid.shape]
    r = positions_mm(grid, indices)
    if wave is not None and trajectory is None:
        trajectory = np.vstack([wave.k_per_m, np.zeros(readout.samples)])
    samples = encode(array(r) * body(r), grid, readout, lines, trajectory, indices)
    sigma = 0.2 / snr * np.sqrt(readout.length * grid.shape[1] * grid.shape[2])
    return hold(
        samples + np.float32(sigma) * white_noise(samples.shape), grid, readout, lines, wave
    )


def relative_error(value, truth):
    return np.linalg.norm(value - truth) / np.linalg.norm(truth)


def true_coils(grid, array):
    """Return the array's exact maps, with the head as their support."""
    r = positions_mm(grid)
    depth = np.where(head(r) != 0, 1, -1).astype(np.float32)
    maps = np.moveaxis(array(r), 0, -1).astype(np.complex64)
    return Coils(np.eye(array.count, dtype=np.complex64), maps, depth, np.eye(4), grid.shape, True)


def quiet(step, done, total):
    pass
