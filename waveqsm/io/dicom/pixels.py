"""Real values as 16-bit pixels, with what it takes to get them back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waveqsm.model.swi import SWI_WHITE

_FINEST_STEP_PPM = 1e-4
_MAP_WINDOW_PPM = 0.3
_ARBITRARY = ("[arb'U]", "arbitrary unit")
_TOP = np.iinfo(np.int16).max


@dataclass(frozen=True, eq=False)
class Pixels:
    stored: NDArray[np.int16]
    slope: float  # value = slope * stored
    window: tuple[float, float]  # centre and width, as values
    unit: tuple[str, str]  # UCUM's code and its meaning


def map_pixels(ppm: NDArray[Any]) -> Pixels:
    """Store steps of 0.1 ppb, or as many times that as the largest value needs. Nothing clips."""
    slope = _FINEST_STEP_PPM * max(1, np.ceil(np.abs(ppm).max() / (_TOP * _FINEST_STEP_PPM)))
    return Pixels(_quantise(ppm, slope), slope, (0, _MAP_WINDOW_PPM), ("[ppm]", "ppm"))


def magnitude_pixels(magnitude: NDArray[Any]) -> Pixels:
    """Store steps of a power of two, with the window ending at the 99.5th percentile."""
    top = float(np.abs(magnitude).max()) or 1.0
    slope = float(f"{2 ** np.ceil(np.log2(top / (_TOP - 1))):.9g}")
    white = float(np.percentile(np.abs(magnitude[:, ::2, ::2]), 99.5)) or top
    return Pixels(_quantise(magnitude, slope), slope, (white / 2, white), _ARBITRARY)


def swi_pixels(swi: NDArray[Any]) -> Pixels:
    """Store whole numbers, so that a viewer that ignores the rescale shows the same image."""
    window = (SWI_WHITE / 2, SWI_WHITE)
    return Pixels(_quantise(swi.clip(0, _TOP), 1.0), 1.0, window, _ARBITRARY)


def _quantise(values: NDArray[Any], slope: float) -> NDArray[np.int16]:
    stored: NDArray[np.int16] = np.rint(values / np.float32(slope)).astype("<i2", order="C")
    return stored
