"""Score a susceptibility map against a reference."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from inversion import metrics
from inversion.grid import bounding_box
from waveqsm.io.matching import read_mask_like, read_single, read_single_like
from waveqsm.model.errors import InputError
from waveqsm.model.volume import FloatVolume, Mask


@dataclass(frozen=True)
class Scores:
    """Inside the mask. A perfect map scores 0 for the two errors and 1 for the rest."""

    nrmse_percent: float
    slope: float
    hfen: float  # percent
    ssim: float
    xsim: float


def compare(map: str | Path, reference: str | Path, *, mask: str | Path) -> Scores:
    """Score `map` against `reference`: NIfTI files in ppm, on one grid in any storage order."""
    map, reference = Path(map), Path(reference)
    target, _ = read_single(reference)
    inside = read_mask_like(Path(mask), target, reference)
    box = bounding_box(inside, margin=metrics.REACH_VOXELS)
    inside = inside[box]
    chi = _finite(read_single_like(map, target, reference)[box], inside, map)
    truth = _finite(target.data[box], inside, reference)
    if np.ptp(truth[inside]) == 0:
        raise InputError(
            f"{reference} is constant inside the mask, so no error can be taken relative to it. "
            "Check the order of the files."
        )
    return Scores(
        nrmse_percent=metrics.nrmse_percent(chi, truth, inside),
        slope=metrics.slope(chi, truth, inside),
        hfen=metrics.hfen(chi, truth, inside),
        ssim=metrics.ssim(chi, truth, inside),
        xsim=metrics.xsim(chi, truth, inside),
    )


def _finite(volume: FloatVolume, mask: Mask, path: Path) -> FloatVolume:
    if count := np.count_nonzero(mask & ~np.isfinite(volume)):
        raise InputError(
            f"{path} is NaN or infinite in {count} voxels of the mask. "
            "Fill them, or give a mask that leaves them out."
        )
    return volume
