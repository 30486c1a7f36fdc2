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
    good=(900, 2000),
    advice="A thin slab, a child or a phantom may be smaller. Otherwise look at the mask's "
    "outline, and give a mask of your own if it takes in scalp or neck.",
)
def brain_volume_ml(field: TissueField) -> float:
    voxel_ml = abs(np.linalg.det(field.affine[:3, :3])) / 1000
    return float(np.count_nonzero(field.brain_mask) * voxel_ml)


@check(
    "Coverage",
    "fraction of the brain where the field is known",
    "{:.0%}",
    good=(0.7, inf),
    usable=(0.3, inf),
    advice="Much of the phase was too noisy or too steep to use. Look at the masks and the phase.",
)
def coverage(field: TissueField) -> float:
    return int(np.count_nonzero(field.mask)) / max(int(np.count_nonzero(field.brain_mask)), 1)


@check(
    "Sign",
    "susceptibility of the darkest voxels",
    "{:+z.2f} SD",
    good=(-CLEAR_SIGN / 2, inf),
    usable=(-CLEAR_SIGN, inf),
    advice="Veins and deep nuclei must be bright. If they are dark, change flip_sign in the "
    "protocol's [phase] table. If B0 did not lie along the affine's z, give --b0-dir instead.",
)
def sign_evidence(field: TissueField) -> float:
    return field.sign.evidence


@check(
    "Distortion",
    "largest displacement along the readout",
    "{:.1f} mm",
    good=(-inf, 10),
    advice="Signal that has piled up this far cannot be put back. Look at the brain near the "
    "sinuses; a better shim or a higher bandwidth would help.",
)
def displacement_mm(field: TissueField) -> float | None:
    found = field.distortion
    return found.largest_mm if found and (found.is_undone or found.pile_up > MIN_PILE_UP) else None


CHECKS = (brain_volume_ml, coverage, displacement_mm, sign_evidence)
