"""Image scans: six anatomies under six protocols, and each fault on two of them a half."""

from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage

from benchmarks.paper.subjects import DATA
from benchmarks.verdicts.cases import SOUND, Case, Imaged
from inversion.grid import bounding_box
from tests.waveqsm.phase import spoiled
from tests.waveqsm.qc import faults, subjects
from waveqsm.io.nifti import read_volume
from waveqsm.model.results import ImageResult

ANATOMIES = ("adult", "cosmos", "bleed", "child", "slab", "phantom")
PROTOCOLS = {  # tesla, and echo times in ms
    "3T-4": (3.0, (5, 11, 17, 23)),
    "3T-6": (3.0, (4, 9, 14, 19, 24, 29)),
    "3T-2": (3.0, (7, 20)),
    "3T-1": (3.0, (20,)),
    "7T-3": (7.0, (4, 8, 12)),
    "1.5T-4": (1.5, (8, 20, 32, 44)),
}
GRIDS = (  # for each half: voxel size, tilt of the slab, turn of the head
    (((3, 3, 3), (0, 0, 0), (0, 0, 0)), ((2.7, 2.7, 4), (-14, 0, 0), (-6, 4, 0))),
    (((3, 3, 3), (0, 9, 0), (8, 0, 10)), ((2.8, 2.8, 3.8), (22, 0, 5), (12, -5, 0))),
)


def blank_phase(scan: spoiled.Scan, fraction: float, seed: int) -> spoiled.Scan:
    rows = np.indices(scan.brain.shape)[1]
    return spoiled.blank_phase(scan, rows < np.quantile(rows[scan.brain], fraction))


FAULTS: dict[str, tuple[Callable[..., Any], tuple[float, ...]]] = {
    "noise": (faults.noise, (20, 10, 6, 4, 2.5)),
    "echo offsets": (faults.echo_offsets, (0.15, 0.4, 0.8, 1.5)),
    "bowl in the last echo": (faults.bowl_in_last_echo, (0.7, 2.5)),
    "fringe line": (faults.fringe_line, (0, 1, 3, 6)),
    "hidden tilt": (faults.hidden_tilt, (5, 12, 20, 35, 90)),
    "wrong slice thickness": (faults.wrong_slice_thickness, (0.5, 2)),
    "negated": (faults.negated, (1,)),
    "wrong field strength": (faults.wrong_field_strength, (3 / 7, 7 / 3)),
    "wrong echo times": (faults.wrong_echo_times, (0.1, 0.6, 1.5, 10)),
    "wrong phase unit": (faults.wrong_phase_unit, (0.5, 0.8)),
    "swapped echoes": (faults.swapped_echoes, (1,)),
    "high-pass filter": (faults.high_pass, (4, 10)),
    "ghosts": (faults.ghosts, (0.1, 0.25, 0.5, 1)),
    "nod": (faults.nod, (2, 6)),
    "fold-over": (faults.fold_over, (0.1, 0.3, 0.6)),
    "spike": (faults.spike, (0.1, 0.4)),
    "lone bad voxels": (spoiled.lone_bad_voxels, (0.002, 0.05)),
    "slice offsets": (spoiled.slice_offsets, (0.3, 3)),
    "blank phase": (blank_phase, (0.15, 0.5)),
}
NEEDS_ECHOES = ("swapped echoes",)
REPEATS = 2


@cache
def head_of(anatomy: str, half: int, grid: int) -> Any:
    head = subjects.adult(*GRIDS[half][grid])
    if anatomy == "bleed":
        return subjects.with_bleed(head, radius_mm=(14, 11)[half], chi_ppm=(0.8, 1.2)[half])
    if anatomy == "phantom":
        return subjects.gel_phantom(head)
    if anatomy == "cosmos":  # a real brain's sources, stretched to fill the simulated one
        real = read_volume(DATA / "challenge2016" / "chi_cosmos.nii.gz").data[:, ::-1]
        real, box = real[bounding_box(real != 0)], bounding_box(head.tissues.brain)
        chi = np.zeros_like(head.tissue_ppm)
        zoom = np.divide(chi[box].shape, real.shape)
        chi[box] = ndimage.zoom(ndimage.gaussian_filter(real, 0.3 / zoom), zoom, order=1)
        return subjects.with_susceptibility(head, chi)
    return head


@lru_cache(1)
def sound(anatomy: str, protocol: str, half: int, seed: int) -> spoiled.Scan:
    random, (tesla, times_ms) = np.random.default_rng(seed), PROTOCOLS[protocol]
    head = head_of(anatomy, half, int(random.integers(2)))
    snr, bias = random.uniform(40, 100), random.uniform(-0.6, 0.6)
    scan = subjects.scanned(head, times_ms, tesla, snr, bias, seed)
    shape = {"child": subjects.child, "slab": subjects.slab}.get(anatomy)
    return shape(scan) if shape else scan


def imaged(twin: tuple[str, str, int, int], fault: str, strength: float, seed: int) -> Imaged:
    scan = sound(*twin)
    if fault != SOUND:
        scan = FAULTS[fault][0](scan, strength, seed=seed)
    return Imaged(ImageResult(scan.image, None, ()), scan.chi_ppm, scan.inner)


def cases(half: int) -> Iterator[Case]:
    random = np.random.default_rng(half)
    twins = [(*pair, half, 1000 * half + n) for n, pair in enumerate(product(ANATOMIES, PROTOCOLS))]
    dealt: dict[Any, list[tuple[str, float]]] = {twin: [(SOUND, 0)] for twin in twins}
    for fault, (_, strengths) in FAULTS.items():
        fit = [t for t in twins if fault not in NEEDS_ECHOES or len(PROTOCOLS[t[1]][1]) > 1]
        for strength in strengths:
            for index in random.choice(len(fit), REPEATS, replace=False):
                dealt[fit[index]].append((fault, strength))
    for twin, its in dealt.items():
        for fault, strength in its:
            make = partial(imaged, twin, fault, strength, int(random.integers(10**6)))
            yield Case("images {} {} {} {}".format(*twin), fault, strength, make)
