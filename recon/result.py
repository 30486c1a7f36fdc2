"""What a reconstruction returns."""

from dataclasses import dataclass

import numpy as np

from recon.kspace import Complex, Double, Index


@dataclass(frozen=True, eq=False)
class WaveFit:
    """What AutoPSF found for one echo. Pairs are (phase axis, slice axis)."""

    times_s: Double  # (samples,)
    nominal_k_per_m: Double  # (2, samples)
    fitted_k_per_m: Double  # (2, samples)
    off_centre_cycles: Double  # (samples,): c(t)
    gain: tuple[float, float]  # negative for the other polarity
    delay_s: tuple[float, float]
    swapped_axes: bool
    residual_before: float  # |data - model| / |data|, with the nominal wave
    residual_after: float
    residual_expected: float  # what noise alone would leave
    distortion: float = 0.0  # the fraction of the wave that no gain and delay account for
    uncertainty_rad: float = 0.0  # of the wave's phase at a typical voxel, from noise
    frequency_ratio: float = 1.0  # the actual frequency over the nominal one
    unexplained: float = 0.0  # `Misfit.unexplained`, with the fitted trajectory

    @property
    def trajectory(self) -> Double:
        """(3, samples): wy and wz in 1/m, and c in cycles."""
        return np.vstack([self.fitted_k_per_m, self.off_centre_cycles])


@dataclass(frozen=True, eq=False)
class FieldTrace:
    """How the field changed during a scan. Its mean, which no residual shows, is about zero."""

    times_s: Double  # from the first line
    offset_hz: Double  # at `height_m`
    gradient_hz_per_m: Double  # from the feet to the head
    height_m: float  # of the object's middle, above the isocentre


@dataclass(frozen=True)
class Movement:
    """A sudden shift of the head."""

    time_s: float  # from the first line
    duration_s: float  # of the scan
    shift_mm: tuple[float, float, float]  # along read, phase and slice
    phase_rad: float  # that came with it
    corrected: bool = False

    @property
    def distance_mm(self) -> float:
        return float(np.linalg.norm(self.shift_mm))


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Small facts about a reconstruction, for the sidecar and the report."""

    solver: str  # "groups" or "operator"
    lines: Index  # (n, 2), the first echo's
    acceleration: float
    coil_preview: Complex  # (virtual coils, x, y): the maps' central slice, on a small grid
    wave_fits: tuple[WaveFit, ...]  # one an echo; none for a Cartesian scan
    mean_iterations: float
    whitened: bool
    warnings: tuple[str, ...]
    unexplained: float | None = None  # `Misfit.unexplained` of the worst echo and slice
    field_trace: FieldTrace | None = None  # None: steady, or not looked for
    movement: Movement | None = None


@dataclass(frozen=True, eq=False)
class Reconstruction:
    echoes: Complex  # (echo, x, y, z), on the acquisition's grid
    diagnostics: Diagnostics
