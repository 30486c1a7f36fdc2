"""A trained network as plain arrays. This needs no torch."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

METHOD_OF = {"vandi": "vandi", "vandi-paper": "vandi", "unet": "unet"}
"""Each network, and the method that runs it."""


class ModelError(ValueError):
    """The weights or the device cannot be used. The text gives the cause and the remedy."""


@dataclass(frozen=True, eq=False)
class Model:
    network: str
    parameters: Mapping[str, NDArray[np.float32]]
    device: str = "cpu"
    about: Mapping[str, Any] = field(default_factory=dict)  # where it came from, for a sidecar
    synthetic: bool = False  # whether it learned from synthetic heads
    restores_detail: bool = False  # whether `learned.detail` follows the network by default
