"""Whether a model explains the data: what it leaves over, beside what noise would leave."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from recon.kspace import DataError, Double
from recon.result import WaveFit

DOUBTFUL, UNEXPLAINED = 0.15, 0.35  # shares of the signal's amplitude
PLAUSIBLE_GAIN_ERROR, PLAUSIBLE_DELAY_S = 0.08, 50e-6


@dataclass(frozen=True, eq=False)
class Misfit:
    """Powers at each readout sample, summed over some groups and all coils."""

    data: Double
    residual: Double

    @property
    def noise(self) -> float:
        """The residual where it is least, far out in k-space. It needs no noise scan."""
        return float(np.quantile(smoothed(self.residual, len(self.data) // 32), 0.1))

    @property
    def relative(self) -> float:
        return float(np.sqrt(self.residual.sum() / self.data.sum()))

    @property
    def expected(self) -> float:
        return float(np.sqrt(self.noise / self.data.mean()))

    @property
    def unexplained(self) -> float:
        """The share of the signal, noise apart, that the model misses."""
        excess = max(self.relative**2 - self.expected**2, 0)
        return float(np.sqrt(excess / (1 - self.expected**2)))


def smoothed(power: Double, width: int) -> Double:
    return np.asarray(uniform_filter1d(power, width | 1, mode="nearest"))


def judge_wave(fit: WaveFit, misfit: Misfit) -> list[str]:
    """Return what the user should doubt about a fitted wave, or refuse it."""
    if max(np.abs(fit.gain)) < 0.1:
        raise DataError(
            "the protocol describes a wave, but the data are Cartesian. Remove the [wave] table."
        )
    missed = (
        f"the wave leaves {misfit.unexplained:.0%} of the signal unexplained, even after AutoPSF."
    )
    remedy = "Check its cycles and amplitude, and that the reference scan belongs to this scan."
    if misfit.unexplained > UNEXPLAINED:
        raise DataError(f"{missed} {remedy}")
    return (
        [f"The image may have ghosts: {missed} {remedy}"] if misfit.unexplained > DOUBTFUL else []
    )
