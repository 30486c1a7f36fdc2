"""A protocol holds what the raw file does not say. Keys carry their unit."""

from typing import Literal

from pydantic import Field

from waveqsm.protocol.inversion import InversionSettings
from waveqsm.protocol.phase import PhaseSettings
from waveqsm.protocol.recon import ReconSettings
from waveqsm.protocol.section import Section
from waveqsm.protocol.sequence import SequenceSettings
from waveqsm.protocol.simulation import SimulationSettings
from waveqsm.protocol.wave import WavePointers, WaveSettings


class Protocol(Section):
    format_version: Literal[1] = 1
    wave: WaveSettings | None = None  # None is Cartesian
    wave_from_header: WavePointers | None = None
    sequence: SequenceSettings = Field(default_factory=SequenceSettings)
    recon: ReconSettings = Field(default_factory=ReconSettings)
    phase: PhaseSettings = Field(default_factory=PhaseSettings)
    inversion: InversionSettings = Field(default_factory=InversionSettings)
    simulation: SimulationSettings | None = None
