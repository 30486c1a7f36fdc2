"""Echo times and field strength, from the caller or from the sidecars."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from waveqsm.io.images.sidecar import Sidecar
from waveqsm.model.errors import InputError
from waveqsm.model.volume import PROTON_HZ_PER_T

_ECHO_TIME_RANGE_S = (2e-4, 0.3)
_FIELD_RANGE_T = (0.01, 30.0)
_GIVEN_B0_TOLERANCE = 0.01  # relative to the sidecar's
_NOMINAL_B0_TOLERANCE = 0.1  # relative to the proton frequency's: a "3 T" magnet has 2.89 T


def in_ms(times_s: Sequence[float]) -> str:
    return ", ".join(f"{1e3 * time:.6g}" for time in times_s) + " ms"


def same_times(these: Sequence[float], those: Sequence[float]) -> bool:
    """Tell whether two lists hold the same echo times, but for order and rounding."""
    return len(these) == len(those) and np.allclose(sorted(these), sorted(those), rtol=0, atol=6e-5)


def check_given_times(path: Path, times_s: Sequence[float]) -> None:
    shortest, longest = _ECHO_TIME_RANGE_S
    problem = f"{path}: echo times of {in_ms(times_s)}"
    if not all(0 < time <= longest for time in times_s):
        raise InputError(f"{problem} are not between 0 and {in_ms([longest])}. Give milliseconds.")
    if times_s and max(times_s) < shortest:
        meant = ",".join(f"{1e6 * time:.6g}" for time in times_s)
        raise InputError(f"{problem} look like seconds. Give milliseconds: --te {meant}")
    if len(set(times_s)) < len(times_s):
        raise InputError(
            f"{problem} repeat a value. Give each echo its own time; "
            "for coil images, store x, y, z, echo, coil in one file."
        )


def check_stated_times(path: Path, times_s: Sequence[float]) -> None:
    shortest, longest = _ECHO_TIME_RANGE_S
    if not all(0 < time <= longest for time in times_s) or max(times_s) < shortest:
        raise InputError(
            f"{path}: its sidecar gives an echo time of {max(times_s):g}, which cannot be the "
            "seconds that BIDS prescribes. Correct the sidecar, or give milliseconds with --te."
        )


def field_strength_t(
    sidecars: Sequence[Sidecar], given: float | None, warnings: list[str]
) -> float:
    stated = next(filter(None, map(_stated_field_t, sidecars)), None)
    field = stated if given is None else given
    path = sidecars[0].image
    if field is None:
        raise InputError(
            f"{path} has no sidecar that gives MagneticFieldStrength. Give it in tesla with --b0."
        )
    if not _FIELD_RANGE_T[0] <= field <= _FIELD_RANGE_T[1]:
        raise InputError(
            f"{path}: a field strength of {field:g} cannot be tesla. Give tesla with --b0."
        )
    if stated and abs(stated / field - 1) > _GIVEN_B0_TOLERANCE:
        warnings.append(
            f"The field strength given, {field:g} T, was used, but the sidecar of {path.name} "
            f"says {stated:.4g} T. The map scales inversely with it."
        )
    return field


def filter_warnings(phase: Sidecar) -> list[str]:
    if not phase.is_swi:
        return []
    return [
        f"{phase.image.name} comes from an SWI reconstruction, whose phase is usually "
        "high-pass filtered. That makes susceptibility too small: export unfiltered phase."
    ]


def _stated_field_t(sidecar: Sidecar) -> float | None:
    """Prefer the proton frequency: a magnet sold as 3 T may be 2.89 T."""
    nominal = sidecar.numbers("MagneticFieldStrength")
    for megahertz in sidecar.numbers("ImagingFrequency"):
        exact = megahertz * 1e6 / PROTON_HZ_PER_T
        if not nominal or abs(exact - nominal[0]) < _NOMINAL_B0_TOLERANCE * exact:
            return exact
    return nominal[0] if nominal else None
