"""How much of the data a model leaves over, beside what noise would leave."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from recon.kspace import Double


@dataclass(frozen=True, eq=False)
class Misfit:
    """Powers at each readout sample, summed over some groups and all coils."""

    data: Double
    residual: Double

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
        """The share of the signal's amplitude, noise apart, that the model misses."""
        chance = np.median(abs(self.residual - self.noise))  # what a scan of nothing could show
        missed, signal = self.residual.mean() - self.noise - chance, self.data.mean() - self.noise
        return float(np.sqrt(missed / max(signal, missed))) if missed > 0 else 0.0


def smoothed(power: Double, width: int) -> Double:
    return np.asarray(uniform_filter1d(power, width | 1, mode="nearest"))
