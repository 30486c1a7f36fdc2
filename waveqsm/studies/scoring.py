"""Score results against a simulation's truth folder, on the result's own grid.

Scores are taken 5 mm inside the true brain, so a voxel that our mask left out counts as an error.
"""

from pathlib import Path

import numpy as np

from inversion import metrics
from waveqsm.io.nifti import read_volume
from waveqsm.model.volume import FloatVolume, Mask, Volume, voxel_size_mm
from waveqsm.phase.grids import local_mean, resample
from waveqsm.phase.morphology import erode

MARGIN_MM = 5.0
PROFILE_MM = 12.0


def score_map(path: Path, truth: Path) -> tuple[float, float]:
    """Return a map's NRMSE in percent, and its slope."""
    found = _sample(path)
    chi, inside = _on_grid_of(found, truth / "chi.nii.gz"), _inside(found, truth)
    return metrics.nrmse_percent(found.data, chi, inside), metrics.slope(found.data, chi, inside)


def score_magnitude(path: Path, truth: Path) -> float:
    """Return a magnitude's error in percent, once a smooth receive profile is divided out."""
    found = _sample(path)
    true, inside = _on_grid_of(found, truth / "magnitude.nii.gz"), _inside(found, truth)
    ours, theirs = (
        local_mean(image, inside, voxel_size_mm(found.affine), PROFILE_MM)
        for image in (found.data, true)
    )
    error = (found.data * theirs / ours - true)[inside]
    return float(100 * np.linalg.norm(error) / np.linalg.norm(true[inside]))


def _sample(path: Path) -> Volume:
    """Take a voxel a millimetre of a finer image, unsmoothed: a fair sample, and far quicker."""
    found = read_volume(path)
    x, y, z = (max(1, int(1.01 / size)) for size in voxel_size_mm(found.affine))
    return Volume(found.data[::x, ::y, ::z], found.affine @ np.diag([x, y, z, 1]))


def _on_grid_of(found: Volume, path: Path) -> FloatVolume:
    true = read_volume(path)
    return resample(true.data, true.affine, found.data.shape, found.affine, order=1)


def _inside(found: Volume, truth: Path) -> Mask:
    brain = _on_grid_of(found, truth / "brain.nii.gz") > 0.5
    return erode(brain, voxel_size_mm(found.affine), MARGIN_MM)
