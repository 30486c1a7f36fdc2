"""How much of the data a model leaves over, beside what noise would leave."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from recon.kspace import Complex, Double


@dataclass(frozen=True, eq=False)
class Misfit:
    """Powers at each readout sample, summed over lines or groups, and over coils."""

    data: Double
    residual: Double

    @classmethod
    def of(cls, data: Complex, model: Complex) -> "Misfit":
        """Compare samples of the shape (lines or groups, coils, samples)."""
        return cls(*((abs(one) ** 2).sum(axis=(0, 1), dtype=float) for one in (data, data - model)))

    @property
    def noise(self) -> float:
        """The typical residual: most of k-space is far from the centre. It needs no noise scan."""
        return float(np.median(self.residual))

    @property
    def relative(self) -> float:
        """|data - model| / |data|."""
        return float(np.sqrt(self.residual.sum() / self.data.sum()))

    @property
    def expected(self) -> float:
        """What `relative` would be with noise alone."""
        return min(float(np.sqrt(self.noise / self.data.mean())), self.relative)

    @property
    def unexplained(self) -> float:
        """The fraction of the signal's amplitude, noise apart, that the model misses."""
        chance = np.median(abs(self.residual - self.noise))  # what a scan of nothing could show
        missed, signal = self.residual.mean() - self.noise - chance, self.data.mean() - self.noise
        return float(np.sqrt(missed / max(signal, missed))) if missed > 0 else 0.0


def smoothed(power: Double, width: int) -> Double:
    return np.asarray(uniform_filter1d(power, width | 1, mode="nearest"))
