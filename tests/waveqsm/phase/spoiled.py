"""Scans of the simulated head with the flaws of ordinary images, each with its truth.

A flaw is a function from one `Scan` to another, so flaws can be combined:

    score(lone_bad_voxels(slice_offsets(clean((5, 11, 17)), 0.3), 0.002))
"""

from dataclasses import dataclass, replace

import numpy as np

from inversion.methods import invert
from inversion.metrics import nrmse_percent, slope
from tests.waveqsm.phase.heads import head, scan
from waveqsm.model.progress import silent
from waveqsm.model.volume import Image, voxel_size_mm
from waveqsm.phase.alignment import IDENTITY, align
from waveqsm.phase.field import tissue_field
from waveqsm.phase.morphology import depth_mm, erode
from waveqsm.protocol.phase import PhaseSettings


@dataclass(frozen=True, eq=False)
class Scan:
    image: Image
    chi_ppm: np.ndarray
    tissue_ppm: np.ndarray
    brain: np.ndarray
    inner: np.ndarray  # where it is scored: 5 mm inside the brain, at an adult's size

    def with_echoes(self, echoes):
        return replace(self, image=replace(self.image, echoes=echoes.astype(np.complex64)))

    def field(self):
        return tissue_field(self.image, PhaseSettings())


@dataclass(frozen=True)
class Score:
    nrmse: float  # of the default map, in percent; voxels left out count as errors
    slope: float
    mapped: float  # the fraction of the inner brain


def default_map(field):
    return invert(align([field], [IDENTITY]), "ndi", {}, silent).chi_ppm


def score(scan, field=None):
    field = field or scan.field()
    against_truth = (default_map(field), scan.chi_ppm, scan.inner)
    mapped = float(field.mask[scan.inner].mean())
    return Score(nrmse_percent(*against_truth), slope(*against_truth), mapped)


def clean(times_ms, tesla=3.0, snr=60.0, voxel_mm=3, seed=0):
    """Return a scan whose only flaw is noise. `snr` is that of unit magnitude at TE = 0."""
    model = head((voxel_mm,) * 3)
    brain = model.tissues.brain
    image = scan(model, times_ms, tesla, snr, seed=seed)
    inner = erode(brain, (voxel_mm,) * 3, 5)
    return Scan(image, model.tissues.chi_ppm, model.tissue_ppm, brain, inner)


def first_echoes(scan, count):
    echoes, times_s = scan.image.echoes[:count], scan.image.echo_times_s[:count]
    return replace(scan, image=replace(scan.image, echoes=echoes, echo_times_s=times_s))


def lone_bad_voxels(scan, fraction, *, empty=False, seed=0):
    """Set this fraction of each echo's voxels to a phase of 0 or pi, or to no signal at all."""
    echoes = scan.image.echoes
    dice = np.random.default_rng(seed).random(echoes.shape)
    wrong = 0 if empty else abs(echoes) * np.where(dice < fraction / 2, 1, -1)
    return scan.with_echoes(np.where(dice < fraction, wrong, echoes))


def slice_offsets(scan, rms_rad, rms_hz=0.0, *, axis=2, seed=0):
    """Give each slice a phase and a frequency of its own, as in a 2D scan."""
    echoes = np.moveaxis(scan.image.echoes, axis + 1, -1)
    phase, hz = np.random.default_rng(seed).normal(size=(2, echoes.shape[-1]))
    offsets = rms_rad * phase + 2 * np.pi * rms_hz * np.outer(scan.image.echo_times_s, hz)
    return scan.with_echoes(np.moveaxis(echoes * np.exp(1j * offsets)[:, None, None], -1, axis + 1))


def blank_phase(scan, where, echoes=slice(None), value_rad=0.0):
    """Put a constant in place of the phase, and keep the magnitude."""
    spoiled = scan.image.echoes.copy()
    spoiled[echoes, where] = abs(spoiled[echoes, where]) * np.exp(1j * value_rad)
    return scan.with_echoes(spoiled)


def resized(scan, factor):
    """Shrink the head with its voxels. The physics has no scale, so the truth stays."""
    affine = np.diag([factor, factor, factor, 1]) @ scan.image.affine
    return replace(scan, image=replace(scan.image, affine=affine))


def newborn(scan):
    return thin_skull(resized(scan, 0.62), skull_mm=1.5, scalp_mm=4)


def thin_skull(scan, skull_mm, scalp_mm, snr=60.0, seed=0):
    """Put a closed skull and scalp of these thicknesses in place of all that is not brain."""
    voxel_mm, echoes = voxel_size_mm(scan.image.affine), scan.image.echoes
    height_mm = depth_mm(~scan.brain, voxel_mm) - voxel_mm[0] / 2

    def beyond(distance_mm):
        return np.clip((height_mm - distance_mm) / voxel_mm[0] + 0.5, 0, 1)

    fluid_mm = voxel_mm[0] / 2
    density = 1 - beyond(fluid_mm) + beyond(fluid_mm + skull_mm)
    density -= beyond(fluid_mm + skull_mm + scalp_mm)
    level = np.median(abs(echoes[:, scan.brain]), axis=1)[:, None, None, None]
    real, imaginary = np.random.default_rng(seed).normal(0, 1 / snr, (2, *echoes.shape))
    outside = level * density * np.sign(echoes) + real + 1j * imaginary
    return scan.with_echoes(np.where(scan.brain, echoes, outside))
