"""The [wave] and [wave_from_header] tables: the wave gradients, which a raw file leaves out."""

import re
from typing import Annotated

from pydantic import AfterValidator, PositiveFloat

from waveqsm.protocol.section import Section


class WaveSettings(Section):
    """A sine on the phase axis and a cosine on the slice axis, over the ADC window."""

    amplitude_mT_m: PositiveFloat
    cycles: PositiveFloat
    slew_T_m_s: PositiveFloat | None = None  # caps the amplitude at slew / (2 pi f)


def _wip_entry(key: str) -> str:
    if not re.fullmatch(r"sWipMemBlock\.a[dl]Free\[\d{1,3}\]", key.strip(), re.IGNORECASE):
        raise ValueError(f'{key!r} is no entry of the WIP block. Write "sWipMemBlock.adFree[2]".')
    return key.strip()


_Entry = Annotated[str, AfterValidator(_wip_entry)]


class WavePointers(Section):
    """Where a prototype sequence keeps the values of [wave] in the header of each scan."""

    amplitude_mT_m: _Entry
    cycles: _Entry
    slew_T_m_s: _Entry | None = None
    amplitude_factor: PositiveFloat = 1.0  # 0.1 for an entry that counts tenths of a mT/m
