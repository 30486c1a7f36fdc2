"""A bleed and a calcification unlike any in training, put into a subject's first orientation.

Training has solid lumps, from -1.05 to 1.5 ppm. These are a crescent and a ring, and stronger.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from benchmarks.paper.subjects import SNR, Subject, halved, upright
from inversion.problem import FloatVolume, Mask, Problem
from waveqsm.simulate.field import tissue_field

CHI_PPM = {"bleed": 1.6, "calcification": -1.2}
DECAY_PER_PPM = 1.0  # 40 per second and ppm, for 25 ms
CLEARANCE_MM = 5.0


@dataclass(frozen=True, eq=False)
class Lesions:
    problem: Problem
    added_ppm: FloatVolume
    regions: dict[str, Mask]  # the voxels that each lesion fills

    def recovered(self, change_ppm: FloatVolume) -> dict[str, float]:
        """Return the fraction of each lesion's true value that shows in the change of a map."""
        change_ppm = change_ppm - np.median(change_ppm[self.elsewhere()])
        return {
            name: float(change_ppm[region].mean() / CHI_PPM[name])
            for name, region in self.regions.items()
        }

    def stray_ppm(self, change_ppm: FloatVolume) -> FloatVolume:
        """Return the size of that change in the rest of the brain, where there should be none."""
        stray = change_ppm[self.elsewhere()]
        return np.asarray(np.abs(stray - np.median(stray)))

    def elsewhere(self) -> Mask:
        reach = [2 * round(CLEARANCE_MM / size) + 1 for size in self.problem.voxel_size_mm]
        return np.asarray(self.problem.mask & ~ndimage.maximum_filter(self.added_ppm != 0, reach))


def with_lesions(subject: Subject) -> Lesions:
    """Their field is made on a grid twice as fine. They darken the magnitude, which adds noise."""
    problem, fine_mm = subject.first(1), np.divide(subject.problem.voxel_size_mm, 2)
    (scan,), shapes = problem.orientations, _shapes(problem)
    fine = sum(np.float32(CHI_PPM[name]) * shape for name, shape in shapes.items())
    field = halved(tissue_field(fine, upright(scan.b0_direction) @ np.diag([*fine_mm, 1])))
    left = halved(np.exp(-DECAY_PER_PPM * np.abs(fine)))
    noise = np.random.default_rng(1).standard_normal(field.shape, np.float32) / SNR
    field += noise * np.sqrt(1 / left**2 - 1) / scan.radians_per_ppm
    scan = replace(scan, field_ppm=scan.field_ppm + field * problem.mask, weight=scan.weight * left)
    regions = {name: halved(shape) == 1 for name, shape in shapes.items()}
    return Lesions(replace(problem, orientations=(scan,)), halved(fine), regions)


def _shapes(problem: Problem) -> dict[str, Mask]:
    """Return a crescent and a ring, on either side of the brain's middle."""
    axes = zip(
        problem.mask.shape, ndimage.center_of_mass(problem.mask), problem.voxel_size_mm, strict=True
    )
    x, y, z = np.ix_(*((np.arange(2 * n, dtype="f") / 2 - at) * mm for n, at, mm in axes))
    z = z - 20
    outer, inner = ((x + at) ** 2 + y**2 + z**2 for at in (28, 20))
    ring = np.hypot(np.hypot(x - 28, y) - 8, z) < 3
    return {"bleed": (outer < 14**2) & (inner > 13**2), "calcification": ring}
