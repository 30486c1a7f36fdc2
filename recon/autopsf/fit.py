"""From the described wave to the one that was played, coarse to fine."""

import numpy as np

from recon.autopsf.newton import linearise
from recon.autopsf.probes import choose_probes, data_power, residual_power
from recon.autopsf.start import Start, best_starts
from recon.autopsf.terms import fundamental_terms, gain_and_delay, harmonic_terms, swing_per_m
from recon.autopsf.verdict import Misfit, judge_wave
from recon.fast.model import WaveModel
from recon.groups import FoldedScan, Group
from recon.kspace import Double, Progress, Wave
from recon.result import WaveFit

COARSE_GROUPS, FINE_GROUPS = 8, 32
LEVERS_M = np.array([0.06, 0.06, 1.0])  # turn wy, wz and c into cycles at a typical voxel
FUNDAMENTAL_PRIOR, HARMONIC_PRIOR = 0.3, 0.003  # expected errors, as shares of the wave


def fit_psf(scan: FoldedScan, wave: Wave, progress: Progress) -> tuple[WaveFit, list[str]]:
    """Return the wave that best explains the scan, and any doubts about it."""
    times_s = scan.readout.times_s
    fundamental = FUNDAMENTAL_PRIOR * fundamental_terms(wave, times_s)
    all_terms = np.vstack([fundamental, HARMONIC_PRIOR * harmonic_terms(wave, times_s)])
    size = swing_per_m(wave) * LEVERS_M[0] / LEVERS_M

    progress("AutoPSF", 0, 3)
    probes = choose_probes(scan, FINE_GROUPS)
    start = best_starts(scan, probes, wave)[0]
    progress("AutoPSF", 1, 3)
    psf = _descend(scan, probes[:COARSE_GROUPS], start.psf, start.psf, fundamental, size, 12, 0.05)
    progress("AutoPSF", 2, 3)
    psf = _descend(scan, probes, start.psf, psf, all_terms, size, 4, 0.03)
    fit, misfit = _describe(scan, probes, wave, start, psf)
    progress("AutoPSF", 3, 3)
    return fit, judge_wave(fit, misfit)


def _descend(scan, probes, origin, psf, terms, size, limit, settled_rad):
    scale = np.repeat(size, len(terms))
    p = np.linalg.lstsq(terms.T, (psf - origin).T)[0].T.ravel() / scale
    for _ in range(limit):
        quadratic = linearise(scan, probes, psf, terms, 1e-2)
        curvature = quadratic.curvature * np.outer(scale, scale) + np.eye(len(p))
        step = np.linalg.solve(curvature, quadratic.slope * scale - p)
        change = (step * scale).reshape(3, -1) @ terms
        p, psf = p + step, psf + change
        moved = 2 * np.pi * np.linalg.norm(LEVERS_M * change.std(axis=1))
        if DEBUG:
            print(
                len(probes),
                moved,
                step @ curvature @ step,
                quadratic.misfit.relative,
                quadratic.misfit.unexplained,
            )
        if moved < settled_rad:
            break
    return psf


DEBUG = False


def _describe(
    scan: FoldedScan, probes: list[Group], wave: Wave, start: Start, psf: Double
) -> tuple[WaveFit, Misfit]:
    times_s = scan.readout.times_s
    nominal = wave.k_per_m[::-1] if start.swapped_axes else wave.k_per_m
    gain, delay_s = zip(
        *(gain_and_delay(psf[axis], nominal[axis], wave.frequency_hz, times_s) for axis in (0, 1)),
        strict=True,
    )
    described = np.vstack([wave.k_per_m, np.zeros(len(times_s))])
    before, after = (
        Misfit(data_power(probes), residual_power(WaveModel(scan, each), probes, 1e-2))
        for each in (described, psf)
    )
    # A constant in w only ramps the image's phase, so no residual shows it: it follows the gain.
    k = psf[:2] - psf[:2].mean(axis=1, keepdims=True) + (gain * nominal.mean(axis=1))[:, None]
    fit = WaveFit(
        times_s=times_s,
        nominal_k_per_m=wave.k_per_m,
        fitted_k_per_m=k,
        off_centre_cycles=psf[2],
        gain=gain,
        delay_s=delay_s,
        swapped_axes=start.swapped_axes,
        residual_before=before.relative,
        residual_after=after.relative,
        residual_expected=after.expected,
    )
    return fit, after
