"""From the described wave to the one that was played, coarse to fine."""

from dataclasses import dataclass

import numpy as np

from recon.autopsf.newton import linearise
from recon.autopsf.probes import Probes
from recon.autopsf.start import Start, best_starts
from recon.autopsf.terms import (
    distortion,
    distortion_terms,
    fundamental_terms,
    gain_and_delay,
    swing_per_m,
)
from recon.kspace import Double, Grid, Progress, Wave
from recon.misfit import Misfit
from recon.result import WaveFit
from recon.verdict import DOUBTFUL, judge_fit

COARSE_GROUPS = 8
COARSE_STEPS, FINE_STEPS = 12, 4
SETTLED_RAD = 0.05
LEVER_M = 0.06  # a typical voxel's distance from the centre, along each axis
FUNDAMENTAL_PRIOR, DISTORTION_PRIOR = 0.3, 0.003  # likely errors, as shares of the wave


@dataclass(frozen=True, eq=False)
class Estimate:
    start: Start
    psf: Double
    misfit: Misfit  # before the last step
    uncertainty_rad: float  # of the wave's phase at a typical voxel


def fit_psf(probes: Probes, wave: Wave, progress: Progress) -> tuple[WaveFit, list[str]]:
    """Return the wave that best explains the probes, and any doubts about it."""
    times_s, swing = probes.readout.times_s, swing_per_m(wave)
    fundamental = FUNDAMENTAL_PRIOR * swing * fundamental_terms(wave, times_s)
    distortions = DISTORTION_PRIOR * swing * distortion_terms(wave, times_s)

    progress("AutoPSF", 0, 3)
    starts = best_starts(probes, wave)
    progress("AutoPSF", 1, 3)
    few, tried = probes.first(COARSE_GROUPS), []
    for start in starts:
        tried.append(_descend(few, start, start.psf, fundamental, COARSE_STEPS))
        if tried[-1].misfit.unexplained < DOUBTFUL:
            break
    best = min(tried, key=lambda estimate: estimate.misfit.relative)
    progress("AutoPSF", 2, 3)
    if len(probes.items) > COARSE_GROUPS:
        terms = np.vstack([fundamental, distortions])
        best = _descend(probes, best.start, best.psf, terms, FINE_STEPS)
    misfit = probes.misfit(best.psf, 1e-2)
    fit = _describe(probes, wave, best, misfit)
    progress("AutoPSF", 3, 3)
    return fit, judge_fit(fit, misfit.unexplained)


def _descend(probes: Probes, start: Start, psf: Double, terms: Double, limit: int) -> Estimate:
    """Take Gauss-Newton steps. A priori, a term adds to the start about as much as its size."""
    scale = np.repeat([1, 1, LEVER_M], len(terms))
    added = np.linalg.lstsq(terms.T, (psf - start.psf).T)[0].T.ravel() / scale
    to_radians = np.kron(np.diag(2 * np.pi * _levers_m(probes.grid)) ** 2, np.cov(terms))
    for _ in range(limit):
        cost = linearise(probes, psf, terms)
        covariance = np.linalg.inv(cost.curvature * np.outer(scale, scale) + np.eye(len(scale)))
        step = covariance @ (cost.slope * scale - added)
        added, psf = added + step, psf + (step * scale).reshape(3, -1) @ terms
        uncertainty_rad = float(np.sqrt(np.trace(covariance @ to_radians)))
        if np.sqrt(step @ to_radians @ step) < max(SETTLED_RAD, uncertainty_rad / 2):
            break
    return Estimate(start, psf, cost.misfit, uncertainty_rad)


def _levers_m(grid: Grid) -> Double:
    """Return what turns wy, wz and c / LEVER_M into cycles. Across a thin slab, wz does little."""
    extent_m = grid.voxel_size_mm[1:] * (np.array(grid.shape[1:]) - 1) / 1000
    return np.append(np.minimum(extent_m / 3, LEVER_M), LEVER_M)


def _describe(probes: Probes, wave: Wave, best: Estimate, misfit: Misfit) -> WaveFit:
    times_s, k = probes.readout.times_s, best.psf[:2]
    nominal = wave.k_per_m[::-1] if best.start.swapped_axes else wave.k_per_m
    axes = (gain_and_delay(k[i], nominal[i], wave.frequency_hz, times_s) for i in (0, 1))
    gain, delay_s = zip(*axes, strict=True)
    # A constant in w only ramps the image's phase, so no residual shows it. It follows the gain.
    constant = gain * nominal.mean(axis=1) - k.mean(axis=1)
    described = np.vstack([wave.k_per_m, np.zeros_like(times_s)])
    return WaveFit(
        times_s=times_s,
        nominal_k_per_m=wave.k_per_m,
        fitted_k_per_m=k + constant[:, None],
        off_centre_cycles=best.psf[2],
        gain=gain,
        delay_s=delay_s,
        swapped_axes=best.start.swapped_axes,
        residual_before=probes.misfit(described, 1e-2).relative,
        residual_after=misfit.relative,
        residual_expected=misfit.expected,
        distortion=distortion(k, wave, times_s),
        uncertainty_rad=best.uncertainty_rad,
    )
