"""How much each orientation counts when they are joined: by the inverse of its error's variance.

No susceptibility makes a field on the dipole's null cone, so the field there measures that
orientation's error, whether from noise, ghosts or a head that turned during the scan. Most of a
sound scan's is common to all orientations, and joining them does not lessen it. Only the rest, and
what a spoiled scan has in excess of a sound one, is an orientation's own:

    weight = own / (own + excess),    excess = (error / tolerated error)^2 - 1
"""

from collections.abc import Sequence
from typing import NamedTuple

from waveqsm.model.volume import TissueField

TOLERANCE = 1.4  # times the least error. Sound scans differ by up to 1.35, with the head's pose
OWN = 0.12  # of a sound scan's power on the cone
LEAST_WEIGHT = 0.01


class FieldError(NamedTuple):
    stray_ppm: float  # zero where the mask is too small to show a cone
    tolerance: float


def field_error(field: TissueField) -> FieldError:
    """A head that is known to have moved does not get the benefit of the doubt."""
    stray_ppm = field.pattern.stray_ppm if field.pattern else 0.0
    return FieldError(stray_ppm, 1.0 if field.head_moved else TOLERANCE)


def orientation_weights(errors: Sequence[FieldError]) -> tuple[float, ...]:
    """Return a factor of at most 1 on each orientation's squared misfit."""
    least = min((one.stray_ppm for one in errors if one.stray_ppm), default=1.0)
    excesses = (max((one.stray_ppm / (one.tolerance * least)) ** 2 - 1, 0) for one in errors)
    return tuple(max(round(OWN / (OWN + excess), 2), LEAST_WEIGHT) for excess in excesses)
