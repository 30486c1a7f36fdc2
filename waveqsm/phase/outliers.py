"""Phase that is no measurement: blanked regions, and lone voxels that contradict the rest."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from waveqsm.model.volume import FloatVolume, Mask
from waveqsm.phase.noise import MAD_TO_SD, Complex, Voxels, sample, strides, thermal_noise

BLOCK = 2**16  # voxels: small enough to stay in cache
SMALLEST_OUTLIER_RAD = 0.3
OUTLIER_SD = 5.0
SAME_PHASE_RAD = 1e-6
BLANK_FRACTION = 0.002  # noise leaves fewer voxels than this with the phase of four neighbours
# One of each opposite pair of a voxel's 26 neighbours.
DIRECTIONS = np.array([step for step in product((-1, 0, 1), repeat=3) if step > (0, 0, 0)])


def drop_blank_phase(echoes: Complex, mask: Mask) -> None:
    """Zero the voxels in which a constant stands for the phase, as where it has been masked."""
    voxels = sample(mask)
    around = voxels[:, None] + np.outer([-1, 1], strides(mask.shape)[:2]).ravel()
    for echo in echoes:
        flat = echo.ravel()
        turns = flat[around] * flat[voxels, None].conj()
        is_level = (abs(turns.imag) < SAME_PHASE_RAD * turns.real).all(axis=1)
        if BLANK_FRACTION * voxels.size < is_level.sum():
            level = flat[voxels[is_level]] / abs(flat[voxels[is_level]])
            turn = echo * level[np.argsort(level.real)[len(level) // 2]].conj()
            blank = abs(turn.imag) < SAME_PHASE_RAD * turn.real
            # Without noise, a level phase is the true one.
            if (mask & ~blank).any() and thermal_noise(echo, mask & ~blank) > 1e-3:
                echo[blank] = 0


def mend_outliers(echoes: Complex, times_s: Sequence[float], mask: Mask) -> None:
    """Give each lone outlier the phase of its neighbours, and their magnitude if it has none.

    No susceptibility shifts the phase of one voxel and leaves those around it in agreement. Even
    so, a departure that grows with echo time as a frequency does is left alone.
    """
    for index, echo in enumerate(echoes):
        limit = max(OUTLIER_SD * thermal_noise(echo, mask), SMALLEST_OUTLIER_RAD)
        voxels, flat = suspects(echo, mask, min(limit, np.pi / 2)), echo.ravel()
        expected, scatter = from_neighbours(echo, voxels)
        departure = np.angle(flat[voxels] * expected.conj())
        is_empty = flat[voxels] == 0
        is_lone = is_empty | (abs(departure) > OUTLIER_SD * scatter)
        voxels, expected, departure, is_empty = (
            values[is_lone] for values in (voxels, expected, departure, is_empty)
        )
        rates = [
            np.angle(other.ravel()[voxels] * from_neighbours(other, voxels)[0].conj()) / time_s
            for other, time_s in zip(echoes, times_s, strict=True)
            if time_s != times_s[index]
        ]
        explained = np.median(rates, axis=0) * times_s[index] if rates else 0
        is_wrong = abs(np.angle(np.exp(1j * (departure - explained)))) > abs(departure) / 2
        flat[voxels] *= np.exp(-1j * departure * is_wrong)
        flat[voxels[is_empty]] = expected[is_empty]


def suspects(echo: Complex, mask: Mask, limit_rad: float) -> Voxels:
    """Return the voxels that are empty, or this far out of phase with their six neighbours."""
    flat, steps = echo.ravel(), strides(echo.shape)
    found, reach = np.zeros(flat.size, bool), int(steps.sum())
    for start in range(reach, flat.size - reach, BLOCK):
        stop = min(start + BLOCK, flat.size - reach)
        around = np.zeros(stop - start, np.complex64)
        for step in (*steps, *-steps):
            around += flat[start + step : stop + step]
        turn = flat[start:stop] * around.conj()
        found[start:stop] = (turn.real <= np.float32(np.cos(limit_rad)) * abs(turn)) & (around != 0)
    return np.flatnonzero(found & mask.ravel())


def from_neighbours(echo: Complex, voxels: Voxels) -> tuple[Complex, FloatVolume]:
    """Return the median of the midpoints of opposite neighbours, and their scatter in radians.

    A midpoint is blind to the phase's gradient, and the median to other outliers nearby.
    """
    flat, steps = echo.ravel(), DIRECTIONS @ strides(echo.shape)
    before, after = flat[voxels[:, None] - steps], flat[voxels[:, None] + steps]
    midpoints = np.sign(before) + np.sign(after)
    centre = np.sign(midpoints.sum(axis=1))
    angles = np.angle(midpoints * centre[:, None].conj())
    median = np.median(angles, axis=1)
    scatter = MAD_TO_SD * np.median(abs(angles - median[:, None]), axis=1)
    magnitude = np.median(np.minimum(abs(before), abs(after)), axis=1)
    return magnitude * centre * np.exp(1j * median), scatter
