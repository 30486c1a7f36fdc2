"""Whether the data bear out their description. What is plainly wrong is refused here.

`unexplained` is `Misfit.unexplained`. The right model misses under 0.05 of simulated scans and of
the real Cartesian files; a wave taken for none typically misses 0.45. A value that is not refused
goes into the diagnostics, for the caller to judge.
"""

import numpy as np

from recon.kspace import DataError, KSpace
from recon.result import WaveFit

MAX_UNEXPLAINED = 0.35
MAX_UNEXPLAINED_OVERSAMPLED = 0.12  # little but a wave needs over 2x oversampling
POOR_FIT = 0.15  # a model that misses this much has not found the encoding
LIKELY_GAIN_ERROR, LIKELY_DELAY_S, LIKELY_DISTORTION = 0.06, 40e-6, 0.05
LIKELY_FREQUENCY_ERROR = 0.01  # a period rounded to the gradient raster is off by less
UNCERTAIN_RAD = 0.2
MIN_WAVE = 0.1  # of the nominal amplitude: a smaller fitted wave is none

WAVE_REFITTED = "The wave is not as described"  # opens a warning of a fault that was put right
_DESCRIBE_WAVE = (
    "Give a protocol with [wave] amplitude_mT_m and cycles. If the scan is Cartesian, check "
    "that the reference scan belongs to it and that the object fits the field of view."
)
_CHECK_WAVE = "Check the wave's cycles and amplitude, and that the reference belongs to this scan."


def check_cartesian(kspace: KSpace, unexplained: float, of_whole_readout: float = 0.0) -> list[str]:
    """Refuse a scan that is wrongly described as Cartesian, or return the warnings about it.

    Signal beyond the field of view may be a neck, but it is all that one coil shows of a wave.
    """
    oversampled = kspace.readout.length > 2 * kspace.grid.shape[0]
    if unexplained > (MAX_UNEXPLAINED_OVERSAMPLED if oversampled else MAX_UNEXPLAINED):
        raise DataError(
            "the data look wave-encoded, but no wave is described: a Cartesian model leaves "
            f"{unexplained:.0%} of the signal unexplained. {_DESCRIBE_WAVE}"
        )
    if oversampled and of_whole_readout > POOR_FIT:
        beyond = "much signal lies beyond the field of view"
        return [f"The data may be wave-encoded: {beyond}. {_DESCRIBE_WAVE}"]
    return []


def check_wave_fit(fit: WaveFit) -> list[str]:
    """Refuse a scan whose wave AutoPSF did not find, or return the warnings about the fit."""
    amplitudes = fit.fitted_k_per_m.std(axis=1) / fit.nominal_k_per_m.std(axis=1).max()
    is_certain = fit.unexplained < POOR_FIT and fit.uncertainty_rad < UNCERTAIN_RAD
    if amplitudes.max() < MIN_WAVE and is_certain:
        raise DataError(
            "a wave is described, but the data are Cartesian. "
            "Remove the wave from the protocol, or correct its amplitude."
        )
    departures = _departures(fit)
    if {"gain", "shape"} <= departures.keys():  # either alone, the fit can put right
        raise DataError(
            f"the data do not fit the described wave: AutoPSF found {departures['gain']}, and "
            f"{departures['shape']}. Check the wave's cycles."
        )
    check_wave(fit.unexplained, POOR_FIT if departures else MAX_UNEXPLAINED)
    warnings = []
    if departures:
        found = " and ".join(departures.values())
        warnings.append(f"{WAVE_REFITTED}: AutoPSF found {found}. {_CHECK_WAVE}")
    if fit.uncertainty_rad > UNCERTAIN_RAD:
        warnings.append(
            f"The image may have ghosts: AutoPSF knows the wave's phase only to "
            f"{fit.uncertainty_rad:.2f} rad. It needs more signal, or more coils."
        )
    return warnings


def check_wave(unexplained: float, limit: float = MAX_UNEXPLAINED) -> None:
    """Refuse a scan that its fitted wave does not explain."""
    if unexplained > limit:
        raise DataError(
            "the data do not fit the described wave: even after AutoPSF, the wave leaves "
            f"{unexplained:.0%} of the signal unexplained. {_CHECK_WAVE}"
        )


def check_given_wave(unexplained: float) -> None:
    """Refuse a trajectory that the caller gave, if it does not explain the scan."""
    if unexplained > MAX_UNEXPLAINED:
        raise DataError(
            f"the given PSF and coil maps leave {unexplained:.0%} of the signal unexplained. "
            "Check the trajectory's unit (1/m), signs and axes, or let AutoPSF fit it."
        )


def _departures(fit: WaveFit) -> dict[str, str]:
    """Return what working gradients would not have done."""
    found = {}
    if np.abs(np.abs(fit.gain) - 1).max() > LIKELY_GAIN_ERROR:
        found["gain"] = "gains of {:.2f} and {:.2f}".format(*np.abs(fit.gain))
    if np.abs(fit.delay_s).max() > LIKELY_DELAY_S:
        found["delay"] = "delays of {:.0f} and {:.0f} us".format(*np.multiply(fit.delay_s, 1e6))
    if abs(fit.frequency_ratio - 1) > LIKELY_FREQUENCY_ERROR:
        found["frequency"] = f"{fit.frequency_ratio:.3f} times the described cycles"
    if fit.distortion > LIKELY_DISTORTION:
        found["shape"] = f"a shape that differs by {fit.distortion:.0%}"
    return found
