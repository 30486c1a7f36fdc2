"""The inversions by name. A new one is a file and a line in the table."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from inversion import direct, gradient_descent, ndi, regularised, single_step
from inversion.grid import bounding_box, unmask
from inversion.learned.method import learned
from inversion.problem import DataError, Problem, Progress, Settings, Solution
from inversion.validate import binary_mask, repaired


@dataclass(frozen=True)
class Method:
    solve: Callable[[Problem, Settings, Progress], Solution]
    settings: tuple[str, ...]  # those that may be overridden; the method holds their defaults
    takes_wrapped_phase: bool = False


SPARSE = ("variation_ppm_mm", "damping", "outside_share", "iterations")
METHODS = {
    "ndi": Method(
        ndi.ndi, ("damping", "thermal_damping", "sparing_per_ppm", "outside_share", "iterations")
    ),
    "ndi-smooth": Method(ndi.ndi_smooth, ("damping", "smoothing_mm2", "iterations")),
    "ndi-gradient": Method(gradient_descent.ndi_gradient, ("damping", "iterations")),
    "tkd": Method(direct.tkd, ("threshold",)),
    "l2": Method(direct.l2, ("smoothing_mm2",)),
    "cosmos": Method(direct.cosmos, ("threshold",)),
    "fansi": Method(regularised.fansi, SPARSE),
    "medi": Method(regularised.medi, SPARSE),
    "tgv": Method(regularised.tgv, SPARSE),
    "vandi": Method(learned, ("detail",)),
    "unet": Method(learned, ("detail",)),
    "single-step": Method(
        single_step.single_step,
        ("damping", "smoothing_mm2", "iterations"),
        takes_wrapped_phase=True,
    ),
}


def invert(problem: Problem, method: str, settings: Settings, progress: Progress) -> Solution:
    """Return the susceptibility by the named method. `settings` overrides its defaults."""
    solve = choose(method, settings).solve
    mask = binary_mask(problem.mask)
    box = bounding_box(mask, margin=1)  # copies of the whole field of view would double the memory
    problem, repairs = repaired(replace(problem, mask=mask), box)
    solution = solve(problem, {key: float(value) for key, value in settings.items()}, progress)
    chi_ppm = unmask(solution.chi_ppm[problem.mask], mask)
    return replace(solution, chi_ppm=chi_ppm, warnings=(*repairs, *solution.warnings))


def choose(name: str, settings: Settings) -> Method:
    """Return the method of this name, once it is clear that it takes these settings."""
    if name not in METHODS:
        raise DataError(f"there is no method {name!r}. Choose one of {', '.join(METHODS)}.")
    method = METHODS[name]
    for key, value in settings.items():
        if key not in method.settings:
            known = ", ".join(method.settings) or "none"
            raise DataError(f"{name} has no setting {key}. It has {known}.")
        if key == "iterations" and not (value >= 1 and value % 1 == 0):
            raise DataError(f"iterations is {value}. Give a whole number, 1 or more.")
        if key != "iterations" and not 0 <= value <= 100:
            raise DataError(f"{key} is {value}. Give a number from 0 to 100.")
    return method


def refuse_unused_network(name: str, *, has_weights: bool, device: str) -> None:
    if METHODS[name].solve is not learned and (has_weights or device != "cpu"):
        given = "weights" if has_weights else "device"
        raise DataError(f"{name} takes no {given}. Choose the method vandi or unet.")
