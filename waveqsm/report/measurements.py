"""The quantities that the checks judge."""

from itertools import combinations
from math import nan

import numpy as np

from recon.kspace import Complex
from recon.result import WaveFit
from waveqsm.model.results import ChiMap, OrientationResult
from waveqsm.model.volume import FloatVolume, Mask, Vector3, voxel_size_mm
from waveqsm.report import checks
from waveqsm.report.pictures import thinned
from waveqsm.report.verdicts import Measurements

ABRUPT_STEP = 0.5  # between neighbouring unit coil vectors: a turn of 29 degrees


def measure_position(position: OrientationResult) -> Measurements:
    measured = {}
    if diagnostics := position.imaged.diagnostics:
        if diagnostics.wave_fits:
            measured[checks.WAVE_FIT] = float(np.max([*map(unexplained, diagnostics.wave_fits)]))
        if len(diagnostics.coil_preview) > 1:
            measured[checks.CALIBRATION] = roughness(diagnostics.coil_preview)
    if field := position.field:
        brain_voxels = int(np.count_nonzero(field.brain_mask))
        measured[checks.BRAIN_VOLUME] = brain_voxels * np.prod(voxel_size_mm(field.affine)) / 1000
        measured[checks.COVERAGE] = np.count_nonzero(field.mask) / max(brain_voxels, 1)
        measured[checks.SIGN] = field.sign.evidence
    if position.pose:
        measured[checks.REGISTRATION] = position.pose.similarity
    return measured


def measure_map(mapped: ChiMap) -> Measurements:
    measured = {}
    if len(mapped.b0_directions) > 1:
        pairs = combinations(mapped.b0_directions, 2)
        measured[checks.HEAD_ANGLES] = max(angle_degrees(*pair) for pair in pairs)
    if len(mapped.costs) > 1:
        before, last = mapped.costs[-2:]
        measured[checks.CONVERGENCE] = abs(before - last) / (abs(last) or 1)
    values = _inner_values(mapped.chi_ppm, mapped.mask)
    sound = values.size and np.isfinite(mapped.chi_ppm.sum())
    measured[checks.SCALE] = float(values.std()) if sound else nan
    return measured


def unexplained(fit: WaveFit) -> float:
    """Return the residual, less its noise, as a share of the signal's amplitude."""
    excess = max(fit.residual_after**2 - fit.residual_expected**2, 0)
    return float(np.sqrt(excess / max(1 - fit.residual_expected**2, 1e-6)))


def roughness(maps: Complex) -> float:
    """Return the share of neighbours in (coils, x, y) whose coil vectors differ abruptly."""
    inside = np.linalg.norm(maps, axis=0) != 0
    down = np.linalg.norm(np.diff(maps, axis=1), axis=0)[inside[1:] & inside[:-1]]
    across = np.linalg.norm(np.diff(maps, axis=2), axis=0)[inside[:, 1:] & inside[:, :-1]]
    steps = np.concatenate([down, across])
    return float(np.mean(~(steps < ABRUPT_STEP))) if steps.size else nan


def angle_degrees(first: Vector3, second: Vector3) -> float:
    """Return the angle between two B0 axes. A dipole's field is the same for B0 and -B0."""
    return float(np.degrees(np.arccos(min(abs(np.dot(first, second)), 1))))


def _inner_values(chi_ppm: FloatVolume, mask: Mask) -> FloatVolume:
    """Return a sample of the map without its rim, where background is left over."""
    inner = sample = thinned(mask)
    for _ in range(2):
        shifted = (np.roll(inner, step, axis) for axis in range(3) for step in (-1, 1))
        inner = np.logical_and.reduce([inner, *shifted])
    return np.extract(inner if inner.any() else sample, thinned(chi_ppm))
