"""The [phase] table: phase processing."""

from pathlib import Path
from typing import Literal

from waveqsm.protocol.section import Section


class PhaseSettings(Section):
    unwrapping: Literal["path", "laplacian"] = "path"
    background: Literal["vsharp", "pdf"] = "vsharp"
    flip_sign: bool = False  # for images whose phase is -2 pi df TE
    mask: Path | None = None  # the brain, in the first orientation; None finds it
    reference_region: Path | None = None  # the map's zero; None is the whole brain
    labels: Path | None = None  # whole numbers, one a region, for a table of regional values
