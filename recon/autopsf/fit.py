"""AutoPSF: from the nominal wave trajectory to the actual one, coarse to fine."""

from dataclasses import dataclass, replace

import numpy as np

from recon.autopsf.describe import describe_fit
from recon.autopsf.newton import linearise
from recon.autopsf.probes import Probes
from recon.autopsf.start import best_starts
from recon.autopsf.terms import (
    distortion_terms,
    fundamental_terms,
    swing_per_m,
)
from recon.checks import POOR_FIT, check_wave_fit
from recon.kspace import Double, Grid, Progress, Readout, Wave
from recon.misfit import Misfit
from recon.result import WaveFit
from recon.sinusoid import retuned

COARSE_GROUPS = 8
COARSE_STEPS, FINE_STEPS = 12, 4
SETTLED_RAD = 0.05
LEVER_M = 0.06  # a typical voxel's distance from the centre, along each axis
FUNDAMENTAL_PRIOR, DISTORTION_PRIOR = 0.3, 0.003  # likely errors, as fractions of the wave
FREQUENCY_PRIOR_CYCLES = 0.05  # the likely error of the number of cycles in the readout


@dataclass(frozen=True, eq=False)
class Estimate:
    start: Double  # (3, samples): wy and wz in 1/m, c in cycles
    untuned: Double  # the trajectory, but at the nominal frequency
    frequency_hz: float
    uncertainty_rad: float = np.inf  # of the wave's phase at a typical voxel


def fit_psf(probes: Probes, wave: Wave, progress: Progress) -> tuple[WaveFit, list[str]]:
    """Return the wave that best explains the probes, and any warnings about it."""
    fit = best_psf(probes, wave, progress)
    return fit, check_wave_fit(fit)


def best_psf(probes: Probes, wave: Wave, progress: Progress) -> WaveFit:
    """Return the wave that best explains the probes, however unlikely it is.

    It minimises  sum over probes of min over m of |A(w) m - data|^2  over the trajectory w, where
    A(w) is the wave model and m the probe's image. Residuals are weighted by their noise, and a
    Gaussian prior holds w near its start. The steps are Gauss-Newton.
    Cauley et al., MRM 2017;78:1093, doi:10.1002/mrm.26499.
    """
    progress("AutoPSF", 0, 3)
    starts = best_starts(probes, wave)
    progress("AutoPSF", 1, 3)
    few, tried = probes.first(COARSE_GROUPS), []
    for start in starts:
        first = Estimate(start, start, wave.frequency_hz)
        tried.append(_descend(few, wave, first, _terms(wave, probes.readout), COARSE_STEPS))
        if tried[-1][1].unexplained < POOR_FIT:
            break
    best, _ = min(tried, key=lambda outcome: outcome[1].relative)
    progress("AutoPSF", 2, 3)
    tuned, best = _in_tune(best, wave, probes.readout)
    if len(probes.items) > COARSE_GROUPS:
        terms = _terms(tuned, probes.readout, distortions=True)
        best, _ = _descend(probes, tuned, best, terms, FINE_STEPS)
    trajectory = _tuned(best.untuned, probes.readout, tuned, best.frequency_hz)
    misfit = probes.misfit(trajectory, 1e-2)
    fit = describe_fit(probes, wave, trajectory, best.frequency_hz, misfit, best.uncertainty_rad)
    progress("AutoPSF", 3, 3)
    return fit


def refit_psf(probes: Probes, wave: Wave, fit: WaveFit) -> WaveFit:
    """Repeat the fine stage from an earlier fit, on samples that have been corrected since."""
    readout, frequency_hz = probes.readout, fit.frequency_ratio * wave.frequency_hz
    tuned = Wave(_tuned(wave.k_per_m, readout, wave, frequency_hz), frequency_hz)
    terms = _terms(tuned, readout, distortions=len(probes.items) > COARSE_GROUPS)
    first = Estimate(fit.trajectory, fit.trajectory, frequency_hz)
    best, _ = _descend(probes, tuned, first, terms, FINE_STEPS)
    trajectory = _tuned(best.untuned, readout, tuned, best.frequency_hz)
    misfit = probes.misfit(trajectory, 1e-2)
    return describe_fit(probes, wave, trajectory, best.frequency_hz, misfit, best.uncertainty_rad)


