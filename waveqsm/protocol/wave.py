"""The [wave] table: the wave gradients, which a raw file does not describe."""

from pydantic import PositiveFloat

from waveqsm.protocol.section import Section


class WaveSettings(Section):
    """A sine on the phase axis and a cosine on the slice axis, over the ADC window."""

    amplitude_mT_m: PositiveFloat
    cycles: PositiveFloat
    slew_T_m_s: PositiveFloat | None = None  # caps the amplitude at slew / (2 pi f)
