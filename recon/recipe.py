"""From an acquisition to complex images."""

from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from recon.autopsf.fit import fit_psf
from recon.autopsf.probes import group_probes
from recon.cartesian import cartesian_misfits
from recon.checks import judge_cartesian, judge_residual
from recon.coils import Coils, calibrate_coils
from recon.groups import FoldedScan, fold
from recon.kspace import Acquisition, Complex, KSpace, Progress
from recon.lattice import Lattice, find_lattice
from recon.missed_tissue import survey_groups
from recon.phase_ramp import remove_trajectory_ramp
from recon.result import Diagnostics, Reconstruction, WaveFit
from recon.unfold import unfold

AFFORDABLE_POINTS = 30e6  # of k-space, in all coils: the whole-volume solver then takes seconds


@dataclass(frozen=True, eq=False)
class _Outcome:
    """How one echo went."""

    solver: str
    fit: WaveFit | None
    iterations: float
    warnings: list[str]


def reconstruct(
    acquisition: Acquisition, *, l1_wavelet: float = 0.0, progress: Progress
) -> Reconstruction:
    """Calibrate the coils, then fit each echo's wave and solve for its image."""
    first = acquisition.echoes[0]
    progress("Coil maps", 0, 1)
    coils = calibrate_coils(acquisition)
    progress("Coil maps", 1, 1)

    images = np.empty((len(acquisition.echoes), *first.grid.shape), dtype=np.complex64)
    with threadpool_limits(1, "blas"):  # its threads would only compete with the solver's
        outcomes = [
            _solve_echo(kspace, coils, l1_wavelet, image, progress)
            for kspace, image in zip(acquisition.echoes, images, strict=True)
        ]
    fits = tuple(outcome.fit for outcome in outcomes if outcome.fit)
    if fits:
        remove_trajectory_ramp(images, first.grid, fits)

    diagnostics = Diagnostics(
        solver=outcomes[0].solver,
        lines=first.lines,
        acceleration=first.grid.shape[1] * first.grid.shape[2] / len(first.lines),
        coil_preview=coils.preview(),
        wave_fits=fits,
        mean_iterations=float(np.mean([outcome.iterations for outcome in outcomes])),
        whitened=coils.whitened,
        warnings=(*coils.warnings, *_by_echo([outcome.warnings for outcome in outcomes])),
    )
    return Reconstruction(images, diagnostics)


def _solve_echo(
    kspace: KSpace, coils: Coils, l1_wavelet: float, image: Complex, progress: Progress
) -> _Outcome:
    lattice = find_lattice(kspace.lines)
    if lattice and not l1_wavelet and _groups_serve(kspace, lattice, coils):
        return _by_groups(kspace, lattice, coils, image, progress)
    return _by_operator(kspace, lattice, coils, l1_wavelet, image, progress)


def _groups_serve(kspace: KSpace, lattice: Lattice, coils: Coils) -> bool:
    """Groups leave out the lines off the lattice. That little SNR is kept where it comes cheap."""
    nx, ny, nz = kspace.grid.shape
    points = (kspace.readout.length if kspace.wave else nx) * ny * nz * coils.count
    return bool(lattice.holds(kspace.lines).all() or points > AFFORDABLE_POINTS)


def _by_groups(
    kspace: KSpace, lattice: Lattice, coils: Coils, image: Complex, progress: Progress
) -> _Outcome:
    scan = fold(kspace, lattice, coils, progress)
    fit, warnings = _check_encoding(kspace, scan, progress)
    trajectory = fit.trajectory if fit else None
    iterations = unfold(
        replace(scan, coils=survey_groups(scan, trajectory)), trajectory, image, progress
    )
    return _Outcome("groups", fit, iterations, warnings)


def _by_operator(
    kspace: KSpace,
    lattice: Lattice | None,
    coils: Coils,
    l1_wavelet: float,
    image: Complex,
    progress: Progress,
) -> _Outcome:
    from recon.autopsf.centre_probe import centre_probe  # SigPy takes seconds to import
    from recon.cg_sense import solve_irregular

    fit: WaveFit | None = None
    warnings: list[str] = []
    if lattice:
        fit, warnings = _check_encoding(kspace, fold(kspace, lattice, coils, progress), progress)
    elif kspace.wave:
        fit, warnings = fit_psf(centre_probe(kspace, kspace.wave, coils), kspace.wave, progress)
    trajectory = fit.trajectory if fit else None
    solution = solve_irregular(kspace, coils, trajectory, l1_wavelet=l1_wavelet, progress=progress)
    image[:] = solution.image
    if not lattice and not warnings:
        warnings = judge_residual(kspace, solution.residual, solution.residual_expected)
    return _Outcome("operator", fit, solution.iterations, warnings)


def _check_encoding(
    kspace: KSpace, scan: FoldedScan, progress: Progress
) -> tuple[WaveFit | None, list[str]]:
    """Fit the wave, or make sure that there is none."""
    if kspace.wave:
        return fit_psf(group_probes(scan), kspace.wave, progress)
    in_view, whole = cartesian_misfits(scan)
    return None, judge_cartesian(kspace, in_view.unexplained, whole.unexplained)


def _by_echo(warnings: list[list[str]]) -> list[str]:
    if len(warnings) == 1:
        return warnings[0]
    return [f"Echo {echo}: {text}" for echo, texts in enumerate(warnings, 1) for text in texts]
