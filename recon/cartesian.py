"""SENSE without a wave: each x of a group is a problem of its own, solved directly."""

import numpy as np
from scipy import fft

from recon.groups import FoldedScan
from recon.kspace import Complex, Double, Index
from recon.misfit import Misfit

PROBE_GROUPS = 96


def readout_profiles(scan: FoldedScan, numbers: Index) -> Complex:
    """Return the groups' data after an FFT along the readout, (groups, coils, length).

    Position x, counted from the centre of the field of view, is at index x.
    """
    readout = scan.readout
    lines = np.zeros((len(numbers), scan.coils.count, readout.length), dtype=np.complex64)
    lines[..., np.arange(readout.samples) - readout.centre] = scan.samples(numbers)
    return np.asarray(fft.fft(lines, norm="forward", overwrite_x=True))


def sense(maps: Complex, profiles: Complex, damping: float) -> Complex:
    """Return m = (S^H S + damping)^-1 S^H profile, (groups, R, x), for S (groups, R, coils, x)."""
    coils = np.ascontiguousarray(maps.transpose(0, 3, 2, 1))
    data = profiles[..., _positions(maps)].mT[..., None]
    adjoint = coils.conj().mT
    normal = adjoint @ coils + damping * np.eye(maps.shape[1], dtype=np.float32)
    return np.asarray(np.linalg.solve(normal, adjoint @ data)[..., 0].mT)


def cartesian_misfits(scan: FoldedScan) -> tuple[Misfit, Misfit]:
    """Return the misfit of some groups: in the field of view, and over the oversampled readout."""
    numbers = np.random.default_rng(0).permutation(scan.count)[:PROBE_GROUPS]
    (_, maps), profiles = scan.rows(numbers), readout_profiles(scan, numbers)
    x, left = _positions(maps), profiles.copy()
    left[..., x] -= np.einsum("grcx,grx->gcx", maps, sense(maps, profiles, 1e-4))
    in_view = np.zeros(scan.readout.length, dtype=np.float32)
    in_view[x] = 1

    def power(profiles: Complex) -> Double:
        samples = fft.ifft(profiles)[..., np.arange(scan.readout.samples) - scan.readout.centre]
        return np.asarray((abs(samples) ** 2).sum(axis=(0, 1), dtype=np.float64))

    return Misfit(power(profiles * in_view), power(left * in_view)), Misfit(
        power(profiles), power(left)
    )


def _positions(maps: Complex) -> Index:
    return np.arange(maps.shape[-1]) - maps.shape[-1] // 2
