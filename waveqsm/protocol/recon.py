"""The [recon] table: reconstruction."""

from waveqsm.protocol.section import Section


class ReconSettings(Section):
    pass
