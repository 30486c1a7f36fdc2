"""Scans of the simulated head with the flaws of ordinary images, each with its truth.

A flaw is a function from one `Scan` to another, so flaws can be combined:

    score(lone_bad_voxels(slice_offsets(clean((5, 11, 17)), 0.3), 0.002))
"""

from dataclasses import dataclass, replace

import numpy as np

from inversion.methods import invert
from inversion.metrics import nrmse_percent, slope
from tests.waveqsm.phase.heads import head
from tests.waveqsm.phase.heads import scan as scan_head
from waveqsm.model.progress import silent
from waveqsm.model.volume import Image, radians_per_ppm, voxel_size_mm
from waveqsm.phase.alignment import IDENTITY, align
from waveqsm.phase.field import tissue_field
from waveqsm.phase.grids import coarsen
from waveqsm.phase.morphology import erode
from waveqsm.protocol.phase import PhaseSettings
from waveqsm.simulate.anatomy import AIR_PPM, BONE_PPM
from waveqsm.simulate.field import dipole_field, shim
from waveqsm.simulate.geometry import grid_points
from waveqsm.simulate.phantom import brain_distance

FLUID_MM = 1.0  # between the brain and a thin skull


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
    image = scan_head(model, times_ms, tesla, snr, seed=seed)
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


def concomitant_field(scan, gradient_t_m):
    """Add the field G^2 z^2 / 2 B0 of a transverse readout gradient of this RMS strength."""
    image = scan.image
    z_m = 1e-3 * grid_points(image.affine, *map(np.arange, scan.brain.shape))[2]
    ppm = 1e6 * (gradient_t_m * z_m / image.field_strength_t) ** 2 / 2
    phases = [radians_per_ppm(image.field_strength_t, time) * ppm for time in image.echo_times_s]
    return scan.with_echoes(image.echoes * np.exp(1j * np.array(phases)))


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
    """Scan the same brain anew, inside a closed skull and scalp with air all round.

    Bone and air make their own field. It is found at twice the resolution, so that a voxel which
    they share with tissue dephases as it would.
    """
    image, shape = scan.image, scan.brain.shape
    adult = head((180 / shape[0],) * 3)
    shrink = voxel_size_mm(image.affine)[0] / voxel_size_mm(adult.affine)[0]
    points = grid_points(adult.affine, *((np.arange(2 * n) - 0.5) / 2 for n in shape))
    height_mm = shrink * brain_distance(points.reshape(3, -1)).reshape(points.shape[1:])
    step_mm = voxel_size_mm(image.affine)[0] / 2
    past_fluid, past_skull, air = (
        np.clip((height_mm - edge_mm) / step_mm + 0.5, 0, 1).astype(np.float32)
        for edge_mm in np.cumsum([FLUID_MM, skull_mm, scalp_mm])
    )
    bone = past_fluid - past_skull
    padded = tuple(3 * n for n in shape)
    ppm = dipole_field(BONE_PPM * bone + AIR_PPM * (air - 1), image.affine, padded, step_mm / 2)
    ppm -= shim(ppm, height_mm[::3, ::3, ::3] < 0)

    magnitude, r2star = (
        np.where(scan.brain, values, np.median(values[scan.brain]))
        for values in (adult.tissues.magnitude, adult.tissues.r2star_per_s)
    )
    tissues = replace(adult.tissues, magnitude=magnitude, r2star_per_s=r2star)
    times_s, tesla = image.echo_times_s, image.field_strength_t
    water = replace(adult, tissues=tissues, background_ppm=0)
    echoes = scan_head(water, np.multiply(times_s, 1e3), tesla, np.inf).echoes
    for echo, time_s in zip(echoes, times_s, strict=True):
        spins = (1 - bone - air) * np.exp(1j * np.float32(radians_per_ppm(tesla, time_s)) * ppm)
        echo *= coarsen(spins, (2, 2, 2))
    real, imaginary = np.random.default_rng(seed).normal(0, 1 / snr, (2, *echoes.shape))
    return scan.with_echoes(echoes + real + 1j * imaginary)
