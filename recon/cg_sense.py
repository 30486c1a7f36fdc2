"""SENSE for any set of lines, on the whole volume, with optional L1-wavelet regularisation.

    minimise  |A m - samples|^2 / 2 + damping |m|^2 / 2 + threshold |Wavelet m|_1

No step assumes a smooth phase, so partial Fourier costs resolution and leaves the phase alone.
"""

from dataclasses import dataclass
from math import prod

import numpy as np
import psutil

from recon.calibration.support import typical_brightness
from recon.coils import Coils
from recon.density import Preconditioner
from recon.descent import descend
from recon.fast.volume import VolumeCoils, VolumeOperator
from recon.kspace import Complex, DataError, Double, KSpace, Progress, Readout
from recon.misfit import Misfit
from recon.missed_tissue import survey_volume
from recon.region import Region
from recon.short_readout import read_samples, short_readout

DAMPING = 1e-3  # Tikhonov, where A^H A is 1 on its diagonal
TOLERANCE = 3e-4  # of the normal equations' residual
SETTLED = 2.5e-3  # with wavelets: a step this small beside the image is the last
MAX_ITERATIONS = 60
IMAGES = 10  # of the support's box, at the peak
BRIGHTNESS_VOXELS = 2e5  # that are enough for a median


@dataclass(frozen=True, eq=False)
class SenseSolution:
    image: Complex  # (x, y, z)
    iterations: int
    misfit: Misfit


def solve_irregular(
    kspace: KSpace,
    coils: Coils,
    trajectory: Double | None,
    *,
    l1_wavelet: float = 0.0,
    progress: Progress,
) -> SenseSolution:
    """Reconstruct one echo. `trajectory` is as `wave_operator` takes it."""
    solution, wider = _solve_within(kspace, coils, trajectory, l1_wavelet, progress)
    if wider is coils:
        return solution
    del solution
    return _solve_within(kspace, wider, trajectory, l1_wavelet, progress)[0]


def _check_memory(kspace: KSpace, coils: Coils, region: Region, readout: Readout) -> None:
    nx, ny, nz = kspace.grid.shape
    samples = len(kspace.lines) * coils.count * readout.samples
    knots = coils.count * region.inside.shape[2] / coils.knot_step
    images = IMAGES * region.inside.size + nx * ny * nz
    needed = 8 * (samples + len(region.rows) * (knots + readout.samples) + images)
    available = psutil.virtual_memory().available
    if needed > available:
        raise DataError(
            f"this sampling or l1_wavelet needs the whole-volume solver, which for {nx}x{ny}x{nz} "
            f"voxels, {coils.count} virtual coils and {readout.samples} samples a line takes "
            f"{needed / 2**30:.1f} GiB, and {available / 2**30:.1f} GiB are free. Use a larger "
            "machine, or a plain CAIPI lattice without l1_wavelet."
        )


def _solve_within(
    kspace: KSpace, coils: Coils, trajectory: Double | None, l1_wavelet: float, progress: Progress
) -> tuple[SenseSolution, Coils]:
    """Return the solution within the coils' support, and the coils that its residual calls for."""
    region = Region.of(coils, kspace.grid)
    short = short_readout(kspace.readout, region, trajectory)
    _check_memory(kspace, coils, region, short.readout)
    samples = read_samples(kspace, short, coils.mixing, progress)
    data_power = _power(samples)
    if not 0 < data_power.sum() < np.inf:
        raise DataError("its samples are all zero, or not finite. Copy it from the scanner again.")

    def operator_on(coils: Coils, region: Region) -> VolumeOperator:
        shared = VolumeCoils(coils, region, short.readout, kspace.lines, coils.count)
        return VolumeOperator(shared, short.trajectory)

    operator = operator_on(coils, region)
    scale = np.float32(operator.scale)
    precondition = Preconditioner(region, short.readout, kspace.lines, short.trajectory)
    image, iterations = _iterate(
        operator, precondition, operator.adjoint(samples) / scale, l1_wavelet, progress
    )
    operator.add_encoded(-scale * image, samples)  # they are now the residual
    del operator, precondition
    wider = survey_volume(
        coils, kspace.grid, lambda *on: operator_on(*on).adjoint(samples) / scale, image
    )
    image *= np.float32(1 + DAMPING)
    misfit = Misfit(data_power, _power(samples))
    return SenseSolution(region.to_grid(image), iterations, misfit), wider


def _iterate(
    operator: VolumeOperator,
    precondition: Preconditioner,
    adjoint: Complex,
    l1_wavelet: float,
    progress: Progress,
) -> tuple[Complex, int]:
    """Return the image, and the iterations taken. `adjoint` is used up."""
    region = operator.region

    def threshold_of(image: Complex) -> float:
        step = 1 + int(np.cbrt(image.size / BRIGHTNESS_VOXELS))
        magnitude = abs(image[::step, ::step, ::step]).ravel()
        air = round(magnitude.size * (prod(region.grid.shape) / image.size - 1))  # outside the box
        return l1_wavelet * typical_brightness(np.pad(magnitude, (0, air)))

    penalty = threshold_of if l1_wavelet else None
    progress("Solving", 0, MAX_ITERATIONS)
    iterates = descend(operator.normal, precondition, adjoint, DAMPING, region, penalty)
    for done, iterate in enumerate(iterates, 1):
        settled = iterate.change < SETTLED if l1_wavelet else iterate.residual < TOLERANCE
        if settled or done == MAX_ITERATIONS:
            progress("Solving", MAX_ITERATIONS, MAX_ITERATIONS)
            return iterate.finished(), done
        progress("Solving", done, MAX_ITERATIONS)
    raise DataError(
        "there is no signal where the reference scan shows the object. "
        "Check that the two belong together."
    )


def _power(samples: Complex) -> Double:
    """Return the power at each sample, summed over coils and lines."""
    pairs = (np.einsum("lj,lj->j", coil, coil) for coil in samples.view(np.float32))
    return np.asarray(np.sum(list(pairs), axis=0, dtype=np.float64).reshape(-1, 2).sum(axis=1))
