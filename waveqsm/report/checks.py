"""What is measured to judge a result, and the limits. docs/report.md gives their grounds."""

from collections.abc import Iterator
from itertools import combinations
from math import inf

import numpy as np

from recon.result import Diagnostics
from waveqsm.outcome import Mapped, Position
from waveqsm.report.pictures import thinned
from waveqsm.report.verdicts import Check, Level, Verdict
from waveqsm.volume import TissueField, Vector3, voxel_size_mm

WAVE_FIT = Check(
    "Wave fit",
    "{:.1f}",
    good=(-inf, 2),
    usable=(-inf, 5),
    advice="Look for ghosts along the readout. Check the wave settings and the reference scan.",
)
BRAIN_VOLUME = Check(
    "Brain mask",
    "{:.0f} mL",
    good=(900, 2000),
    advice="Right for a thin slab, a child or a phantom. Otherwise look at the mask's outline.",
)
REGISTRATION = Check(
    "Registration",
    "{:.2f}",
    good=(0.8, inf),
    usable=(0.5, inf),
    advice="Look for coloured edges in the overlay. Run again without this position.",
)
HEAD_ANGLES = Check(
    "Head angles",
    "{:.1f}°",
    good=(5, 60),
    advice="Positions that barely differ lower the noise but not the streaks.",
)
CONVERGENCE = Check(
    "Convergence",
    "{:.2%}",
    good=(-inf, 0.01),
    advice="The inversion stopped early, so contrast may be too low.",
)
SCALE = Check(
    "Scale",
    "{:.3f} ppm",
    good=(0.01, 0.08),
    usable=(0.003, 0.3),
    advice="Unlike a brain. Check the echo time, the field strength and the phase's unit.",
)


def check_position(position: Position) -> Iterator[Verdict]:
    if diagnostics := position.imaged.diagnostics:
        yield from _check_reconstruction(diagnostics)
    if position.field:
        yield _check_mask(position.field)
    if position.pose:
        yield REGISTRATION.judge(position.pose.similarity, "Correlation {} with the first position")


def check_map(mapped: Mapped) -> Iterator[Verdict]:
    values = thinned(mapped.chi_ppm)[thinned(mapped.mask)]
    yield SCALE.judge(
        float(values.std()) if values.size else 0, "Standard deviation {} in the mask"
    )
    if mapped.sign_warning:
        yield Verdict("Sign", Level.FAIL, mapped.sign_warning)
    if len(mapped.b0_directions) > 1:
        widest = max(angle_degrees(*pair) for pair in combinations(mapped.b0_directions, 2))
        yield HEAD_ANGLES.judge(widest, "B0 directions up to {} apart")
    if len(mapped.costs) > 1:
        change = abs(mapped.costs[-2] - mapped.costs[-1]) / (abs(mapped.costs[-1]) or 1)
        yield CONVERGENCE.judge(change, "The last iteration changed the cost by {}")


def angle_degrees(first: Vector3, second: Vector3) -> float:
    """Return the angle between two B0 axes. A dipole's field is the same for B0 and -B0."""
    return float(np.degrees(np.arccos(min(abs(np.dot(first, second)), 1))))


def _check_reconstruction(diagnostics: Diagnostics) -> Iterator[Verdict]:
    if diagnostics.wave_fits:
        ratio = max(f.residual_after / (f.residual_expected or 1e-9) for f in diagnostics.wave_fits)
        yield WAVE_FIT.judge(ratio, "The residual is {} times what noise would leave")


def _check_mask(field: TissueField) -> Verdict:
    voxel_ml = float(np.prod(voxel_size_mm(field.affine))) / 1000
    return BRAIN_VOLUME.judge(np.count_nonzero(field.brain_mask) * voxel_ml, "Volume {}")
