"""The plot of a training run's losses."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from waveqsm.io.atomic import replacing


class Loss(NamedTuple):
    step: int
    training: float  # the mean since the checkpoint before
    held_out: float  # on the same patches each time


def write_loss_plot(path: Path, losses: Sequence[Loss]) -> None:
    steps, training, held_out = zip(*losses, strict=True)
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(steps, training, ".-", label="training subjects")
    axes.plot(steps, held_out, ".-", label="held-out subjects")
    axes.set(xlabel="step", ylabel="loss")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=130)
