"""From an acquisition to complex images."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from recon.cg_sense import solve_irregular
from recon.checks import check_cartesian, check_wave
from recon.coils import Coils, calibrate_coils
from recon.encoding import KnownWave, find_encoding, find_encoding_and_correct, fold_if_on_lattice
from recon.groups import fold
from recon.kspace import Acquisition, Complex, KSpace, Progress
from recon.lattice import Lattice, find_lattice
from recon.living.correction import ALL_CORRECTIONS, Corrections, Corrector
from recon.missed_tissue import survey_groups
from recon.phase_ramp import remove_trajectory_ramp
from recon.result import Diagnostics, Reconstruction, WaveFit
from recon.unfold import solve_rows

AFFORDABLE_POINTS = 30e6  # of k-space, in all coils: the whole-volume solver then takes seconds

Look = Callable[[Complex], None]
"""Is shown an echo's readout rows (n, x), from all over the field of view. It may raise."""


@dataclass(frozen=True, eq=False)
class _Outcome:
    """How one echo went."""

    solver: str
    fit: WaveFit | None
    iterations: float
    unexplained: float
    warnings: list[str]


def reconstruct(
    acquisition: Acquisition,
    *,
    l1_wavelet: float = 0.0,
    coils: Coils | None = None,
    waves: Sequence[KnownWave] = (),
    corrections: Corrections = ALL_CORRECTIONS,
    looks: Sequence[Look] = (),
    progress: Progress,
) -> Reconstruction:
    """Calibrate the coils, then fit each echo's wave, correct its lines and solve for its image.

    `coils`, and `waves` with one for each echo, take the place of ESPIRiT and of AutoPSF.
    `looks`, one for each echo, see a first result: on a lattice, before the costly solution.
    """
    first = acquisition.echoes[0]
    progress("Coil maps", 0, 1)
    coils = coils or calibrate_coils(acquisition)
    progress("Coil maps", 1, 1)

    known: Sequence[KnownWave | None] = waves or [None] * len(acquisition.echoes)
    images = np.empty((len(acquisition.echoes), *first.grid.shape), dtype=np.complex64)
    corrector = Corrector(acquisition, corrections, progress)
    with threadpool_limits(1, "blas"):  # its threads would only compete with the solver's
        by_echo = {}
        for n in corrector.echo_order():
            echo, look = acquisition.echoes[n], looks[n] if looks else None
            by_echo[n] = _solve_echo(
                echo, coils, known[n], corrector, l1_wavelet, images[n], look, progress
            )
    outcomes = [by_echo[n] for n in sorted(by_echo)]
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
        unexplained=max(outcome.unexplained for outcome in outcomes),
        field_trace=corrector.trace,
        movement=corrector.movement,
    )
    return Reconstruction(images, diagnostics)


def _solve_echo(
    kspace: KSpace,
    coils: Coils,
    wave: KnownWave | None,
    corrector: Corrector,
    l1_wavelet: float,
    image: Complex,
    look: Look | None,
    progress: Progress,
) -> _Outcome:
    lattice = find_lattice(kspace.lines)
    if lattice and not l1_wavelet and _groups_serve(kspace, lattice, coils):
        return _by_groups(kspace, lattice, coils, wave, corrector, image, look, progress)
    outcome = _by_operator(kspace, lattice, coils, wave, corrector, l1_wavelet, image, progress)
    if look:
        look(image[:, ::2, ::2].reshape(len(image), -1).T)
    return outcome


def _groups_serve(kspace: KSpace, lattice: Lattice, coils: Coils) -> bool:
    """Groups leave out the lines off the lattice. That little SNR is kept where it comes cheap."""
    nx, ny, nz = kspace.grid.shape
    points = (kspace.readout.length if kspace.wave else nx) * ny * nz * coils.count
    return bool(lattice.holds(kspace.lines).all() or points > AFFORDABLE_POINTS)


def _by_groups(
    kspace: KSpace,
    lattice: Lattice,
    coils: Coils,
    wave: KnownWave | None,
    corrector: Corrector,
    image: Complex,
    look: Look | None,
    progress: Progress,
) -> _Outcome:
    scan = fold(kspace, lattice, coils, progress)
    encoding = find_encoding_and_correct(
        kspace, scan, wave, partial(corrector.correct_groups, kspace, scan), progress
    )
    scan = replace(scan, coils=survey_groups(scan, encoding.trajectory, look))
    rows, iterations = solve_rows(scan, encoding.trajectory, progress)
    scan = scan.without_data()  # or the image would add to the peak of memory
    scan.to_grid(rows, image)
    return _Outcome("groups", encoding.fit, iterations, encoding.unexplained, encoding.warnings)


def _by_operator(
    kspace: KSpace,
    lattice: Lattice | None,
    coils: Coils,
    wave: KnownWave | None,
    corrector: Corrector,
    l1_wavelet: float,
    image: Complex,
    progress: Progress,
) -> _Outcome:
    scan = fold_if_on_lattice(kspace, coils, progress)
    encoding = find_encoding(kspace, coils, scan, wave, progress)
    corrected = corrector.corrected_lines(kspace, scan, coils, encoding.trajectory)
    if corrected is not kspace:
        del scan  # two would not fit
        kspace, scan = corrected, fold_if_on_lattice(corrected, coils, progress)
        encoding = find_encoding(kspace, coils, scan, wave, progress)
    del scan
    solution = solve_irregular(
        kspace, coils, encoding.trajectory, l1_wavelet=l1_wavelet, progress=progress
    )
    image[:] = solution.image
    unexplained, warnings = encoding.unexplained, encoding.warnings
    if not lattice:
        unexplained = solution.misfit.unexplained
        if kspace.wave:
            check_wave(unexplained)
        else:
            warnings = check_cartesian(kspace, unexplained)
    return _Outcome("operator", encoding.fit, solution.iterations, unexplained, warnings)


def _by_echo(warnings: list[list[str]]) -> list[str]:
    if len(warnings) == 1:
        return warnings[0]
    return [f"Echo {echo}: {text}" for echo, texts in enumerate(warnings, 1) for text in texts]
