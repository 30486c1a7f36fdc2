"""Faults of image scans that no stage repairs. Each takes a `Scan`, a strength and a seed."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import fft, ndimage

from tests.waveqsm.phase.heads import positions
from waveqsm.io.images.phase_units import to_radians
from waveqsm.io.nifti import StoredVolume
from waveqsm.model.volume import voxel_size_mm
from waveqsm.simulate import geometry

SPACE = (1, 2, 3)


def _with(scan, **changes):
    return replace(scan, image=replace(scan.image, **changes))


def _mm(scan):
    return 100 * positions(scan.brain.shape, scan.image.affine)


def noise(scan, snr, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(0, 1 / snr, (2, *scan.image.echoes.shape))
    return scan.with_echoes(scan.image.echoes + real + 1j * imaginary)


def echo_offsets(scan, rms_rad, seed=0):
    """Give each echo its own smooth phase, as when coils are combined echo by echo."""
    white = np.random.default_rng(seed).normal(size=scan.image.echoes.shape)
    sigma = 30 / np.array(voxel_size_mm(scan.image.affine))
    offsets = ndimage.gaussian_filter(white, sigma, mode="wrap", axes=SPACE)
    offsets -= offsets.mean(axis=SPACE, keepdims=True)
    return scan.with_echoes(scan.image.echoes * np.exp(1j * rms_rad * offsets / offsets.std()))


def bowl_in_last_echo(scan, rad_at_70_mm, seed=0):
    echoes = scan.image.echoes.copy()
    echoes[-1] *= np.exp(1j * rad_at_70_mm * (_mm(scan) ** 2).sum(axis=0) / 70**2)
    return scan.with_echoes(echoes)


def fringe_line(scan, mm_an_echo, seed=0):
    """Wind the phase round a line through the brain, which lies further on in each echo."""
    (x, y, z), echoes = _mm(scan), scan.image.echoes
    across, ahead = np.random.default_rng(seed).uniform(-22, 22, 2)
    turns = [np.arctan2(y - ahead - mm_an_echo * n, x - across + z / 5) for n in range(len(echoes))]
    return scan.with_echoes(echoes * np.exp(1j * np.array(turns)))


def hidden_tilt(scan, degrees, seed=0):
    """Turn the affine about a level axis, as when a registration has rewritten it."""
    side = np.random.default_rng(seed).uniform(0, 2 * np.pi)
    turn = geometry.pose((degrees * np.cos(side), degrees * np.sin(side), 0))
    return _with(scan, affine=turn @ scan.image.affine)


def wrong_slice_thickness(scan, factor, seed=0):
    return _with(scan, affine=scan.image.affine @ np.diag([1, 1, factor, 1]))


def negated(scan, _=None, seed=0):
    return scan.with_echoes(scan.image.echoes.conj())


def wrong_field_strength(scan, factor, seed=0):
    return _with(scan, field_strength_t=factor * scan.image.field_strength_t)


def wrong_echo_times(scan, factor, seed=0):
    return _with(scan, echo_times_s=tuple(factor * time for time in scan.image.echo_times_s))


def wrong_phase_unit(scan, factor, seed=0):
    """Store the phase in a unit that no scanner uses, and let the reader make radians of it."""
    echoes, affine = scan.image.echoes, scan.image.affine
    stored = [StoredVolume(factor * np.angle(echo), 1.0, 0.0, affine, ()) for echo in echoes]
    phases = to_radians([Path("phase.nii")] * len(echoes), stored, [], [])
    return scan.with_echoes(abs(echoes) * np.exp(1j * np.array(phases)))


def swapped_echoes(scan, _=None, seed=0):
    return scan.with_echoes(scan.image.echoes[[1, 0, *range(2, len(scan.image.echoes))]])


def high_pass(scan, sigma_mm, seed=0):
    """Divide by each slice's low-pass phase, as SWI does."""
    echoes, sigma = scan.image.echoes, sigma_mm / np.array(voxel_size_mm(scan.image.affine)[:2])
    low = ndimage.gaussian_filter(echoes, sigma, axes=(1, 2))
    return scan.with_echoes(echoes * np.exp(-1j * np.angle(low)))


def ghosts(scan, rms_rad, seed=0):
    """Give each line of k-space a frequency of its own. The last echo gains this phase."""
    echoes, times_s = scan.image.echoes, np.array(scan.image.echo_times_s)
    lines = np.random.default_rng(seed).normal(0, rms_rad, echoes.shape[2:])
    phase = (times_s / times_s[-1])[:, None, None, None] * lines
    return scan.with_echoes(
        fft.ifftn(fft.fftn(echoes, axes=SPACE) * np.exp(1j * phase), axes=SPACE)
    )


def nod(scan, degrees, seed=0):
    """Take one half of k-space, from near its centre, from a head that has turned."""
    echoes = scan.image.echoes
    turned = ndimage.rotate(echoes, degrees, axes=(2, 3), reshape=False, order=1)
    is_late = fft.fftfreq(echoes.shape[2])[:, None] > 0.02
    spectra = (fft.fft(one, axis=2) for one in (turned, echoes))
    return scan.with_echoes(fft.ifft(np.where(is_late, *spectra), axis=2))


def fold_over(scan, share, seed=0):
    """Add a copy from half a field of view away, which parallel imaging has failed to remove."""
    echoes = scan.image.echoes
    return scan.with_echoes(echoes + share * np.roll(echoes, echoes.shape[2] // 2, axis=2))


def spike(scan, amplitude, seed=0):
    """Add to each echo the stripes of one bad sample in k-space."""
    echoes, random = scan.image.echoes.copy(), np.random.default_rng(seed)
    for echo in echoes:
        echo += amplitude * np.exp(1j * np.tensordot(random.normal(0, 0.3, 3), _mm(scan), 1))
    return scan.with_echoes(echoes)
