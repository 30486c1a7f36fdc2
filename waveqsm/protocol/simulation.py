"""The [simulation] table: the virtual scan."""

from waveqsm.protocol.section import Section


class SimulationSettings(Section):
    pass
