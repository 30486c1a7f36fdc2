"""Marks of a bad coil combination or of a filter, read from the wrapped phase on a coarse grid."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from waveqsm.model.symptoms import PhaseFaults
from waveqsm.model.volume import FloatVolume, Mask, Vector3, radians_per_ppm
from waveqsm.phase.grids import coarse_voxel_mm, coarsen, coarsening, smooth
from waveqsm.phase.morphology import erode
from waveqsm.phase.noise import Complex

GRID_MM = 2.5
RIM_MM = 6.0  # near air, the field itself winds the phase
CALM_RAD = 1.2  # where the mean step between voxels is larger, the phase is aliased or noise
BLUR_MM = 9.0
SHADING_MM = 20.0  # a field that varies over this length has 1 / length^2 as its Laplacian


def measure_faults(
    echoes: Complex, times_s: Sequence[float], b0_t: float, brain: Mask, voxel_mm: Vector3
) -> PhaseFaults:
    factors = coarsening(voxel_mm, GRID_MM)
    voxel_mm = coarse_voxel_mm(voxel_mm, factors)
    sampled = tuple(slice(None, None, factor) for factor in factors)
    seen = abs(echoes[:, *sampled][:, brain[sampled]])
    levels = seen[:, seen.all(axis=0)].sum(axis=1) + 1e-20
    echoes = np.array([coarsen(echo, factors) for echo in echoes])
    brain = coarsen(brain.astype(np.float32), factors) > 0.99
    deep = erode(np.pad(brain, 1), voxel_mm, RIM_MM)[1:-1, 1:-1, 1:-1]
    return PhaseFaults(
        echo_growth=float(np.max(levels[1:] / levels[:-1])) if len(levels) > 1 else None,
        fringe_line_mm=fringe_line_mm(echoes, deep, voxel_mm),
        echo_offset_ppm=echo_offset_ppm(echoes, times_s, b0_t, deep, voxel_mm),
        broad_phase_ppm=broad_phase_ppm(echoes[-1], times_s[-1], b0_t, deep, voxel_mm),
    )


def fringe_line_mm(echoes: Complex, deep: Mask, voxel_mm: Vector3) -> float:
    """Return the span of the first echo's longest singular line, unless the others share it.

    Noise and strong sources make small closed loops. A null of the combined coils makes a line
    that crosses the head. If it lies still from echo to echo, it cancels.
    """
    singular = singularities(echoes[0]) & deep & (mean_step(echoes[0]) < CALM_RAD)
    labels, count = ndimage.label(singular, np.ones((3, 3, 3)))
    if not count:
        return 0.0
    sides = [[side.stop - side.start for side in box] for box in ndimage.find_objects(labels)]
    spans_mm = np.linalg.norm(np.multiply(sides, voxel_mm), axis=1)
    if len(echoes) > 1:
        shared = ndimage.mean(singularities(echoes[-1]), labels, np.arange(1, count + 1))
        spans_mm *= shared < 0.5
    return float(spans_mm.max())


def singularities(echo: Complex) -> Mask:
    """Return the voxels at the corner of a square round which the phase winds once."""
    steps = [_step(echo, axis) for axis in range(3)]
    found = np.zeros(echo.shape, bool)
    for a, b in ((0, 1), (0, 2), (1, 2)):
        winding = steps[a] + np.roll(steps[b], -1, a) - np.roll(steps[a], -1, b) - steps[b]
        found |= abs(winding) > np.pi
    return found


def mean_step(echo: Complex) -> FloatVolume:
    steepest = np.max([abs(_step(echo, axis)) for axis in range(3)], axis=0)
    return np.asarray(ndimage.uniform_filter(steepest, 7))


def echo_offset_ppm(
    echoes: Complex, times_s: Sequence[float], b0_t: float, deep: Mask, voxel_mm: Vector3
) -> float | None:
    """Return the error in the field that the echoes' smooth departures from a line imply.

    They are taken on the phase's Laplacian, which needs no unwrapping and is blind to what
    background removal takes out anyway, such as the planes of a bipolar readout.
    """
    if len(echoes) < 3:
        return None
    calm = deep & (mean_step(echoes[-1]) < CALM_RAD)
    if not calm.any():
        return None
    times = np.array(times_s) - np.mean(times_s)
    bends = np.array([_laplacian(echo, voxel_mm) for echo in echoes])
    bends -= bends.mean(axis=0)
    bends -= np.multiply.outer(times / (times @ times), np.tensordot(times, bends, 1))
    share = smooth(calm.astype(np.float32), voxel_mm, BLUR_MM)
    inside = share > 0.8 * share.max()
    blurred = [smooth(bend * calm, voxel_mm, BLUR_MM)[inside] / share[inside] for bend in bends]
    scatter = np.median(np.sqrt(np.square(blurred).sum(axis=0) / (len(times) - 2)))
    return float(scatter * SHADING_MM**2 / radians_per_ppm(b0_t, np.sqrt(times @ times)))


def broad_phase_ppm(
    echo: Complex, time_s: float, b0_t: float, deep: Mask, voxel_mm: Vector3
) -> float | None:
    """Return the typical departure of the blurred phase from its mean. A filter leaves none."""
    if np.count_nonzero(deep) * np.prod(voxel_mm) < (6 * BLUR_MM) ** 3:
        return None
    blurred = smooth(echo * deep, voxel_mm, BLUR_MM)[deep]
    departure = np.median(abs(np.angle(blurred * blurred.sum().conj())))
    return float(departure / radians_per_ppm(b0_t, time_s))


def _step(echo: Complex, axis: int) -> FloatVolume:
    return np.asarray(np.angle(np.roll(echo, -1, axis) * echo.conj()))


def _laplacian(echo: Complex, voxel_mm: Vector3) -> FloatVolume:
    total = np.zeros(echo.shape, np.float32)
    for axis, size_mm in enumerate(voxel_mm):
        step = _step(echo, axis)
        total += (step - np.roll(step, 1, axis)) / np.float32(size_mm**2)
    return total
