"""The [phase] table: phase processing."""

from waveqsm.protocol.section import Section


class PhaseSettings(Section):
    pass
