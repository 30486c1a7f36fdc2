"""Figure 5 and Table 2: NDI, VaNDI and the UNet of one orientation, on heads that neither saw.

VaNDI has its shipped weights. The first run trains the UNet in build/unet.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from matplotlib.figure import Figure

import waveqsm
from benchmarks.paper.comparators import inconsistency
from benchmarks.paper.drawing import draw_maps, print_table, save
from benchmarks.paper.lesions import with_lesions
from benchmarks.paper.plain import plain_ndi
from benchmarks.paper.subjects import ROOT, Subject, five_orientations, real_brain
from inversion.learned.model import Model
from inversion.methods import invert
from inversion.metrics import nrmse_percent, slope, ssim
from inversion.problem import FloatVolume, Problem, Settings
from waveqsm.model.progress import silent
from waveqsm.pipeline.models import load_model
from waveqsm.training.synthetic import synthetic_problem

UNET_HEADS, UNET_STEPS = 200, 1000
UNSEEN_SEED, UNSEEN_HEADS = 2027, 8  # training has the seed 0
NAMES = ("NDI", "VaNDI", "UNet")


def figure5() -> None:
    figure = Figure(figsize=(9, 12.5), layout="constrained")
    subjects = (_unseen(0), "Truth"), (five_orientations(), "Truth"), (real_brain(), "COSMOS, 12")
    for part, (subject, name) in zip(figure.subfigures(3), subjects, strict=True):
        draw_maps(part, subject, {**_maps(subject), name: subject.reference_ppm}, "ac")
    save(figure, "paper-figure5")


def table2() -> None:
    for title, subjects in (
        (f"Mean of {UNSEEN_HEADS} random heads", map(_unseen, range(UNSEEN_HEADS))),
        ("Simulated head", [five_orientations()]),
        ("Real brain", [real_brain()]),
    ):
        scores = [_scores(subject) for subject in subjects]
        rows = [
            [label, *(f"{mean:.3f}" for mean in np.mean([one[label] for one in scores], axis=0))]
            for label in scores[0]
        ]
        print_table([title, *NAMES], rows)


def lesions() -> None:
    brain, added = real_brain(), with_lesions(real_brain())
    maps, rows = {name: _solve(added.problem, name, {}) for name in ("NDI", "VaNDI")}, []
    for name, chi in maps.items():
        change = chi - _solve(brain.problem, name, {})
        strays = np.percentile(1000 * added.stray_ppm(change), (50, 99, 100))
        fractions = (f"{fraction:.0%}" for fraction in added.recovered(change).values())
        rows.append([name, *fractions, *(f"{ppb:.0f}" for ppb in strays)])
    print_table(["", *added.regions, "Elsewhere (ppb): median", "99%", "most"], rows)
    x, y, z = np.argwhere(added.regions["calcification"]).mean(axis=0).round().astype(int).tolist()
    subject = Subject(added.problem, brain.reference_ppm + added.added_ppm, (x, y, z))
    figure = Figure(figsize=(7, 5), layout="constrained")
    draw_maps(figure, subject, {**maps, "COSMOS + lesions": subject.reference_ppm}, "ac")
    save(figure, "lesions")


def _scores(subject: Subject) -> dict[str, list[float]]:
    references = {"the reference": subject.reference_ppm}
    if len(subject.problem.orientations) == 5:
        references["NDI of 5"] = _as_in_paper(subject.problem, "NDI")
    maps, mask = _maps(subject).values(), subject.problem.mask
    metrics = ("RMSE", nrmse_percent, 0.01), ("Slope", slope, 1), ("SSIM", ssim, 1)
    scores = {
        f"{label} against {name}": [
            factor * metric(chi - chi[mask].mean(), reference - reference[mask].mean(), mask)
            for chi in maps
        ]
        for label, metric, factor in metrics
        for name, reference in references.items()
    }
    return scores | {"Data consistency": [inconsistency(chi, subject.first(1)) for chi in maps]}


@cache
def _unseen(number: int) -> Subject:
    problem, truth = synthetic_problem(UNSEEN_SEED, number, orientations=5)
    x, y, z = (length // 2 for length in truth.shape)
    return Subject(problem, truth, (x, y, z))


@cache
def _maps(subject: Subject) -> dict[str, FloatVolume]:
    return {name: _as_in_paper(subject.first(1), name) for name in NAMES}


def _as_in_paper(problem: Problem, name: str) -> FloatVolume:
    """Return plain NDI's map, or a network's own."""
    return plain_ndi(problem) if name == "NDI" else _solve(problem, name, {"detail": 0})


def _solve(problem: Problem, name: str, settings: Settings) -> FloatVolume:
    method = name.lower()
    return invert(replace(problem, model=_model(method)), method, settings, silent).chi_ppm


@cache
def _model(method: str) -> Model | None:
    if method != "unet":
        return load_model(method, None, "cpu")
    folder = ROOT / "build" / "unet"
    done = waveqsm.train(synthetic=UNET_HEADS, network="unet", steps=UNET_STEPS, output=folder)
    return load_model(method, done.weights, "cpu")
