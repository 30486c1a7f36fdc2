"""Coil maps of the physical channels on the whole grid, to and from the solvers' virtual coils."""

import numpy as np

from recon.calibration.whiten_compress import choose_whitening, compression
from recon.coils import Coils
from recon.kspace import Acquisition, Complex, Float

SAMPLED_VOXELS = 50_000  # that decide the coil compression


def physical_maps(coils: Coils, acquisition: Acquisition) -> Complex:
    """Return the maps (channels, x, y, z) that `coils.mixing` takes to the virtual ones."""
    white, _ = _whitening(acquisition.noise, coils.mixing.shape[1])
    colour = np.linalg.pinv(white)
    unmixing = colour @ np.linalg.pinv(coils.mixing @ colour)
    return np.asarray(np.tensordot(unmixing, coils.volume(), axes=1), np.complex64)


def compressed_coils(maps: Complex, acquisition: Acquisition) -> tuple[Coils, Float]:
    """Whiten and compress maps (channels, x, y, z). Return what `_coils_of` does."""
    scan = acquisition.echoes[0]
    white, warnings = _whitening(acquisition.noise, len(maps))
    vectors = maps.reshape(len(maps), -1)
    covered = np.flatnonzero(vectors.any(axis=0))
    sample = vectors[:, covered[:: 1 + len(covered) // SAMPLED_VOXELS]].T @ white.T
    acceleration = scan.grid.shape[1] * scan.grid.shape[2] / len(scan.lines)
    mixing = compression(sample / abs(sample).max(), acceleration, wave=scan.wave is not None)
    whitened = not np.array_equal(white, np.eye(len(maps)))
    coils, length = _coils_of(maps, mixing @ white, whitened, tuple(warnings))
    return coils.without_support(), length  # the maps' zeros are final: no survey may widen them


def whitened_coils(maps: Complex, noise: Complex | None) -> Coils:
    """Return all channels of maps (channels, x, y, z), whitened if there are noise samples."""
    white, warnings = _whitening(noise, len(maps))
    return _coils_of(maps, white, True, () if noise is None else tuple(warnings))[0]


def _coils_of(
    maps: Complex, mixing: Complex, whitened: bool, warnings: tuple[str, ...]
) -> tuple[Coils, Float]:
    """Return the mixed coils, and the length (x, y, z) that each coil vector had.

    The solvers take coil vectors of length 1, so their image is the true one times that length.
    """
    mixed = np.tensordot(maps, mixing, axes=(0, 1)).astype(np.complex64, copy=False)
    length = np.linalg.norm(mixed, axis=-1)
    mixed /= np.where(length > 0, length, np.float32(1))[..., None]
    depth_mm = np.where(length > 0, np.float32(1), np.float32(-1))
    nx, ny, nz = length.shape
    return Coils(mixing, mixed, depth_mm, np.eye(4), (nx, ny, nz), whitened, warnings), length


def _whitening(noise: Complex | None, count: int) -> tuple[Complex, list[str]]:
    matrix, warnings = choose_whitening(noise, count)
    return np.eye(count, dtype=np.complex64) if matrix is None else matrix, warnings
