"""Whether the data bear out their description. What is plainly wrong is refused; doubts are told.

Shares are of the signal's amplitude, noise apart. The right model misses under 0.05 of simulated
scans and of the real Cartesian files; a wave taken for none typically misses 0.45.
"""

import numpy as np

from recon.kspace import DataError, KSpace
from recon.result import WaveFit

DOUBTFUL, UNEXPLAINED = 0.15, 0.35
OVERSAMPLED_DOUBTFUL, OVERSAMPLED_UNEXPLAINED = 0.06, 0.12  # little but a wave needs over 2x
LIKELY_GAIN_ERROR, LIKELY_DELAY_S, LIKELY_DISTORTION = 0.06, 40e-6, 0.05
LIKELY_FREQUENCY_ERROR = 0.01  # a period rounded to the gradient raster is off by less
UNCERTAIN_RAD = 0.2
UNKNOWN_NOISE = 0.25  # the residual granted to noise where no noise scan tells


def judge_cartesian(kspace: KSpace, unexplained: float, of_whole_readout: float = 0.0) -> list[str]:
    """Return the doubts about a scan that is described as Cartesian, or refuse it.

    Signal beyond the field of view may be a neck, but it is all that one coil shows of a wave.
    """
    oversampled = kspace.readout.length > 2 * kspace.grid.shape[0]
    missed = f"a Cartesian model leaves {unexplained:.0%} of the signal unexplained"
    remedy = (
        "Give a protocol with [wave] amplitude_mT_m and cycles. If the scan is Cartesian, check "
        "that the reference scan belongs to it and that the object fits the field of view."
    )
    if unexplained > (OVERSAMPLED_UNEXPLAINED if oversampled else UNEXPLAINED):
        raise DataError(f"the data look wave-encoded, but no wave is described: {missed}. {remedy}")
    if unexplained > (OVERSAMPLED_DOUBTFUL if oversampled else DOUBTFUL):
        return [f"The data may be wave-encoded, or the subject moved: {missed}. {remedy}"]
    if oversampled and of_whole_readout > DOUBTFUL:
        return [
            f"The data may be wave-encoded: much signal lies beyond the field of view. {remedy}"
        ]
    return []


def judge_fit(fit: WaveFit, unexplained: float) -> list[str]:
    """Return the doubts about what AutoPSF found, or refuse the scan."""
    swings = fit.fitted_k_per_m.std(axis=1) / fit.nominal_k_per_m.std(axis=1).max()
    if swings.max() < 0.1 and unexplained < DOUBTFUL and fit.uncertainty_rad < UNCERTAIN_RAD:
        raise DataError(
            "a wave is described, but the data are Cartesian. "
            "Remove the wave from the protocol, or correct its amplitude."
        )
    oddities = _oddities(fit)
    if {"gain", "shape"} <= oddities.keys():  # either alone, the fit can put right
        raise DataError(
            f"the data do not fit the described wave: AutoPSF found {oddities['gain']}, and "
            f"{oddities['shape']}. Check the wave's cycles."
        )
    doubts = _judge_wave(unexplained, list(oddities.values()))
    if fit.uncertainty_rad > UNCERTAIN_RAD:
        doubts.append(
            f"The image may have ghosts: AutoPSF knows the wave's phase only to "
            f"{fit.uncertainty_rad:.2f} rad. It needs more signal, or more coils."
        )
    return doubts


def judge_residual(kspace: KSpace, residual: float, expected: float) -> list[str]:
    """Return the doubts that the whole-volume solver's residual raises, or refuse the scan."""
    noise = UNKNOWN_NOISE if np.isnan(expected) else expected
    unexplained = float(np.sqrt(max(residual**2 - noise**2, 0)))
    return _judge_wave(unexplained, []) if kspace.wave else judge_cartesian(kspace, unexplained)


def _judge_wave(unexplained: float, oddities: list[str]) -> list[str]:
    """Return the doubts about a fitted wave, or refuse it."""
    missed = f"even after AutoPSF, the wave leaves {unexplained:.0%} of the signal unexplained"
    remedy = "Check the wave's cycles and amplitude, and that the reference belongs to this scan."
    if unexplained > (DOUBTFUL if oddities else UNEXPLAINED):
        raise DataError(f"the data do not fit the described wave: {missed}. {remedy}")
    if unexplained > DOUBTFUL:
        return [f"The image may have ghosts: {missed}. {remedy}"]
    if oddities:
        return [f"The wave is not as described: AutoPSF found {' and '.join(oddities)}. {remedy}"]
    return []


def _oddities(fit: WaveFit) -> dict[str, str]:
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
