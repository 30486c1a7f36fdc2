"""Sound image scans of several anatomies. Each is a `Scan`, which holds its truth."""

from dataclasses import replace
from functools import cache

import numpy as np

from tests.waveqsm.phase.heads import Head, positions, scan
from tests.waveqsm.phase.spoiled import Scan, resized
from waveqsm.model.volume import voxel_size_mm
from waveqsm.phase.morphology import erode
from waveqsm.simulate import field, geometry
from waveqsm.simulate.phantom import Tissues, head_phantom

SIZE_MM = (180, 216, 180)


@cache
def adult(voxel_mm=(3, 3, 3), slab_tilt_deg=(0, 0, 0), turn_deg=(0, 0, 0)):
    """Return the simulator's head, turned, on a grid that may be oblique."""
    shape = tuple(round(size / voxel) for size, voxel in zip(SIZE_MM, voxel_mm, strict=True))
    size_mm = np.multiply(shape, voxel_mm, dtype=float)
    slab = geometry.SlabGeometry(size_mm, geometry.rotation(slab_tilt_deg), np.zeros(3))
    affine, pose = slab.affine(shape), geometry.pose(turn_deg)
    tissues = head_phantom(shape, affine, pose)
    background = field.background_field(slab, tuple(2 * n for n in shape), pose)[::2, ::2, ::2]
    return Head(tissues, field.tissue_field(tissues.chi_ppm, affine), background, affine, pose)


def with_susceptibility(head, chi_ppm):
    """Give the brain other sources. R2* follows them, as it does iron."""
    brain, chi_ppm = head.tissues.brain, (chi_ppm * head.tissues.brain).astype(np.float32)
    r2star = np.where(brain, 18 + 100 * np.maximum(chi_ppm, -0.03), head.tissues.r2star_per_s)
    tissues = replace(head.tissues, chi_ppm=chi_ppm, r2star_per_s=r2star)
    return replace(head, tissues=tissues, tissue_ppm=field.tissue_field(chi_ppm, head.affine))


def with_bleed(head, radius_mm=14.0, chi_ppm=1.0):
    x, y, z = 100 * positions(head.tissue_ppm.shape, head.affine)
    distance_mm = np.sqrt((x - 28) ** 2 + (y + 20) ** 2 + (z - 22) ** 2)
    share = np.clip((radius_mm - distance_mm) / 4 + 0.5, 0, 1)
    return with_susceptibility(head, head.tissues.chi_ppm * (1 - share) + chi_ppm * share)


def gel_phantom(head, tubes_ppm=(0.1, 0.2, 0.4, -0.15)):
    """Return a ball of gel in air, with a tube along the magnet for each susceptibility."""
    x, y, z = 100 * positions(head.tissue_ppm.shape, head.affine)
    ball, chi = np.sqrt(x**2 + y**2 + z**2) < 75, np.zeros(x.shape, np.float32)
    for number, ppm in enumerate(tubes_ppm):
        angle = 2 * np.pi * number / len(tubes_ppm)
        from_axis_mm = np.hypot(x - 32 * np.cos(angle), y - 32 * np.sin(angle))
        chi += ppm * np.clip((8 - from_axis_mm) / 3, 0, 1) * np.clip((40 - abs(z)) / 3, 0, 1)
    tissues = Tissues(chi, ball.astype(np.float32), 10 + 60 * abs(chi), ball, ball.astype(np.uint8))
    shim_ppm = 2e-5 * (x**2 - y**2) + 1e-3 * z
    return Head(tissues, field.tissue_field(chi, head.affine), shim_ppm, head.affine, head.pose)


def scanned(head, times_ms=(5, 11, 17, 23), tesla=3.0, snr=60.0, bias=0.0, seed=0):
    image, brain = scan(head, times_ms, tesla, snr, bias, seed), head.tissues.brain
    inner = erode(brain, voxel_size_mm(head.affine), 5)
    return Scan(image, head.tissues.chi_ppm, head.tissue_ppm, brain, inner)


def child(scan):
    return resized(scan, 0.72)


def slab(scan, thickness_mm=54.0):
    """Keep the central slices, and score those that are not its outermost two."""
    affine, count = scan.image.affine.copy(), scan.brain.shape[2]
    kept = round(thickness_mm / voxel_size_mm(affine)[2])
    cut = np.s_[..., (count - kept) // 2 : (count + kept) // 2]
    affine[:, 3] = affine @ (0, 0, cut[1].start, 1)
    inner = scan.inner[cut].copy()
    inner[..., :2] = inner[..., -2:] = False
    image = replace(scan.image, echoes=scan.image.echoes[cut].copy(), affine=affine)
    return Scan(image, scan.chi_ppm[cut], scan.tissue_ppm[cut], scan.brain[cut], inner)