def _terms(wave: Wave, readout: Readout, *, distortions: bool = False) -> Double:
    """Return the shapes that the fit may add, each as large as it is likely to be."""
    terms = [FUNDAMENTAL_PRIOR * fundamental_terms(wave, readout.times_s)]
    if distortions:
        terms.append(DISTORTION_PRIOR * distortion_terms(wave, readout.times_s))
    return swing_per_m(wave) * np.vstack(terms)


def _in_tune(estimate: Estimate, wave: Wave, readout: Readout) -> tuple[Wave, Estimate]:
    """Return the wave and the estimate as if the fitted frequency were the nominal one."""
    k_per_m, start, trajectory = (
        _tuned(waves, readout, wave, estimate.frequency_hz)
        for waves in (wave.k_per_m, estimate.start, estimate.untuned)
    )
    return Wave(k_per_m, estimate.frequency_hz), replace(estimate, start=start, untuned=trajectory)


def _descend(
    probes: Probes, wave: Wave, estimate: Estimate, terms: Double, limit: int
) -> tuple[Estimate, Misfit]:
    """Take Gauss-Newton steps, and return the misfit before the last one too.

    The unknowns are the weights of the terms in wy, wz and c, and then the frequency. Each is
    counted from the start, in units of its likely error.
    """
    readout, untuned, frequency_hz = probes.readout, estimate.untuned, estimate.frequency_hz
    prior_hz = FREQUENCY_PRIOR_CYCLES / (readout.samples * readout.dwell_s)
    scale = np.append(np.repeat([1, 1, LEVER_M], len(terms)), prior_hz)
    weights = np.linalg.lstsq(terms.T, (untuned - estimate.start).T)[0].T
    added = np.append(weights, frequency_hz - wave.frequency_hz) / scale
    levers = 2 * np.pi * _levers_m(probes.grid)
    to_radians = np.kron(np.diag(levers) ** 2, np.cov(terms))
    trajectory = _tuned(untuned, readout, wave, frequency_hz)
    for _ in range(limit):
        per_hz = (_tuned(untuned, readout, wave, frequency_hz + 1e-3) - trajectory) / 1e-3
        cost = linearise(probes, trajectory, _tuned(terms, readout, wave, frequency_hz), per_hz)
        covariance = np.linalg.inv(cost.curvature * np.outer(scale, scale) + np.eye(len(scale)))
        step = covariance @ (cost.slope * scale - added)
        added = added + step
        untuned = untuned + (step * scale)[:-1].reshape(3, -1) @ terms
        frequency_hz += float(step[-1] * prior_hz)
        last, trajectory = trajectory, _tuned(untuned, readout, wave, frequency_hz)
        moved = (trajectory - last)[:, probes.samples].std(axis=1)
        moved_rad = np.linalg.norm(moved * levers / (1, 1, LEVER_M))
        uncertainty_rad = float(np.sqrt(np.trace(covariance[:-1, :-1] @ to_radians)))
        if moved_rad < max(SETTLED_RAD, uncertainty_rad / 2):
            break
    return Estimate(estimate.start, untuned, frequency_hz, uncertainty_rad), cost.misfit


def _tuned(waves: Double, readout: Readout, wave: Wave, frequency_hz: float) -> Double:
    """Return the waves at this frequency. They keep their phase at the echo, where signal is."""
    from_echo_s = readout.times_s - readout.times_s[readout.centre]
    return retuned(waves, from_echo_s, wave.frequency_hz, frequency_hz)


def _levers_m(grid: Grid) -> Double:
    """Return what turns wy, wz and c / LEVER_M into cycles. Across a thin slab, wz does little."""
    extent_m = grid.voxel_size_mm[1:] * (np.array(grid.shape[1:]) - 1) / 1000
    return np.append(np.minimum(extent_m / 3, LEVER_M), LEVER_M)
