"""Tissue fields of a random brain, with what makes real ones break the dipole model."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from waveqsm.model.volume import Mask, Vector3, radians_per_ppm
from waveqsm.simulate.geometry import Floats
from waveqsm.simulate.random_heads.brain import Brain, random_brain
from waveqsm.simulate.random_heads.canvas import Canvas

BRAIN_MM = (125.0, 150.0, 115.0)
MAX_VOXELS = 128  # a side. At fine resolution the brain shrinks, but not its structures.


@dataclass(frozen=True, eq=False)
class RandomHead:
    chi_ppm: Floats  # the mean over all directions, zero on average in the mask
    mask: Mask
    voxel_size_mm: Vector3
    radians_per_ppm: float
    b0_directions: list[Vector3]  # in voxel axes. These lists hold one entry an orientation.
    fields_ppm: list[Floats]
    magnitudes: list[Floats]


def random_head(random: np.random.Generator, orientations: int) -> RandomHead:
    """Return a head at a random resolution, tilt, field strength and data quality."""
    canvas = _random_canvas(random)
    brain = random_brain(canvas)
    mask = brain.depth_mm > canvas.between(0, 4)
    chi = (brain.chi_ppm - brain.chi_ppm[mask].mean()) * mask
    sources = chi + _left_over_background(canvas, brain, mask)
    fibres = np.stack([canvas.smooth(canvas.between(6, 12)) for _ in range(3)])
    fibres /= np.linalg.norm(fibres, axis=0)
    myelin = brain.myelin * mask
    flaws = canvas.between(0, 0.4) if canvas.chance(0.2) else canvas.between(0.6, 1.4)
    anisotropy = flaws * canvas.between(0.004, 0.014) * myelin
    microstructure = flaws * canvas.between(-0.008, 0) * myelin
    exchange = flaws * canvas.between(-0.003, 0.002) * (myelin - myelin[mask].mean())
    tesla_seconds = canvas.size_between(0.035, 0.14)
    scale = radians_per_ppm(1, tesla_seconds)
    magnitude = _magnitude(canvas, brain, tesla_seconds)
    snr, unweighted = canvas.size_between(20, 120), canvas.chance(0.15)
    directions, fields, magnitudes = _directions(canvas, orientations), [], []
    for b in directions:
        cosine = np.tensordot(np.array(b, np.float32), fibres, axes=1)
        field = _tensor_field(canvas, b, sources - anisotropy / 3, anisotropy * cosine * fibres)
        field += microstructure * (1 / 3 - cosine**2) + exchange
        field += flaws * _artefacts(canvas, brain)
        noise = canvas.patchy(25, 0.25) / snr
        real, imaginary = magnitude + noise * canvas.white(), noise * canvas.white()
        field += np.arctan2(imaginary, real) / scale
        fields.append(field * mask)
        magnitudes.append((np.float32(1) if unweighted else np.hypot(real, imaginary)) * mask)
    return RandomHead(chi, mask, canvas.voxel_size_mm, scale, directions, fields, magnitudes)


def _random_canvas(random: np.random.Generator) -> Canvas:
    voxel_mm = np.full(3, np.clip(random.lognormal(0, 0.3), 0.5, 2.5))
    if random.random() < 0.25:
        voxel_mm *= 0.8
        voxel_mm[random.choice(3, p=(0.15, 0.15, 0.7))] *= random.uniform(1.2, 3)
    x, y, z = np.minimum(BRAIN_MM / voxel_mm, MAX_VOXELS).astype(int).tolist()
    dx, dy, dz = voxel_mm.round(3).tolist()
    return Canvas((x, y, z), (dx, dy, dz), random)


def _directions(canvas: Canvas, count: int) -> list[Vector3]:
    """The first is near the third axis for most heads. The others are tilted from it."""
    tilt = canvas.random.choice((0, 0.15, 0.6), p=(0.35, 0.45, 0.2))
    first = np.array([*canvas.random.normal(0, tilt, 2), 1])
    tilts = canvas.random.normal(0, canvas.between(0.08, 0.3), (count, 3))
    tilts[0] = 0
    tilted = first / np.linalg.norm(first) + tilts
    return [(x, y, z) for x, y, z in (tilted / np.linalg.norm(tilted, axis=1)[:, None]).tolist()]


def _tensor_field(canvas: Canvas, b: Vector3, scalar: Floats, vector: Floats) -> Floats:
    """Return the field of the magnetisation m = scalar b + vector: b.m / 3 - (k.b)(k.m) / k^2."""
    padded = [fft.next_fast_len(round(1.25 * n), real=True) for n in canvas.shape]
    (nx, ny, nz), (dx, dy, dz) = padded, canvas.voxel_size_mm
    axes = fft.fftfreq(nx, dx), fft.fftfreq(ny, dy), fft.rfftfreq(nz, dz)
    kx, ky, kz = k = np.ix_(*(axis.astype(np.float32) for axis in axes))
    along = (kx * b[0] + ky * b[1] + kz * b[2]) / np.maximum(kx**2 + ky**2 + kz**2, 1e-20)
    spectrum = sum(
        (b_axis / 3 - along * k_axis) * fft.rfftn(scalar * b_axis + part, padded)
        for k_axis, b_axis, part in zip(k, b, vector, strict=True)
    )
    return np.asarray(fft.irfftn(spectrum, padded)[tuple(map(slice, canvas.shape))])


def _left_over_background(canvas: Canvas, brain: Brain, mask: Mask) -> Floats:
    """Return sources outside the mask, whose field a background filter did not wholly remove."""
    rim = canvas.between(0, 0.5) * (brain.chi_ppm - brain.chi_ppm[mask].mean())
    beyond = canvas.size_between(0.003, 0.04) * canvas.coloured(3, 3) * canvas.patchy(15, 0.6)
    return np.asarray((rim * (brain.depth_mm > 0) + beyond) * ~mask)


def _artefacts(canvas: Canvas, brain: Brain) -> Floats:
    """Return coloured noise that is stronger in some parts, and the phase of flowing blood."""
    coloured = canvas.coloured(0.45 * canvas.edge_mm, 5, canvas.between(-0.5, 0.1))
    field = canvas.between(0.001, 0.004) * coloured * canvas.patchy(14, canvas.between(0.4, 0.8))
    arteries = _arteries(canvas)
    flow = canvas.between(0.02, 0.15) * brain.blood + canvas.size_between(0.04, 0.2) * arteries
    return np.asarray(field + flow * canvas.coloured(0.5 * canvas.edge_mm, 2))


def _arteries(canvas: Canvas) -> Floats:
    distance = np.hypot(canvas.sheets(6), canvas.sheets(6)) / canvas.edge_mm
    return np.asarray(np.exp(-(distance**2)) * np.clip(canvas.smooth(10), 0, 1))


def _magnitude(canvas: Canvas, brain: Brain, tesla_seconds: float) -> Floats:
    """R2* grows with |chi|, by up to 50 per second, tesla and ppm. The coils shade the image."""
    decay = np.exp(-canvas.between(0, 50) * tesla_seconds * np.abs(brain.chi_ppm + 0.01))
    shading = canvas.patchy(30, canvas.between(0.03, 0.3))
    mottle = 1 + canvas.between(0.01, 0.08) * canvas.coloured(0.6, 4)
    return np.asarray(brain.magnitude * decay * shading * mottle)
