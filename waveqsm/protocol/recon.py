"""The [recon] table: reconstruction."""

from pydantic import NonNegativeFloat

from waveqsm.protocol.section import Section


class ReconSettings(Section):
    fat_margin: bool = True  # solve a wave scan again, on a longer grid, if fat has left its own
    l1_wavelet: NonNegativeFloat = 0  # the wavelet threshold, over the head's brightness
    correct_field_changes: bool = True  # from breathing and drift
    correct_movement: bool = True  # a sudden shift of the head
