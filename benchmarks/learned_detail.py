"""VaNDI of one orientation, without and with the steps that restore detail.

python -m benchmarks.learned_detail
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchmarks.paper.drawing import print_table
from benchmarks.paper.subjects import Subject, five_orientations, real_brain
from inversion.methods import invert
from inversion.metrics import fine_texture, nrmse_percent, slope
from inversion.problem import Settings
from waveqsm.model.progress import silent
from waveqsm.pipeline.models import load_model
from waveqsm.training.synthetic import synthetic_problem

UNSEEN_SEED, UNSEEN_HEADS = 2027, 4  # neither training nor the choice of constants saw these


def scores(subject: Subject, settings: Settings) -> list[float]:
    problem = replace(subject.first(1), model=load_model("vandi", None, "cpu"))
    solution = invert(problem, "vandi", settings, silent)
    pair = solution.chi_ppm, subject.reference_ppm, problem.mask
    return [solution.settings["detail"], nrmse_percent(*pair), slope(*pair), fine_texture(*pair)]


def row(name: str, subjects: Sequence[Subject]) -> list[str]:
    without, default = (
        np.mean([scores(subject, settings) for subject in subjects], axis=0)
        for settings in ({"detail": 0.0}, dict[str, float]())
    )
    cells = ("{:.1f}%, {:.2f}, {:.2f}".format(*one[1:]) for one in (without, default))
    return [name, f"{default[0]:.2f}", *cells]


def main() -> None:
    random_heads = [
        Subject(*synthetic_problem(UNSEEN_SEED, number, orientations=3), view=(0, 0, 0))
        for number in range(UNSEEN_HEADS)
    ]
    rows = [
        row("Real brain", [real_brain()]),
        row("Simulated head", [five_orientations()]),
        row(f"Mean of {UNSEEN_HEADS} random heads", random_heads),
    ]
    print_table(["", "`detail`", "With `detail=0`", "Default"], rows)


if __name__ == "__main__":
    main()
