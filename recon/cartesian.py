"""SENSE without a wave: each x of a group is a problem of its own, solved directly."""

import numpy as np
from scipy import fft

from recon.groups import FoldedScan
from recon.kspace import Complex, Index
from recon.misfit import Misfit

PROBE_GROUPS = 96


def readout_profiles(scan: FoldedScan, numbers: Index) -> Complex:
    """Return the groups' data after an FFT along the readout, (groups, coils, x)."""
    readout = scan.readout
    lines = np.zeros((len(numbers), scan.coils.count, readout.length), dtype=np.complex64)
    lines[..., np.arange(readout.samples) - readout.centre] = scan.samples(numbers)
    return np.asarray(fft.fft(lines, norm="forward", overwrite_x=True)[..., _positions(scan)])


def sense(maps: Complex, profiles: Complex, damping: float) -> Complex:
    """Return m = (S^H S + damping)^-1 S^H profile, (groups, R, x), for S (groups, R, coils, x)."""
    coils = np.ascontiguousarray(maps.transpose(0, 3, 2, 1))
    data = profiles.mT[..., None]
    adjoint = coils.conj().mT
    normal = adjoint @ coils + damping * np.eye(maps.shape[1], dtype=np.float32)
    return np.asarray(np.linalg.solve(normal, adjoint @ data)[..., 0].mT)


def cartesian_misfits(scan: FoldedScan) -> tuple[Misfit, Misfit]:
    """Return what SENSE leaves of some groups: in the field of view, and with what lies beyond."""
    numbers = np.random.default_rng(0).permutation(scan.count)[:PROBE_GROUPS]
    (_, maps), profiles = scan.rows(numbers), readout_profiles(scan, numbers)
    modelled = np.einsum("grcx,grx->gcx", maps, sense(maps, profiles, 1e-4))
    model, in_view, whole = (
        _samples(scan, modelled),
        _samples(scan, profiles),
        scan.samples(numbers),
    )
    return Misfit.of(in_view, model), Misfit.of(whole, model)


def _samples(scan: FoldedScan, profiles: Complex) -> Complex:
    readout = scan.readout
    lines = np.zeros((*profiles.shape[:2], readout.length), dtype=np.complex64)
    lines[..., _positions(scan)] = profiles
    return np.asarray(
        fft.ifft(lines, norm="forward")[..., np.arange(readout.samples) - readout.centre]
    )


def _positions(scan: FoldedScan) -> Index:
    return np.arange(scan.grid.shape[0]) - scan.grid.shape[0] // 2
