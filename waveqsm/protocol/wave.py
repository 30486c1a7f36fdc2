"""The [wave] and [wave_from_header] tables: the wave gradients, which a raw file leaves out."""

import math
import re
from pathlib import Path
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, Field, PositiveFloat, WrapValidator, model_validator
from pydantic_core.core_schema import ValidatorFunctionWrapHandler

from waveqsm.protocol.section import Section

_Pair = tuple[float, float]  # phase axis, slice axis
_Angle = Annotated[float, Field(ge=-360, le=360)]


def _one_or_two(value: object, parse: ValidatorFunctionWrapHandler) -> object:
    """Give one error, where pydantic would give one for each form that an amplitude may take."""
    try:
        parsed = parse(value)
    except ValueError:
        parsed = 0.0
    both = parsed if isinstance(parsed, tuple) else (parsed,)
    if parsed is not None and (min(both) < 0 or max(both) == 0):
        raise ValueError(
            f"{value!r} is not allowed. Give a number greater than 0, or [phase axis, slice axis], "
            "of which one may be 0."
        )
    return parsed


class Sinusoid(NamedTuple):
    """G sin(2 pi f t + phase) on the phase and slice axes."""

    amplitude_t_m: _Pair
    phase_rad: _Pair
    frequency_hz: float


class WaveSettings(Section):
    """G sin(2 pi cycles t / T + phase) on each axis over the ADC window T, or a measured wave."""

    amplitude_mT_m: Annotated[float | _Pair | None, WrapValidator(_one_or_two)] = None
    cycles: PositiveFloat | None = None
    slew_T_m_s: PositiveFloat | None = None  # caps the amplitude at slew / (2 pi f)
    phase_deg: tuple[_Angle, _Angle] = (0.0, 90.0)  # a sine and a cosine
    trajectory_file: Path | None = None  # in place of all the other keys

    @model_validator(mode="after")
    def _check_that_keys_agree(self) -> Self:
        given = self.model_dump(exclude_defaults=True).keys()
        if self.trajectory_file and (others := sorted(given - {"trajectory_file"})):
            raise ValueError(f"trajectory_file gives the whole wave. Remove {', '.join(others)}.")
        if not self.trajectory_file and (lacking := {"amplitude_mT_m", "cycles"} - given):
            raise ValueError(f"wave.{min(lacking)} lacks its value. Add it.")
        return self

    def sinusoid(self, window_s: float) -> Sinusoid:
        """Return the gradients of a wave that has no trajectory_file, in an ADC window so long."""
        assert self.amplitude_mT_m is not None
        assert self.cycles is not None
        frequency_hz, given = self.cycles / window_s, self.amplitude_mT_m
        most_t_m = (self.slew_T_m_s or math.inf) / (2 * math.pi * frequency_hz)
        y, z = (
            min(1e-3 * g, most_t_m) for g in (given if isinstance(given, tuple) else [given] * 2)
        )
        phase_y, phase_z = map(math.radians, self.phase_deg)
        return Sinusoid((y, z), (phase_y, phase_z), frequency_hz)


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
