"""The g-factor of any coil maps, sampling lattice and wave."""

import numpy as np
from numpy.typing import ArrayLike

from recon import gfactor
from recon.given_coils import whitened_coils
from recon.kspace import DataError, Grid, Readout
from recon.lattice import Lattice
from waveqsm.model.errors import InputError, blame
from waveqsm.model.progress import Progress, silent
from waveqsm.model.volume import FloatVolume
from waveqsm.on_arrays import arguments
from waveqsm.on_arrays.wave import Psf


def g_factor(
    maps: ArrayLike,
    *,
    voxel_size_mm: ArrayLike,
    acceleration: tuple[int, int],
    caipi_shift: int,
    psf: Psf | ArrayLike | None,
    noise: ArrayLike | None = None,
    progress: Progress = silent,
) -> FloatVolume:
    """Return the g-factor (x, y, z) of maps (coils, x, y, z); zero where they are zero.

    `acceleration` is (Ry, Rz), and `caipi_shift` the step in ky from one sampled partition to the
    next. `psf` is a wave as `reconstruct` takes it, over a whole readout whose samples are a
    multiple of x; None is Cartesian. Without `noise` samples (coils, n), the noise is white.
    """
    given = arguments.maps_array(maps)
    _, nx, ny, nz = given.shape
    grid = Grid((nx, ny, nz), np.diag([*arguments.voxel_size(voxel_size_mm), 1]))
    lattice = _lattice(acceleration, caipi_shift, (ny, nz))
    wave = (
        None
        if psf is None
        else arguments.trajectory(psf.trajectory if isinstance(psf, Psf) else psf)
    )
    length = nx if wave is None else wave.shape[1]
    if length % nx or not length:
        raise InputError(
            f"psf has {length} samples for {nx} voxels along x. Give the whole readout, "
            "whose samples are the oversampling times the voxels."
        )
    samples = None if noise is None else arguments.complex_array("noise", noise)
    if samples is not None and samples.ndim != 2:
        raise InputError(f"noise has shape {samples.shape}. Give (coils, samples).")
    with blame("noise", DataError):
        coils = whitened_coils(given, samples)
    arguments.tell(coils.warnings)
    return gfactor.g_factor(
        coils, grid, Readout(length, length // 2, length, 0), lattice, wave, progress
    )


def _lattice(acceleration: tuple[int, int], shift: int, shape: tuple[int, int]) -> Lattice:
    from waveqsm.studies.gfactor import UnsuitableProtocol, caipi_lattice  # loads the simulator

    factors = arguments.real("acceleration", acceleration)
    whole = factors.shape == (2,) and np.isin(factors, range(1, 9)).all() and shift in range(8)
    if not whole:
        raise InputError(
            f"acceleration is {acceleration} and caipi_shift is {shift}. Give (Ry, Rz), each a "
            "whole number from 1 to 8, and a shift from 0 to 7."
        )
    with blame("acceleration", UnsuitableProtocol):
        lattice = caipi_lattice((int(factors[0]), int(factors[1])), int(shift))
    if (padded := lattice.padded(shape)) != shape:
        raise InputError(
            f"maps has {shape} voxels along y and z, so aliases fall between voxels. "
            f"Give maps on a grid of {padded}, or another acceleration."
        )
    return lattice
