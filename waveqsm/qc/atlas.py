"""Checks of the MNI template's registration to a subject, and of the labels that it carried."""

import re
from math import inf

import numpy as np

from waveqsm.model.atlas import Atlas, Warp
from waveqsm.qc.verdicts import check

_ADVICE = "so look at the atlas's overlay before using the regional values."
_SIDES = {"l": -1, "lh": -1, "left": -1, "r": 1, "rh": 1, "right": 1}


@check(
    "Atlas match",
    "correlation with the MNI template",
    "{:.2f}",
    good=(0.3, inf),
    usable=(0.22, inf),
    advice=f"The image's axes may be mislabelled, or the anatomy unusual, {_ADVICE}",
)
def template_correlation(warp: Warp) -> float:
    return warp.similarity


@check(
    "Atlas outline",
    "overlap of the brain with the MNI template's",
    "{:.2f}",
    good=(0.9, inf),
    usable=(0.8, inf),
    advice=f"The brain mask may be wrong, {_ADVICE}",
)
def template_overlap(warp: Warp) -> float:
    return warp.overlap


@check(
    "Atlas stretch",
    "the template's longest stretch over its shortest",
    "{:.2f}",
    good=(-inf, 1.35),
    usable=(-inf, 1.6),
    advice=f"The scan may cover too little of the brain, {_ADVICE}",
)
def template_stretch(warp: Warp) -> float:
    return float(np.linalg.cond(warp.matrix[:3, :3]))


CHECKS = (template_correlation, template_overlap, template_stretch)


def atlas_warnings(atlas: Atlas) -> tuple[str, ...]:
    """Say if the names put left and right on the other side than the atlas's affine does."""
    from scipy import ndimage

    sides = {
        label: _SIDES[word]
        for label, name in atlas.names.items()
        for word in re.split(r"[^a-z]+", name.lower())
        if word in _SIDES
    }
    if not sides:
        return ()
    centres = ndimage.center_of_mass(atlas.labels != 0, atlas.labels, list(sides))
    x_mm = np.array(centres) @ atlas.affine[0, :3] + atlas.affine[0, 3]
    if (wrong := int((x_mm * list(sides.values()) < 0).sum())) <= len(sides) / 2:
        return ()
    return (
        f"The atlas names {wrong} of {len(sides)} regions for the side on which they do not lie. "
        "Its image is mirrored or its names are swapped: correct it before comparing sides.",
    )
