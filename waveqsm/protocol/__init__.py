"""A protocol holds what the raw file does not say. Keys carry their unit."""

from typing import Literal

from pydantic import Field

from waveqsm.protocol.inversion import InversionSettings
from waveqsm.protocol.phase import PhaseSettings
from waveqsm.protocol.recon import ReconSettings
from waveqsm.protocol.section import Section
from waveqsm.protocol.simulation import SimulationSettings
from waveqsm.protocol.wave import WaveSettings


class Protocol(Section):
    format_version: Literal[1] = 1
    wave: WaveSettings | None = None  # None is Cartesian
    recon: ReconSettings = Field(default_factory=ReconSettings)
    phase: PhaseSettings = Field(default_factory=PhaseSettings)
    inversion: InversionSettings = Field(default_factory=InversionSettings)
    simulation: SimulationSettings | None = None
