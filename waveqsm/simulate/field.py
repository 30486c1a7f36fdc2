"""The field that the head's susceptibility makes, in ppm of B0."""

import numpy as np
from scipy import fft, ndimage

from waveqsm.model.volume import Affine, Mask, b0_direction, voxel_size_mm
from waveqsm.simulate.geometry import Doubles, Floats, Shape, SlabGeometry, grid_points
from waveqsm.simulate.phantom import air_and_bone_ppm, brain_distance
from waveqsm.simulate.threads import THREADS

SURROUNDINGS_MM = 320.0  # the cube of air and neck about the head
SURROUNDINGS_VOXEL_MM = 2.0


def dipole_field(chi_ppm: Floats, affine: Affine, padded: Shape, blur_mm: float = 0) -> Floats:
    """Return F^-1 (1/3 - (k.b)^2 / k^2) F chi, with B0 along the head-foot axis.

    A Gaussian blur stops the ringing from sharp sources and leaves the field outside them as it is.
    """
    spectrum = fft.rfftn(chi_ppm, padded, workers=THREADS)
    (dx, dy, dz), (bx, by, bz) = voxel_size_mm(affine), b0_direction(affine)
    ky = fft.fftfreq(padded[1], dy).astype(np.float32)[:, None]
    kz = fft.rfftfreq(padded[2], dz).astype(np.float32)
    for plane, kx in zip(spectrum, fft.fftfreq(padded[0], dx).tolist(), strict=True):
        squared = kx**2 + ky**2 + kz**2
        plane *= 1 / 3 - (kx * bx + ky * by + kz * bz) ** 2 / np.maximum(squared, 1e-20)
        if blur_mm:
            plane *= np.exp(-2 * np.pi**2 * blur_mm**2 * squared)
    spectrum[0, 0, 0] = 0
    nx, ny, nz = chi_ppm.shape
    spectrum = fft.ifftn(spectrum, axes=(0, 1), workers=THREADS, overwrite_x=True)[:nx, :ny]
    return np.asarray(fft.irfft(spectrum, padded[2], workers=THREADS)[..., :nz])


def tissue_field(chi_ppm: Floats, affine: Affine) -> Floats:
    """Return the field of the brain's own sources, padded to half as much again as they span."""
    sources = chi_ppm != 0
    spans = (np.count_nonzero(sources.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1)))
    x, y, z = (
        fft.next_fast_len(max(size, int(1.5 * span)), real=True)
        for size, span in zip(chi_ppm.shape, spans, strict=True)
    )
    return dipole_field(chi_ppm, affine, (x, y, z))


def background_field(slab: SlabGeometry, shape: Shape, pose: Affine) -> Floats:
    """Return the field of the phantom's air and bone after a second-order shim over the brain.

    It is smooth in the brain, so it is found on a coarse grid that reaches far beyond the slab.
    """
    voxel_mm = slab.size_mm / shape
    size = fft.next_fast_len(
        round(SURROUNDINGS_MM / max(SURROUNDINGS_VOXEL_MM, 1.4 * voxel_mm.mean()))
    )
    cube, step_mm = (size, size, size), SURROUNDINGS_MM / size
    affine = SlabGeometry(np.full(3, SURROUNDINGS_MM), slab.axes, pose[:3, 3]).affine(cube)
    field = dipole_field(air_and_bone_ppm(cube, affine, pose), affine, cube, 0.6 * step_mm)

    every_third = grid_points(np.linalg.inv(pose) @ affine, *[np.arange(0, size, 3)] * 3)
    brain = brain_distance(every_third.reshape(3, -1)).reshape(every_third.shape[1:]) < 0
    field -= shim(field, brain)

    first = (np.linalg.inv(affine) @ slab.affine(shape))[:3, 3]
    for axis in range(3):  # each product moves its axis to the end
        at = first[axis] + np.arange(shape[axis]) * voxel_mm[axis] / step_mm
        field = np.tensordot(field, spline_weights(size, at), axes=(0, 0))
    return field


def shim(field: Floats, every_third_in_brain: Mask) -> Floats:
    """Return the sum of solid harmonics up to second order that best matches the brain's field."""
    x, y, z = np.ix_(*(np.linspace(-1, 1, n, dtype=np.float32) for n in field.shape))
    harmonics = [x**0, x, y, z, x * y, x * z, y * z, x * x - y * y, x * x - z * z]

    def in_brain(volume: Floats) -> Floats:
        return np.broadcast_to(volume, field.shape)[::3, ::3, ::3][every_third_in_brain]

    basis = np.stack([in_brain(harmonic) for harmonic in harmonics], axis=1)
    currents = np.linalg.lstsq(basis, in_brain(field))[0]
    return np.asarray(sum(c * harmonic for c, harmonic in zip(currents, harmonics, strict=True)))


def spline_weights(size: int, positions: Doubles) -> Floats:
    """Return the (size, positions) matrix of cubic interpolation."""
    rows = [ndimage.map_coordinates(unit, [positions], mode="nearest") for unit in np.eye(size)]
    weights = np.array(rows, np.float32)
    weights[np.abs(weights) < 1e-8] = 0  # denormal numbers would slow the products
    return weights
