"""SENSE for any set of lines, on the whole volume, with optional L1-wavelet regularisation.

    minimise  |A m - samples|^2 / 2 + damping |m|^2 / 2 + threshold |Wavelet m|_1

No step assumes a smooth phase, so partial Fourier costs resolution and leaves the phase alone.
"""

from dataclasses import dataclass

import numpy as np
import psutil
from numba import config
from scipy import fft
from sigpy import alg, linop, thresh

from recon.calibration.support import typical_brightness
from recon.coils import Coils
from recon.kspace import Complex, DataError, Double, KSpace, Progress, Readout
from recon.misfit import Misfit
from recon.missed_tissue import survey_volume
from recon.normal_operator import NormalOperator
from recon.operator import sample_scale, wave_operator
from recon.threads import in_parallel

DAMPING = 1e-3  # Tikhonov, relative to the diagonal of A^H A
TOLERANCE = 3e-4  # of the normal equations' residual
MAX_ITERATIONS = 60
WAVELET_ITERATIONS = 40


@dataclass(frozen=True, eq=False)
class SenseSolution:
    image: Complex  # (x, y, z)
    iterations: int
    misfit: Misfit  # of the least-squares image


def solve_irregular(
    kspace: KSpace,
    coils: Coils,
    trajectory: Double | None,
    *,
    l1_wavelet: float = 0.0,
    progress: Progress,
) -> SenseSolution:
    """Reconstruct one echo. `trajectory` is as `wave_operator` takes it."""
    grid, lines = kspace.grid, kspace.lines
    readout = _base_readout(kspace) if trajectory is None else kspace.readout
    _check_memory(kspace, readout, coils.count)
    samples, maps = _read(kspace, readout, coils, progress), coils.without_support().volume()
    scale = sample_scale(grid, readout)

    def encoding(coil: int) -> linop.Linop:
        return wave_operator(maps[[coil]], grid, readout, lines, trajectory)

    adjoint, power = np.zeros(grid.shape, dtype=np.complex64), 0.0
    for coil in range(coils.count):
        one = samples[:, [coil]] / scale
        adjoint += encoding(coil).H(one)
        power += _dot(one, one)
        progress("Projecting back", coil + 1, coils.count)
    if not 0 < power < np.inf:
        raise DataError("its samples are all zero, or not finite. Copy it from the scanner again.")

    whole_view = NormalOperator(maps, grid, readout, lines, trajectory)
    diagonal = len(lines) * readout.samples / scale**2

    def solve_within(coils: Coils) -> tuple[linop.Linop, Complex, int]:
        support = linop.Multiply(grid.shape, coils.support())
        normal = support * whole_view * support
        return normal, *_least_squares(normal, support(adjoint), DAMPING * diagonal, progress)

    normal, image, iterations = solve_within(coils)
    wider = survey_volume(coils, grid, (adjoint - whole_view(image)) / diagonal, image)
    if wider is not coils:
        normal, image, iterations = solve_within(wider)
    misfits = [Misfit.of(samples[:, [c]], scale * encoding(c)(image)) for c in range(coils.count)]
    misfit = Misfit(*np.sum([(one.data, one.residual) for one in misfits], axis=0))
    if l1_wavelet:
        threshold = l1_wavelet * diagonal * typical_brightness(abs(image))
        image = _sparsify(normal, adjoint, image, threshold, progress)
    return SenseSolution(
        image=image * np.float32(1 if l1_wavelet else 1 + DAMPING),
        iterations=iterations + (WAVELET_ITERATIONS if l1_wavelet else 0),
        misfit=misfit,
    )


