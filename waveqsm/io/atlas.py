"""A user's atlas: a label image in MNI space, and the table of names beside it."""

from pathlib import Path

import numpy as np

from waveqsm.io.label_names import names_beside
from waveqsm.io.nifti import read_stored
from waveqsm.model.atlas import Atlas
from waveqsm.model.errors import InputError


def read_atlas(path: Path) -> Atlas:
    stored = read_stored(path)
    if any("no orientation" in warning for warning in stored.warnings):
        raise InputError(
            f"{path} states no orientation, so its left and right are unknown. "
            "Give an atlas with an sform or a qform in MNI space."
        )
    values = stored.values
    if (stored.slope, stored.intercept) != (1, 0) or values.dtype.kind == "f":
        values = np.nan_to_num(values * stored.slope + stored.intercept)
    if values.ndim > 3 or abs(values - np.rint(values)).max() > 0.01 or values.max() >= 2**31:
        raise InputError(
            f"{path} is not one volume of whole numbers. Give an atlas with one number a region: "
            "of a probabilistic atlas, its maximum-probability image."
        )
    labels = np.rint(values.astype(np.float64)).astype(np.int32)
    present = set(np.unique(labels).tolist()) - {0}
    if not present:
        raise InputError(f"{path} holds no labels. Give an atlas with one number a region.")
    return Atlas(labels, stored.affine, names_beside(path, present))
