"""Figure 1: without a Tikhonov term, gradient descent fits the noise unless stopped early."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper.drawing import print_table, save
from benchmarks.paper.plain import plain_ndi
from benchmarks.paper.subjects import five_orientations, real_brain
from inversion.data_term import data_terms
from inversion.fourier import to_values
from inversion.gradient_descent import gradient_steps
from inversion.grid import MaskGrid, unmask
from inversion.metrics import nrmse_percent
from inversion.problem import FloatVolume, Problem

# The paper's lambda, and the damping that it amounts to on the real brain.
DAMPINGS = {"0": 0.0, "0.1%": 0.015, "1%": 0.15}
COLOURS = ("tab:blue", "tab:red", "tab:orange")
# On the real brain, 110 of our steps go as far as the paper's 400.
SCORED_STEPS = np.unique(np.geomspace(1, 110, 18).round().astype(int)).tolist()


def figure1() -> None:
    head, brain = five_orientations(), real_brain()
    five = plain_ndi(head.problem)
    panels = {f"Simulated, {count} of 5": (head.first(count), five) for count in (1, 2, 3, 4)}
    panels["Real brain, 1"] = brain.problem, brain.reference_ppm
    figure, rows = Figure(figsize=(13, 3.2), layout="constrained"), []
    for axes, (name, (problem, reference)) in zip(
        figure.subplots(1, len(panels), sharey=True), panels.items(), strict=True
    ):
        curves = [_errors(problem, reference, damping) for damping in DAMPINGS.values()]
        for label, colour, errors in zip(DAMPINGS, COLOURS, curves, strict=True):
            axes.semilogx(SCORED_STEPS, errors, color=colour, label=f"λ = {label}")
        default = nrmse_percent(plain_ndi(problem), reference, problem.mask)
        best = SCORED_STEPS[int(np.argmin(curves[0]))]
        axes.axvline(best, color=COLOURS[0], linestyle="--", linewidth=1)
        axes.axhline(default, color="black", linestyle=":", label="Estimated λ")
        axes.set(title=name, xlabel="Gradient steps", ylim=(0, 120))
        ends = [f"{error:.1f}" for error in (*(errors[-1] for errors in curves), default)]
        rows.append([name, f"{min(curves[0]):.1f} at step {best}", *ends])
    figure.axes[0].set_ylabel("NRMSE (%)")
    figure.axes[0].legend(loc="lower left", fontsize=8)
    head_row = [
        "Orientations",
        "λ = 0, best",
        *(f"λ = {label}" for label in DAMPINGS),
        "Estimated λ",
    ]
    print_table(head_row, rows)
    save(figure, "paper-figure1")


def _errors(problem: Problem, reference: FloatVolume, damping: float) -> list[float]:
    grid = MaskGrid.around(problem.mask, problem.voxel_size_mm)
    chi = np.zeros(grid.half_shape, np.complex64)
    steps = gradient_steps(grid, data_terms(problem, grid), damping, chi)
    errors, costs = [], [np.inf, next(steps)]
    for step in SCORED_STEPS:
        while len(costs) <= step and costs[-2] - costs[-1] > 1e-5 * costs[-1]:  # until it settles
            costs.append(next(steps))
        chi_ppm = unmask(to_values(grid, chi), problem.mask)
        errors.append(nrmse_percent(chi_ppm, reference, problem.mask))
    return errors
