"""What the phantom's head is made of, and where. RAS in mm, from the middle of the brain.

Sizes and tissue values are round figures of the right order, and no subject's.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from waveqsm.model.volume import Vector3
from waveqsm.simulate.shapes import Ellipsoid, Rod, Solid


class Tissue(NamedTuple):
    chi_ppm: float  # relative to water
    magnitude: float  # at TE = 0
    r2star_per_s: float  # at 3 T


class Structure(NamedTuple):
    name: str
    tissue: Tissue
    solids: tuple[Solid, ...]


AIR_PPM, BONE_PPM = 9.4, -2.0
FAT_PPM = -3.4  # its chemical shift from water

SCALP = Tissue(0, 0.8, 35)
BONE = Tissue(0, 0.04, 150)
FLUID = Tissue(0, 0.52, 5)
CORTEX = Tissue(0.02, 0.86, 16)
WHITE_MATTER = Tissue(-0.022, 0.86, 20)
TRACT = Tissue(-0.05, 0.86, 23)
BLOOD = Tissue(0.3, 0.84, 45)


def both_sides(*right: Solid) -> tuple[Solid, ...]:
    return (*right, *(solid.mirrored() for solid in right))


def tube(radius: float, *path: Vector3) -> tuple[Rod, ...]:
    return tuple(Rod(start, end, radius) for start, end in pairwise(path))


def medullary_veins() -> tuple[Rod, ...]:
    """Return the fine veins that fan out from the ventricles, differently on each side."""
    random = np.random.default_rng(3)
    rods: list[Rod] = []
    for side in (-1, 1):
        for y in np.linspace(-30, 26, 7).tolist():
            ahead, up, bend = random.uniform((-4, -3, -2), (4, 14, 2)).tolist()
            middle = (side * 26.0, 1.15 * y + ahead / 2 + bend, 24 + up / 2)
            rods += tube(0.45, (side * 14, y, 22), middle, (side * 39, 1.3 * y + ahead, 25 + up))
    return tuple(rods)


CEREBRUM = Ellipsoid((0, 0, 10), (63, 79, 55))
TEMPORAL_LOBE = Ellipsoid((40, 2, -22), (21, 38, 21), 8)
CEREBELLUM = Ellipsoid((0, -43, -37), (46, 28, 22))
BRAIN_STEM = Rod((0, -12, -20), (0, -20, -56), 11)
FACE = Ellipsoid((0, 34, -52), (58, 58, 62))
NECK = Rod((0, -14, -60), (0, -18, -400), 54)
EYE = Ellipsoid((31, 70, -38), (11, 11, 11))
SINUSES = (
    Ellipsoid((0, 27, -46), (13, 13, 9)),  # sphenoid
    Ellipsoid((1, 57, -48), (9, 22, 15)),  # ethmoid and nose
    Ellipsoid((3, 77, -17), (14, 5, 8)),  # frontal
    *both_sides(Ellipsoid((27, 54, -66), (12, 15, 13)), Ellipsoid((56, -16, -51), (8, 9, 8))),
)

# Drawn in order, each over those before it. The labelled ones come last.
UNLABELLED = (
    Structure(
        "tracts",
        TRACT,
        both_sides(
            *tube(4, (17, 24, 4), (11, 7, 4), (24, -16, 4)),  # internal capsule
            *tube(3.5, (30, -22, 0), (34, -42, 1), (24, -60, 2)),  # optic radiation
            *tube(4.5, (0, 29, 10), (8, 31, 10), (17, 42, 10)),  # genu
            *tube(5, (0, -31, 13), (9, -34, 13), (18, -46, 14)),  # splenium
            *tube(4, (22, -8, 10), (23, -10, 40)),  # corticospinal tract
        ),
    ),
    Structure(
        "ventricles",
        FLUID,
        (
            *both_sides(*tube(3.6, (8, 23, 7), (5, 12, 14), (8, -8, 20), (19, -28, 14))),
            *tube(4, (19, -28, 14), (24, -35, 5), (22, -46, 2)),
            *tube(4.8, (-19, -28, 14), (-24, -35, 5), (-21, -52, 2)),
            Ellipsoid((0, -6, 0), (1.8, 12, 7)),
            Ellipsoid((0, -30, -36), (5, 4, 8)),
        ),
    ),
)
LABELLED = (
    Structure(
        "caudate",
        Tissue(0.06, 0.88, 24),
        both_sides(Ellipsoid((13, 18, 7), (4.5, 8, 8), -10), Rod((14, 13, 13), (16, -8, 20), 3)),
    ),
    Structure(
        "putamen", Tissue(0.07, 0.88, 27), both_sides(Ellipsoid((26, 5, 2), (5.5, 16, 10), 14))
    ),
    Structure(
        "globus pallidus",
        Tissue(0.16, 0.9, 38),
        both_sides(Ellipsoid((19.5, 1, 0), (3.8, 10, 6.5), 24)),
    ),
    Structure(
        "thalamus", Tissue(0.02, 0.86, 21), both_sides(Ellipsoid((11, -14, 5), (8, 13, 8), 18))
    ),
    Structure(
        "red nucleus", Tissue(0.11, 0.9, 32), both_sides(Ellipsoid((5, -16, -11), (3.4, 3.6, 4)))
    ),
    Structure(
        "substantia nigra",
        Tissue(0.14, 0.9, 36),
        both_sides(Ellipsoid((10, -10, -15), (2.6, 7, 4.5), 35)),
    ),
    Structure(
        "dentate nucleus",
        Tissue(0.1, 0.88, 30),
        both_sides(Ellipsoid((15, -44, -37), (5, 8, 5), -15)),
    ),
    Structure("bleed", Tissue(0.45, 0.88, 55), (Ellipsoid((-27, 38, 5), (4, 4.8, 4), 30),)),  # left
    Structure(
        "calcification", Tissue(-0.35, 0.7, 45), (Ellipsoid((38, -30, 5), (3, 3, 3)),)
    ),  # right
    Structure(
        "veins",
        BLOOD,
        (
            *both_sides(*tube(0.9, (14, 8, 15), (3, 3, 10), (2, -12, 13), (1, -27, 5))),
            *both_sides(*tube(0.8, (17, 2, -12), (20, -16, -9), (11, -27, -3), (1, -29, 4))),
            *tube(1.6, (0, -27, 5), (0, -38, 4), (1, -55, -5), (3, -70, -11)),  # straight sinus
            *tube(0.9, (57, 8, 8), (53, 2, 32), (38, -4, 50), (16, -9, 60)),
            *tube(0.9, (-56, -18, 12), (-49, -22, 36), (-32, -25, 52), (-10, -27, 59)),
            *medullary_veins(),
        ),
    ),
)

LABELS = {structure.name: number for number, structure in enumerate(LABELLED, start=1)}
