"""A protocol holds what the raw file does not say. Keys carry their unit."""

from typing import Literal, Self

from pydantic import Field

from waveqsm.protocol.inversion import InversionSettings
from waveqsm.protocol.outputs import OutputSettings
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
    outputs: OutputSettings = Field(default_factory=OutputSettings)
    simulation: SimulationSettings | None = None

    def replacing(self, table: str, **keys: object) -> Self:
        """Return the protocol with some of a table's keys replaced. None leaves a key as it is."""
        given = {key: value for key, value in keys.items() if value is not None}
        return self.model_copy(update={table: getattr(self, table).model_copy(update=given)})
