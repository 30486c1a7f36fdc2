"""The [inversion] table: dipole inversion."""

from pathlib import Path
from typing import Self

from pydantic import model_validator

from inversion.methods import choose, refuse_unused_network
from waveqsm.protocol.section import Section


class InversionSettings(Section):
    """The method, and values to use in place of those that it would choose itself."""

    method: str = "ndi"
    damping: float | None = None
    thermal_damping: float | None = None
    sparing_per_ppm: float | None = None
    outside_share: float | None = None
    smoothing_mm2: float | None = None
    variation_ppm_mm: float | None = None
    threshold: float | None = None
    iterations: int | None = None
    detail: float | None = None
    weights: Path | None = None  # of a learned method; None takes the shipped ones
    device: str = "cpu"  # as torch names it

    def overrides(self) -> dict[str, float]:
        """Return the `settings` of `inversion.methods.invert`."""
        return self.model_dump(exclude={"method", "weights", "device"}, exclude_none=True)

    @model_validator(mode="after")
    def _method_takes_the_settings(self) -> Self:
        if choose(self.method, self.overrides()).takes_wrapped_phase:
            raise ValueError(
                f"{self.method} starts from wrapped phase, not from a tissue field. "
                "Give the phase image to `waveqsm invert`, or choose another method."
            )
        refuse_unused_network(self.method, has_weights=bool(self.weights), device=self.device)
        return self
