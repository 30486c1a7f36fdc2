"""The receive channels of a scan, and their noise."""

from dataclasses import dataclass

import numpy as np

from waveqsm.model.dtypes import Complex, Float, Index

MAX_COILS = 256
ENOUGH_NOISE_SAMPLES = 1 << 16


@dataclass(frozen=True, eq=False)
class Channels:
    """The receive channels, in the order in which a line stores them."""

    ids: tuple[int, ...]
    names: tuple[str, ...]  # of the coil elements; empty where the header does not list them
    scale: Float  # the factor that reading applies to each, such as Siemens' FFT scale

    def order_in(self, other: "Channels") -> Index | None:
        """Return where each of these channels lies in `other`, or None if it has other coils."""
        count = len(self.ids)
        if len(other.ids) != count:
            return None
        for ours, theirs in ((self.names, other.names), (self.ids, other.ids)):
            if len(set(ours)) == len(set(theirs)) == count:  # some writers repeat one id
                same = set(ours) == set(theirs)
                return np.array([theirs.index(key) for key in ours]) if same else None
        return np.arange(count)

    def __str__(self) -> str:
        listed = ", ".join(self.names) or "channels " + ", ".join(map(str, self.ids))
        return f"{len(self.ids)} coils ({listed})"


@dataclass(frozen=True, eq=False)
class Noise:
    samples: Complex  # (coils, n), in the order and on the scale of the scan's coils
    dwell_s: float

    def at(self, dwell_s: float, averages: int) -> Complex:
        """Return the noise of the mean of `averages` samples: its variance goes as 1 / time."""
        return self.samples * np.float32(np.sqrt(self.dwell_s / (dwell_s * averages)))
