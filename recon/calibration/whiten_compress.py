"""Noise whitening and coil compression: two matrices that act on the coil axis."""

import numpy as np

from recon.kspace import Complex, DataError, Double

DEAD_POWER = 1e-6  # of the typical channel's
MIN_NOISE_SAMPLES_PER_COIL = 8
LOST_POWER_CARTESIAN = 0.01  # the fraction of a typical voxel's signal that compression may drop
LOST_POWER_WAVE = 0.06  # the wave does much of the unfolding, and every coil costs it time
FEWEST_COILS, MAX_COILS = 12, 32
LOST_POWER_GROUP = 0.03  # what one aliasing group may drop besides, to save a block of lanes
BLOCK = 8  # coils that the solver takes at once, on any processor
SPARE_COILS = 3  # beyond those that the acceleration asks for


def whitening(noise: Complex) -> Complex:
    """Return W, (live channels, coils), with W C W^H = 1 for the noise covariance C.

    A channel that is silent, or a copy of others, adds no row.
    """
    samples = noise.astype(np.complex128)
    covariance = samples @ samples.conj().T / samples.shape[1]
    power, directions = np.linalg.eigh(covariance)
    live = power > DEAD_POWER * np.median(power[power > 1e-12 * power[-1]])
    return np.asarray((directions[:, live] / np.sqrt(power[live])).conj().T, dtype=np.complex64)


def choose_whitening(noise: Complex | None, coil_count: int) -> tuple[Complex | None, list[str]]:
    """Return the whitening matrix if the noise scan can give one, and what the user should know."""
    unweighted = "the coils are taken as equally noisy and uncorrelated, which can cost SNR."
    if noise is None:
        return None, [f"There is no noise scan: {unweighted}"] if coil_count > 1 else []
    if len(noise) != coil_count:
        raise DataError(
            f"the noise scan has {len(noise)} coils and the scan has {coil_count}. "
            "Acquire both with the same coil selection."
        )
    too_short = noise.shape[1] < MIN_NOISE_SAMPLES_PER_COIL * coil_count
    if too_short or not noise.any() or not np.isfinite(noise).all():
        return None, [f"The noise scan is too short, empty or damaged: {unweighted}"]
    matrix = whitening(noise)
    if len(matrix) == coil_count:
        return matrix, []
    return matrix, [
        f"{coil_count - len(matrix)} of the {coil_count} channels are dead, or copies of others, "
        "and are left out. Have the coil checked."
    ]


def compression(head_voxels: Complex, acceleration: float, wave: bool) -> Complex:
    """Return the virtual coils worth keeping, given coil vectors (voxels, coils).

    Every voxel counts alike, or the bright scalp would decide what the deep brain keeps.
    """
    unit = head_voxels / np.linalg.norm(head_voxels, axis=1, keepdims=True)
    fractions, components = principal_components(unit)
    lost = LOST_POWER_WAVE if wave else LOST_POWER_CARTESIAN
    for_signal = min(int(np.sum(np.cumsum(fractions[::-1]) > lost)), MAX_COILS)
    for_unfolding = round(acceleration if wave else 1.5 * acceleration) + SPARE_COILS
    return components[fractions > 1e-9][: max(for_signal, for_unfolding, FEWEST_COILS)]


def group_compression(vectors: Complex, rows: int) -> Complex | None:
    """Return whole blocks of virtual coils for one aliasing group, or None if none can be saved.

    The group's few rows, with these unit coil vectors (voxels, coils), need fewer than the head.
    """
    counts = range(-(-(rows + SPARE_COILS) // BLOCK) * BLOCK, vectors.shape[1], BLOCK)
    if not counts or not len(vectors):
        return None
    fractions, components = principal_components(vectors[:: 1 + len(vectors) // 256])
    enough = (count for count in counts if fractions[count:].sum() < LOST_POWER_GROUP)
    return next((components[:count] for count in enough), None)


def principal_components(vectors: Complex) -> tuple[Double, Complex]:
    """Return each one's fraction of the power, largest first, and them as orthonormal rows."""
    precise = vectors.astype(np.complex128)
    power, columns = np.linalg.eigh(precise.T @ precise.conj())
    return power[::-1] / power.sum(), columns[:, ::-1].conj().T.astype(np.complex64)
