"""What one orientation's data show of their own faults. The phase stage measures; `qc` judges."""

from dataclasses import dataclass
from math import sqrt


@dataclass(frozen=True)
class DipolePattern:
    """The tissue field's spectrum, at wavelengths of 6 to 36 mm."""

    b0_direction: tuple[float, float, float]  # whose cone fits it best; voxel axes
    correlation: float  # of the log power with that cone
    total_ppm: float  # the field's RMS
    stray_ppm: float  # the RMS of a field with the emptier cone's power in all directions
    typical_ppm: float  # a robust deviation of the band-passed field, which a bleed hardly moves
    stretch: tuple[float, float, float] = (
        1.0,
        1.0,
        1.0,
    )  # of the voxel, that fits the B0 used best
    stretched_correlation: float = 0.0

    @property
    def dipolar_share(self) -> float:
        """The fraction of the field's amplitude that is left without the stray part."""
        return sqrt(max(1 - (self.stray_ppm / self.total_ppm) ** 2, 0))


@dataclass(frozen=True)
class PhaseFaults:
    """Marks that a coil combination, a filter or a conversion has left on the echoes."""

    fringe_line_mm: float  # the longest singular line that does not cancel between echoes
    echo_offset_ppm: float | None  # the smooth field that phase not linear in TE stands for
    broad_phase_ppm: float | None  # how much the last echo's phase varies over centimetres
    echo_growth: float | None  # the largest ratio of an echo's magnitude to the one before
