"""The [recon] table: reconstruction."""

from pydantic import NonNegativeFloat

from waveqsm.protocol.section import Section


class ReconSettings(Section):
    l1_wavelet: NonNegativeFloat = (
        0  # the wavelet threshold, over the head's brightness
    )
