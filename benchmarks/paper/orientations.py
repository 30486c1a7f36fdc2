"""Figures 2 and 6: NDI against COSMOS, by the number of head orientations."""

from matplotlib.figure import Figure

from benchmarks.paper.drawing import draw_maps, print_table, save, score
from benchmarks.paper.plain import plain_ndi
from benchmarks.paper.subjects import Subject, five_orientations, shallow_rotations
from inversion.direct import COSMOS_THRESHOLD
from inversion.methods import invert
from inversion.problem import FloatVolume, Problem
from waveqsm.model.progress import silent
from waveqsm.simulate.anatomy import LABELS

NUCLEI = (
    "caudate",
    "putamen",
    "globus pallidus",
    "thalamus",
    "red nucleus",
    "substantia nigra",
    "dentate nucleus",
)


def figure2() -> None:
    head, counts = five_orientations(), range(1, 6)
    ndi = {f"NDI, {count}": plain_ndi(head.first(count)) for count in counts}
    cosmos = {f"COSMOS, {count}": _cosmos(head.first(count)) for count in counts}
    rows = zip(counts, ndi.values(), cosmos.values(), strict=True)
    print_table(
        ["Orientations", "NDI", "COSMOS"],
        ([str(count), score(ours, head), score(theirs, head)] for count, ours, theirs in rows),
    )
    print_table(
        ["Nucleus", "True (ppm)", "NDI, 1", "NDI, 5", "COSMOS, 5"],
        (
            _nucleus(head, name, ndi["NDI, 1"], ndi["NDI, 5"], cosmos["COSMOS, 5"])
            for name in NUCLEI
        ),
    )
    figure = Figure(figsize=(10, 9), layout="constrained")
    for half, maps in zip(figure.subfigures(2), (ndi, cosmos), strict=True):
        draw_maps(half, head, maps, "ac")
    save(figure, "paper-figure2")


def figure6() -> None:
    head = shallow_rotations()
    maps = {"COSMOS, 3": _cosmos(head.problem)}
    maps |= {f"NDI, {count}": plain_ndi(head.first(count)) for count in (1, 2, 3)}
    print_table(list(maps), [[score(chi, head) for chi in maps.values()]])
    figure = Figure(figsize=(12, 5.6), layout="constrained")
    draw_maps(figure, head, {**maps, "Truth": head.reference_ppm}, "ac")
    save(figure, "paper-figure6")


def _cosmos(problem: Problem) -> FloatVolume:
    """The method `cosmos` refuses one orientation, but `tkd` is the same formula."""
    return invert(problem, "tkd", {"threshold": COSMOS_THRESHOLD}, silent).chi_ppm


def _nucleus(head: Subject, name: str, *maps: FloatVolume) -> list[str]:
    """Return a nucleus's mean relative to the whole brain's, and each map's error in it."""
    inside, mask = head.labels == LABELS[name], head.problem.mask
    true, *found = (chi[inside].mean() - chi[mask].mean() for chi in (head.reference_ppm, *maps))
    return [name, f"{true:.3f}", *(f"{mean / true - 1:+.0%}" for mean in found)]
