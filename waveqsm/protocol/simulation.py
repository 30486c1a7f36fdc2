"""The [simulation] table: the virtual scan.

Triples of sizes are (read, phase, slice), pairs are (phase, slice), and vectors are RAS.
"""

from itertools import pairwise
from math import inf
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeInt, model_validator

from waveqsm.protocol.section import Section

Size = Annotated[int, Field(ge=8, le=1024)]
Length = Annotated[float, Field(ge=10, le=600)]
Factor = Annotated[int, Field(ge=1, le=8)]
Fraction = Annotated[float, Field(gt=0.5, le=1)]
Delay = Annotated[float, Field(ge=-500, le=500)]
Gain = Annotated[float, Field(ge=-2, le=2)]
EchoTime = Annotated[float, Field(gt=0, le=1000)]
Component = Annotated[float, Field(ge=-360, le=360)]  # degrees or mm
Vector = tuple[Component, Component, Component]


class GradientErrors(Section):
    """How the played wave differs from its description. The raw files do not tell."""

    gain: tuple[Gain, Gain] = (1.0, 1.0)  # negative for the other polarity
    delay_us: tuple[Delay, Delay] = (0.0, 0.0)
    swapped_axes: bool = False  # the cosine on the phase axis, the sine on the slice axis
    transfer_function_file: Path | None = None
    off_centre_corrected: bool = False  # the sequence undoes the nominal wave's off-centre phase


class SubjectSettings(Section):
    """What a living subject adds. The defaults are a subject without any of it."""

    breathing_hz: Annotated[float, Field(ge=0, le=20)] = 0.0  # to either side, in mid-brain
    breathing_period_s: Annotated[float, Field(ge=0.5, le=60)] = 4.0
    drift_hz: Annotated[float, Field(ge=-200, le=200)] = 0.0  # from the first line to the last
    off_resonance: bool = False  # during the readout
    fat: bool = False
    transmit_field: bool = False
    movement_mm: Vector = (0.0, 0.0, 0.0)
    movement_deg: Vector = (0.0, 0.0, 0.0)  # a rotation vector
    movement_at: Annotated[float, Field(ge=0, le=1)] = 0.6  # as a fraction of the scan

    @property
    def moves(self) -> bool:
        return any(self.movement_mm + self.movement_deg)

    @property
    def changes(self) -> bool:
        """Whether anything differs from one line to the next."""
        return self.moves or bool(self.breathing_hz or self.drift_hz)


class SimulationSettings(Section):
    """The defaults are a 2 mm scan at 7 T."""

    matrix: tuple[Size, Size, Size] = (104, 90, 84)
    fov_mm: tuple[Length, Length, Length] = (208.0, 180.0, 168.0)
    slab: Literal["transverse", "sagittal", "coronal"] = "transverse"
    slab_tilt_deg: Vector = (0.0, 0.0, 0.0)  # a rotation vector
    offset_mm: Vector = (0.0, 0.0, 0.0)  # of head, coils and slab from the isocentre

    field_strength_T: Annotated[float, Field(ge=0.1, le=21)] = 7.0
    echo_times_ms: Annotated[tuple[EchoTime, ...], Field(min_length=1, max_length=32)] = (10,)
    bipolar: bool = False
    readout_ms: Annotated[float, Field(ge=0.2, le=50)] = 5.0
    readout_oversampling: Factor = 3
    repetition_time_ms: Annotated[float, Field(gt=0, le=10000)] | None = None  # else the shortest
    phase_stabilisation: bool = False  # a line through the centre of k-space follows the echoes

    acceleration: tuple[Factor, Factor] = (3, 3)
    caipi_shift: Annotated[int, Field(ge=0, le=7)] = (
        1  # lines, from one sampled partition to the next
    )
    partial_fourier: tuple[Fraction, Fraction] = (1.0, 1.0)
    elliptical: bool = False
    variable_density: bool = False
    reference: Literal["separate", "prescan", "integrated"] = "separate"
    reference_lines: Size = 24

    coils: Annotated[int, Field(ge=1, le=128)] = 16
    snr: Annotated[float, Field(ge=0.01)] = 60.0
    seed: NonNegativeInt = 0
    raw_format: Literal["twix", "mrd"] = "twix"

    head_rotations_deg: Annotated[tuple[Vector, ...], Field(min_length=1, max_length=99)] = (
        (0.0, 0.0, 0.0),
    )
    chi_file: Path | None = None  # in ppm; with `magnitude_file` it replaces the phantom
    magnitude_file: Path | None = None
    sequence_file: Path | None = None  # Pulseq; it replaces matrix, timing, sampling and wave
    reference_sequence_file: Path | None = None  # Pulseq; it is played as the separate reference

    gradients: GradientErrors = Field(default_factory=GradientErrors)
    subject: SubjectSettings = Field(default_factory=SubjectSettings)

    @property
    def readout_times_ms(self) -> tuple[float, ...]:
        """The echo times, and then that of the phase-stabilisation line if there is one."""
        times = self.echo_times_ms
        return (*times, times[-1] + self.readout_ms) if self.phase_stabilisation else times

    @property
    def shortest_repetition_ms(self) -> float:
        return self.readout_times_ms[-1] + self.readout_ms

    @model_validator(mode="after")
    def _check_that_keys_agree(self) -> Self:
        if (self.chi_file is None) != (self.magnitude_file is None):
            raise ValueError("chi_file and magnitude_file go together. Give both, or neither.")
        times = self.echo_times_ms
        gaps = [2 * times[0], *(later - earlier for earlier, later in pairwise(times))]
        if min(gaps) < self.readout_ms - 1e-9:
            raise ValueError(
                f"echo_times_ms = {list(times)} leaves no room for readouts of "
                f"{self.readout_ms:g} ms. Space the echoes further, or shorten readout_ms."
            )
        if (self.repetition_time_ms or inf) < self.shortest_repetition_ms:
            raise ValueError(
                f"repetition_time_ms = {self.repetition_time_ms:g} leaves no room for the "
                f"readouts. Give {self.shortest_repetition_ms:g} or more."
            )
        if self.subject.fat and self.chi_file is not None:
            raise ValueError("subject.fat needs the built-in head. Leave out fat, or chi_file.")
        return self
