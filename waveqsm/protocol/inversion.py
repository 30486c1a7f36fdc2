"""The [inversion] table: dipole inversion."""

from waveqsm.protocol.section import Section


class InversionSettings(Section):
    method: str = "ndi"
