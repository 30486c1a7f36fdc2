"""The [sequence] table: what the placeholders in a Pulseq scan's header hide."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from waveqsm.protocol.section import Section

_Size = Annotated[int, Field(ge=1, le=4096)]
_Millimetres = Annotated[float, Field(ge=0.1, le=2000)]
_Milliseconds = Annotated[float, Field(ge=0.1, le=1000)]
OrientationMode = Literal["xyz_in_tra", "old_compat"]


class SequenceSettings(Section):
    file: Path | None = None  # the .seq file that was played
    echo_times_ms: tuple[_Milliseconds, ...] | None = None  # in place of any others
    orientation_mode: OrientationMode | None = None  # of the Pulseq interpreter, as it was set
    fourier_sign: Literal[1, -1] | None = None  # of an MRD file: a sample sums m exp(sign i k.r)

    # For a Pulseq scan whose .seq file is lost. Read, phase, slice.
    matrix: tuple[_Size, _Size, _Size] | None = None
    fov_mm: tuple[_Millimetres, _Millimetres, _Millimetres] | None = None
    dwell_us: Annotated[float, Field(ge=0.1, le=10_000)] | None = None
