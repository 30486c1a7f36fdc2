"""The wave that encoded an echo: fitted by AutoPSF or given, and held against the data."""

from collections.abc import Callable
from dataclasses import dataclass

from recon.autopsf.centre_probe import centre_probe, longer_probe
from recon.autopsf.fit import best_psf, refit_psf
from recon.autopsf.probes import group_probes
from recon.cartesian import cartesian_misfits
from recon.checks import check_cartesian, check_given_wave, check_wave_fit
from recon.coils import Coils
from recon.groups import FoldedScan, fold
from recon.kspace import Double, KSpace, Progress
from recon.lattice import find_lattice
from recon.result import WaveFit

KnownWave = WaveFit | Double
"""An earlier fit, or a trajectory (3, samples): wy and wz in 1/m, and c in cycles."""


@dataclass(frozen=True, eq=False)
class Encoding:
    trajectory: Double | None  # None is Cartesian
    fit: WaveFit | None  # None too for a trajectory that was given
    unexplained: float  # `Misfit.unexplained`; 0 where only a whole solution can show it
    warnings: list[str]


def fold_if_on_lattice(kspace: KSpace, coils: Coils, progress: Progress) -> FoldedScan | None:
    lattice = find_lattice(kspace.lines)
    return fold(kspace, lattice, coils, progress) if lattice else None


def find_encoding(
    kspace: KSpace,
    coils: Coils,
    folded: FoldedScan | None,
    known: KnownWave | None,
    progress: Progress,
) -> Encoding:
    """Fit the wave, test a known one, or make sure that there is none."""
    if not kspace.wave:
        if not folded:
            return Encoding(None, None, 0.0, [])
        in_view, whole = cartesian_misfits(folded)
        warnings = check_cartesian(kspace, in_view.unexplained, whole.unexplained)
        return Encoding(None, None, in_view.unexplained, warnings)
    probes = group_probes(folded) if folded else centre_probe(kspace, kspace.wave, coils)
    if known is None:
        fit = best_psf(probes, kspace.wave, progress)
        if not folded and (longer := longer_probe(kspace, kspace.wave, coils, fit.trajectory)):
            fit = refit_psf(longer, kspace.wave, fit)
        return Encoding(fit.trajectory, fit, fit.unexplained, check_wave_fit(fit))
    trajectory = known.trajectory if isinstance(known, WaveFit) else known
    unexplained = probes.misfit(trajectory, 1e-2).unexplained
    check_given_wave(unexplained)
    return Encoding(trajectory, known if isinstance(known, WaveFit) else None, unexplained, [])


def find_encoding_and_correct(
    kspace: KSpace,
    folded: FoldedScan,
    known: KnownWave | None,
    correct: Callable[[Double | None], bool],
    progress: Progress,
) -> Encoding:
    """Find the encoding, let `correct` mend the folded lines with it, and if it did, find it again.

    Breathing and movement bias AutoPSF, so its fit is judged only once they are corrected.
    """
    if known is not None or not kspace.wave:
        first = find_encoding(kspace, folded.coils, folded, known, progress)
        if not correct(first.trajectory):
            return first
        return find_encoding(kspace, folded.coils, folded, known, progress)
    fit = best_psf(group_probes(folded), kspace.wave, progress)
    if correct(fit.trajectory):
        fit = refit_psf(group_probes(folded), kspace.wave, fit)
    return Encoding(fit.trajectory, fit, fit.unexplained, check_wave_fit(fit))
