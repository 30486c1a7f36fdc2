"""The samples, resampled to the least oversampling that holds the support's signal.

Without a wave that is none. A wave moves a row along x by its distance from the centre, times the
ratio of the wave's gradient to the readout's. The oversampling is chosen for the whole field of
view, so a head often needs only half of it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

from recon.fast.fft import fast_length
from recon.kspace import Complex, Double, KSpace, Progress, Readout
from recon.region import Region
from recon.threads import in_parallel

TAIL = 1.5  # times the cube root of (spread x cycles^2): how far the PSF's Airy tail reaches
ROWS = 2000  # that are enough to outline the support
LINES_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class ShortReadout:
    readout: Readout
    trajectory: Double  # (3, samples), at its samples
    centring: Complex  # (stored samples): the factor that keeps the support's middle in its place


def short_readout(stored: Readout, region: Region, trajectory: Double | None) -> ShortReadout:
    size, ones = region.grid.shape[0], np.ones(stored.samples, np.complex64)
    if trajectory is None:
        return ShortReadout(_resampled(stored, size, size // 2), np.zeros((3, size)), ones)
    middle_m = np.array([region.positions_m(axis).mean() for axis in (0, 1)])
    length = fast_length(max(size, 2 * _reach(stored, region, trajectory[:2], middle_m)))
    if length >= stored.length or stored.samples < stored.length:  # a cut end would ring
        return ShortReadout(stored, trajectory, ones)
    readout = _resampled(stored, length, stored.centre * length // stored.length)
    old, new = ((np.arange(one.samples) - one.centre) / one.length for one in (stored, readout))
    waves = CubicSpline(old, trajectory[:2], axis=1)(new)
    centring = np.exp(-2j * np.pi * (trajectory[2] + middle_m @ trajectory[:2]))
    return ShortReadout(readout, np.vstack([waves, -middle_m @ waves]), centring.astype("F"))


def read_samples(
    kspace: KSpace, short: ShortReadout, mixing: Complex, progress: Progress
) -> Complex:
    """Return the virtual coils' samples, (coils, lines, samples)."""
    stored, readout = kspace.readout, short.readout
    samples = np.empty((len(mixing), len(kspace.lines), readout.samples), dtype=np.complex64)
    x = fft.ifftshift(np.arange(readout.length) - readout.length // 2)
    shift = stored.centre / stored.length - readout.centre / readout.length
    ramp = np.exp(2j * np.pi * shift * x).astype(np.complex64)

    def read_chunk(start: int) -> None:
        rows = slice(start, min(start + LINES_AT_ONCE, len(kspace.lines)))
        chunk = mixing @ kspace.read(np.arange(rows.start, rows.stop))
        if readout != stored:
            chunk *= short.centring
            profiles = fft.fft(chunk, stored.length, norm="forward", overwrite_x=True)
            chunk = fft.ifft(profiles.take(x, axis=-1) * ramp, norm="forward", overwrite_x=True)
        samples[:, rows] = chunk.swapaxes(0, 1)

    starts = range(0, len(kspace.lines), LINES_AT_ONCE)
    for done, _ in enumerate(in_parallel(read_chunk, starts), 1):
        progress("Reading lines", done, len(starts))
    return samples


def _resampled(stored: Readout, length: int, centre: int) -> Readout:
    return Readout(length, centre, length, stored.dwell_s * stored.length / length)


def _reach(readout: Readout, region: Region, k_per_m: Double, middle_m: Double) -> int:
    """Return how many voxels from the centre the wave can carry the region's signal along x."""
    y, z = region.rows[:: 1 + len(region.rows) // ROWS].T
    x = (abs(region.from_centre(2)) * region.inside[y, z]).max(axis=1)
    from_middle_m = np.c_[region.positions_m(0)[y], region.positions_m(1)[z]] - middle_m
    voxels_per_m = readout.length * np.diff(k_per_m)
    spread = abs(from_middle_m @ voxels_per_m).max(axis=1)
    turning = abs(np.diff(voxels_per_m)).max() * readout.length / (2 * np.pi)
    cycles = turning / max(abs(voxels_per_m).max(), 1e-9)
    return int((x + spread).max() + TAIL * np.cbrt(spread.max() * cycles**2)) + 1
