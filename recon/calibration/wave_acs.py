"""Calibration from reference lines that were acquired with the wave on.

The wave moves each kx plane of the ACS by w(t) x field of view lines, which can be undone. But
AutoPSF needs coil maps, so polarity, gain and delay are found from the ACS alone: the right
ones give the calibration matrix its lowest rank.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from recon.calibration.acs import Acs, central_lines, half_width, read_acs
from recon.calibration.espirit import ball, patches
from recon.calibration.whiten_compress import principal_components
from recon.kspace import DataError, Double, Index, KSpace, Wave

SEARCH_COILS, SEARCH_REACH = 6, 9
CENTRE_MARGIN = 2  # lines that must lie beyond the centre of k-space


@dataclass(frozen=True, eq=False)
class _Guess:
    """One candidate for the actual wave trajectory. Arrays are (phase and slice, kx)."""

    shifts: Double  # in lines
    slopes: Double  # their change with the wave's phase, per radian
    off_centre: Double  # (2,): of the slab, in fields of view
    corrected: bool  # the sequence undoes the nominal wave's off-centre phase

    def undo(self, acs: Acs, errors: Double, reach: int) -> Acs:
        """Return the Cartesian ACS, for two gain errors and two phase errors."""
        shifts = self.shifts + errors[:2, None] * self.shifts + errors[2:, None] * self.slopes
        cycles = self.off_centre @ (shifts - self.corrected * self.shifts)
        planes = acs.samples * np.exp(-2j * np.pi * cycles)[:, None, None, None].astype("F")
        old = np.array(acs.known.shape[1:]) // 2
        new = np.where(old, reach, 0)
        for shift, before, after in zip(shifts, old, new, strict=True):
            distance = np.arange(-after, after + 1)[:, None] - np.arange(-before, before + 1)
            sinc = np.sinc(distance - shift[:, None, None, None]).astype(np.complex64)
            planes = sinc @ planes.swapaxes(1, 2)
        known = np.array(
            [
                ndimage.affine_transform(plane, np.eye(2), old - new - shift, 2 * new + 1, order=0)
                for plane, shift in zip(acs.known, self.shifts.T, strict=True)
            ]
        )
        return Acs(planes * known[..., None], known, acs.affine)


def wave_acs(kspace: KSpace, wave: Wave) -> Acs:
    """Return the Cartesian ACS behind the central lines of a wave-encoded scan."""
    readout, reach = kspace.readout, half_width(kspace)
    step = readout.length // kspace.grid.shape[0]  # a filter would blur the planes into each other
    planes = min(reach, readout.centre // step, (readout.samples - 1 - readout.centre) // step)
    taken = readout.centre + step * np.arange(-planes, planes + 1)
    guesses = _guesses(kspace, wave, taken)
    rows = central_lines(kspace, reach + round(abs(guesses[0].shifts).max()))
    _check_centre(kspace.lines[rows], guesses[0].shifts[:, planes])

    picking = np.equal.outer(np.arange(readout.samples), taken).astype(np.complex64)
    acs = read_acs(kspace, rows, picking, readout.length / step)
    few = acs.mixed(principal_components(acs.samples[acs.known])[1][:SEARCH_COILS])

    def cost(errors: Double, guess: _Guess) -> float:
        return _log_rank(guess.undo(few, errors, SEARCH_REACH)) + float(errors @ errors)

    best = min(guesses, key=lambda guess: cost(np.zeros(4), guess))
    options = {"eps": 1e-3, "maxfun": 60, "ftol": 1e-4}
    from scipy.optimize import minimize  # slow to import, and most scans do without

    fit = minimize(cost, np.zeros(4), best, bounds=[(-0.5, 0.5)] * 4, options=options)
    return best.undo(acs, fit.x, reach)


def _guesses(kspace: KSpace, wave: Wave, taken: Index) -> list[_Guess]:
    """Return the nominal wave first, then its other polarities, axes and off-centre terms."""
    grid, shape = kspace.grid, np.array(kspace.grid.shape)
    fov_mm = grid.voxel_size_mm * shape
    off_centre = (grid.affine @ [*shape // 2, 1])[:3] @ (grid.affine[:3, :3] * shape) / fov_mm**2
    phase = 2 * np.pi * wave.frequency_hz * kspace.readout.times_s
    curves = np.stack([wave.k_per_m, np.gradient(wave.k_per_m, phase, axis=1)])[..., taken]
    to_lines = (fov_mm / 1000 * (shape > 1))[1:]
    guesses = []
    for order, sign_y, sign_z, corrected in product((1, -1), (1, -1), (1, -1), (False, True)):
        shifts, slopes = curves[:, ::order] * (to_lines * (sign_y, sign_z))[:, None]
        guesses.append(_Guess(shifts, slopes, off_centre[1:], corrected))
    return guesses


def _check_centre(lines: Index, shift: Double) -> None:
    reach = abs(lines).max(axis=0)
    if ((reach > 0) & (abs(shift) + CENTRE_MARGIN > reach)).any():
        away = int(np.ceil(abs(shift).max()))
        raise DataError(
            f"its reference lines are wave-encoded, and the wave carries them {away} lines from "
            "the centre of k-space, which they then miss. Give a reference scan without the wave, "
            f"or acquire {2 * (away + CENTRE_MARGIN)} lines or more."
        )


def _log_rank(acs: Acs) -> float:
    """Return the mean log of the calibration matrix's powers: the lower, the fewer carry it."""
    rows = patches(acs, ball(acs, 2))
    if len(rows) < rows.shape[1]:
        return 0.0
    power = np.linalg.eigvalsh(rows.conj().T @ rows)
    return float(np.mean(np.log(power / power.sum() + 1e-6)))
