"""The [phase] table: phase processing."""

import math
from pathlib import Path
from typing import Literal, Self

from pydantic import field_validator, model_validator

from waveqsm.protocol.section import Section


class PhaseSettings(Section):
    unwrapping: Literal["path", "laplacian"] = "path"
    background: Literal["vsharp", "pdf"] = "vsharp"
    flip_sign: bool | None = None  # true for a phase of -2 pi df TE; None asks vendor, then data
    undistort: bool | None = None  # along the readout; None: where the magnitude bears it out
    remove_fat: bool = True  # that its chemical shift has carried into the brain mask
    weigh_orientations: bool = True  # by their measured errors, when they are joined
    b0_direction: tuple[float, ...] | None = None  # in the first orientation's voxel axes
    mask: Path | None = None  # the brain, in the first orientation; None finds it
    reference: Literal["brain", "csf"] = "brain"  # whose mean is the map's zero
    reference_region: Path | None = None  # a mask to use in place of `reference`
    labels: Path | None = None  # whole numbers, one a region, for a table of regional values

    @field_validator("b0_direction")
    @classmethod
    def _is_a_direction(cls, value: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if value is not None and (len(value) != 3 or not 1e-9 < math.hypot(*value) < 1e9):
            raise ValueError(f"{list(value)} is no direction. Give three numbers, such as 0, 1, 0.")
        return value

    @model_validator(mode="after")
    def _has_one_reference(self) -> Self:
        if self.reference == "csf" and self.reference_region:
            raise ValueError('reference = "csf" and reference_region both set the zero. Keep one.')
        return self
