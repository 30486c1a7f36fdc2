"""Checks of one orientation's tissue field."""

from math import inf

import numpy as np

from waveqsm.model.readout import MIN_PILE_UP
from waveqsm.model.volume import CLEAR_SIGN, TissueField
from waveqsm.qc.verdicts import check


@check(
    "Brain mask",
    "volume",
    "{:.0f} mL",
    good=(-inf, 2200),
    advice="Unless this is a large phantom, the mask takes in scalp, neck or noisy air, so look at "
    "its outline and give a mask of your own.",
)
def brain_volume_ml(field: TissueField) -> float:
    voxel_ml = abs(np.linalg.det(field.affine[:3, :3])) / 1000
    return float(np.count_nonzero(field.brain_mask) * voxel_ml)


@check(
    "Coverage",
    "fraction of the brain where the field is known",
    "{:.0%}",
    good=(0.7, inf),
    usable=(0.45, inf),
    advice="Much of the phase is too noisy or steep to use, so look at the masks and the phase.",
)
def coverage(field: TissueField) -> float:
    return int(np.count_nonzero(field.mask)) / max(int(np.count_nonzero(field.brain_mask)), 1)


@check(
    "Sign",
    "susceptibility of the darkest voxels",
    "{:+z.2f} SD",
    good=(-CLEAR_SIGN / 2, inf),
    usable=(-CLEAR_SIGN, inf),
    advice="Veins and deep nuclei are dark, so the phase has the other sign: change flip_sign in "
    "the protocol's [phase] table.",
)
def sign_evidence(field: TissueField) -> float:
    return field.sign.evidence


@check(
    "Distortion",
    "largest displacement along the readout",
    "{:.1f} mm",
    good=(-inf, 10),
    advice="Signal that has piled up this far cannot be put back, so distrust the brain near the "
    "sinuses, and scan with a better shim or a higher bandwidth.",
)
def displacement_mm(field: TissueField) -> float | None:
    found = field.distortion
    return found.largest_mm if found and (found.is_undone or found.pile_up > MIN_PILE_UP) else None


CHECKS = (brain_volume_ml, coverage, displacement_mm, sign_evidence)
