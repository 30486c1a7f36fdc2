"""The one road from tissue fields to a map, for `run`, `invert` and `arrays.invert`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from inversion import methods
from inversion.learned.model import Model
from inversion.problem import DataError, Orientation, Problem, Solution
from waveqsm.model.errors import InputError, blame, needing_memory
from waveqsm.model.progress import Progress
from waveqsm.model.volume import FloatVolume, Mask, Vector3, radians_per_ppm
from waveqsm.pipeline.models import load_model


@dataclass(frozen=True, eq=False)
class Inverter:
    """A method with its settings and its network, known to go together."""

    method: str
    settings: Mapping[str, float]
    model: Model | None
    takes_wrapped_phase: bool

    def solve(self, problem: Problem, source: Path | str, progress: Progress) -> Solution:
        """Return the map. An error names `source`."""
        problem = replace(problem, model=self.model)
        with blame(source, DataError), needing_memory("The inversion"):
            return methods.invert(problem, self.method, self.settings, progress)

    def solve_volumes(
        self,
        orientations: Sequence[Orientation],
        mask: Mask,
        voxel_size_mm: Vector3,
        source: str,
        progress: Progress,
    ) -> Solution:
        """Solve with the axes reversed, which puts NIfTI's arrays in C order without a copy."""

        def turned(volume: FloatVolume) -> FloatVolume:
            return np.ascontiguousarray(volume.T)

        reversed_axes = tuple(
            replace(
                one,
                field_ppm=turned(one.field_ppm),
                weight=turned(one.weight),
                b0_direction=one.b0_direction[::-1],
            )
            for one in orientations
        )
        problem = Problem(reversed_axes, np.ascontiguousarray(mask.T), voxel_size_mm[::-1])
        solution = self.solve(problem, source, progress)
        return replace(solution, chi_ppm=solution.chi_ppm.T)


def choose_inverter(
    method: str, settings: Mapping[str, float], weights: Path | None, device: str
) -> Inverter:
    with blame("method", DataError):
        wrapped = methods.choose(method, settings).takes_wrapped_phase
        methods.refuse_unused_network(method, has_weights=bool(weights), device=device)
    return Inverter(method, settings, load_model(method, weights, device), wrapped)


def phase_scale(te_ms: float, b0_t: float) -> float:
    """Return the radians of phase for each ppm of field, once the units are plausible."""
    if not 0.5 <= te_ms <= 500:
        raise InputError(f"An echo time of {te_ms:g} ms is not plausible. Give it in milliseconds.")
    if not 0.01 <= b0_t <= 30:
        raise InputError(f"A B0 of {b0_t:g} T is not plausible. Give it in tesla.")
    return radians_per_ppm(float(b0_t), float(te_ms) / 1000)