def _least_squares(
    normal: linop.Linop, adjoint: Complex, damping: float, progress: Progress
) -> tuple[Complex, int]:
    """Return the image, and the iterations taken."""
    image = np.zeros_like(adjoint)
    solver = alg.ConjugateGradient(
        lambda m: normal(m) + damping * m if m.any() else m,
        adjoint,
        image,
        max_iter=MAX_ITERATIONS,
        tol=TOLERANCE * np.sqrt(_dot(adjoint, adjoint)),
    )
    while not solver.done():
        solver.update()
        progress("Solving", MAX_ITERATIONS if solver.done() else solver.iter, MAX_ITERATIONS)
    return image, solver.iter


def _sparsify(
    normal: linop.Linop, adjoint: Complex, start: Complex, threshold: float, progress: Progress
) -> Complex:
    """Run FISTA from the least-squares image. |A| <= 1, so a step of 1 is safe."""
    axes = [axis for axis, size in enumerate(start.shape) if size >= 16]
    wavelet = linop.Wavelet(start.shape, axes=axes, wave_name="db2", level=2)
    support, shifts = start != 0, np.random.default_rng(0)

    def shrink(step: float, image: Complex) -> Complex:
        shift = shifts.integers(4, size=len(axes))  # cycle spinning, against blocking
        coefficients = thresh.soft_thresh(step * threshold, wavelet(np.roll(image, shift, axes)))
        return np.asarray(support * np.roll(wavelet.H(coefficients), -shift, axes), np.complex64)

    solver = alg.GradientMethod(lambda m: normal(m) - adjoint, start, 1.0, shrink, accelerate=True)
    for done in range(1, WAVELET_ITERATIONS + 1):
        solver.update()
        progress("Regularising", done, WAVELET_ITERATIONS)
    return start


def _base_readout(kspace: KSpace) -> Readout:
    """Return the readout without oversampling, which only a wave has use for."""
    size, readout = kspace.grid.shape[0], kspace.readout
    return Readout(size, size // 2, size, readout.dwell_s * readout.length / size)


def _read(kspace: KSpace, readout: Readout, coils: Coils, progress: Progress) -> Complex:
    """Return the virtual coils' samples (lines, coils, samples), resampled to `readout`."""
    samples = np.empty((len(kspace.lines), coils.count, readout.samples), dtype=np.complex64)
    stored, x = kspace.readout, np.arange(readout.length) - readout.length // 2

    def read_chunk(start: int) -> None:
        rows = np.arange(start, min(start + 64, len(samples)))
        chunk = coils.mixing @ kspace.read(rows)
        if readout != stored:
            full = np.zeros((*chunk.shape[:2], stored.length), dtype=np.complex64)
            full[..., np.arange(stored.samples) - stored.centre] = chunk
            profiles = fft.fft(full, norm="forward")[..., fft.ifftshift(x)]
            chunk = fft.fftshift(fft.ifft(profiles, norm="forward"), axes=-1)
        samples[rows] = chunk

    starts = range(0, len(samples), 64)
    for done, _ in enumerate(in_parallel(read_chunk, starts), 1):
        progress("Reading lines", done, len(starts))
    return samples


def _check_memory(kspace: KSpace, readout: Readout, coil_count: int) -> None:
    nx, ny, nz = kspace.grid.shape
    threads = min(config.NUMBA_NUM_THREADS, coil_count)  # type: ignore[attr-defined]
    images = (coil_count + 10 + 3 * threads) * nx * ny * nz
    hybrids = max(8, 2 + threads) * readout.length * ny * nz
    needed = 8 * (images + hybrids + len(kspace.lines) * coil_count * readout.samples)
    available = psutil.virtual_memory().available
    if needed > available:
        raise DataError(
            f"this sampling or l1_wavelet needs the whole-volume solver, which for {nx}x{ny}x{nz} "
            f"voxels, {coil_count} virtual coils and {readout.samples} samples a line takes "
            f"{needed / 2**30:.1f} GiB, and {available / 2**30:.1f} GiB are free. Use a larger "
            "machine, or a plain CAIPI lattice without l1_wavelet."
        )


def _dot(a: Complex, b: Complex) -> float:
    return float(np.sum((a.conj() * b).real, dtype=np.float64))
