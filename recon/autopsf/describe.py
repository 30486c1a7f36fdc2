"""A fitted PSF in a physicist's terms: frequency, axis order, gains, delays and distortion."""

import numpy as np

from recon.autopsf.probes import Probes
from recon.autopsf.terms import distortion, gain_and_delay
from recon.kspace import Double, Wave
from recon.misfit import Misfit
from recon.result import WaveFit
from recon.sinusoid import retuned


def describe_fit(
    probes: Probes,
    wave: Wave,
    trajectory: Double,
    frequency_hz: float,
    misfit: Misfit,
    uncertainty_rad: float,
) -> WaveFit:
    """Gains and delays are against the nominal gradients, at the fitted frequency."""
    times_s, k = probes.readout.times_s, trajectory[:2]
    ratio = frequency_hz / wave.frequency_hz
    tuned = Wave(
        retuned(wave.k_per_m, times_s, wave.frequency_hz, frequency_hz) / ratio, frequency_hz
    )
    likeness = abs(np.cov(k, tuned.k_per_m)[:2, 2:])
    swapped_axes = bool(np.trace(likeness[::-1]) > 1.001 * np.trace(likeness))  # a tie is no swap
    nominal = tuned.k_per_m[::-1] if swapped_axes else tuned.k_per_m
    axes = (gain_and_delay(k[i], nominal[i], tuned, times_s) for i in (0, 1))
    gain, delay_s = zip(*axes, strict=True)
    # A constant in w only ramps the image's phase, so no residual shows it. It follows the gain.
    constant = gain * nominal.mean(axis=1) - k.mean(axis=1)
    nominal_trajectory = np.vstack([wave.k_per_m, np.zeros_like(times_s)])
    return WaveFit(
        times_s=times_s,
        nominal_k_per_m=wave.k_per_m,
        fitted_k_per_m=k + constant[:, None],
        off_centre_cycles=trajectory[2],
        gain=gain,
        delay_s=delay_s,
        swapped_axes=swapped_axes,
        residual_before=probes.misfit(nominal_trajectory, 1e-2).relative,
        residual_after=misfit.relative,
        residual_expected=misfit.expected,
        distortion=distortion(k, tuned, times_s),
        uncertainty_rad=uncertainty_rad,
        frequency_ratio=ratio,
        unexplained=misfit.unexplained,
    )
