"""What share of its true value a strong source keeps, from noisy echoes to the map.

    python -m benchmarks.strong_sources [METHOD ...]

Two anatomies at 7 T get a 5 mm calcification and a 6 mm bleed: the simulator's head, and the 2016
challenge's COSMOS map taken as a truth. Then the simulator's head at 3 T gets a 17 mL haematoma.
Values are means over the voxels that a source fills, less the brain's mean.
"""

import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from benchmarks.paper.drawing import print_table
from benchmarks.paper.subjects import real_brain
from inversion.methods import invert
from inversion.problem import FloatVolume, Mask
from tests.inversion.sources import ball_field
from tests.waveqsm.phase.heads import Head, head, positions, scan
from waveqsm.model.progress import silent
from waveqsm.phase.alignment import IDENTITY, align
from waveqsm.phase.field import tissue_field
from waveqsm.pipeline.models import load_model
from waveqsm.protocol.phase import PhaseSettings
from waveqsm.simulate import field
from waveqsm.simulate.anatomy import LABELS
from waveqsm.simulate.phantom import Tissues

Lesions = Mapping[str, tuple[tuple[float, float, float], float, float]]
"""By name: the centre and the diameter in mm, and the susceptibility in ppm."""

SMALL: Lesions = {"calcification": ((-30, -25, 25), 5, -0.5), "bleed": ((28, 20, 25), 6, 0.7)}
LARGE: Lesions = {"haematoma": ((32, 0, 22), 32, 1.2)}
R2STAR_PER_PPM = 100.0  # per second, at 3 T


def challenge_head() -> Head:
    """Return the challenge's brain in its own magnitude, with a pocket of air below the front."""
    brain = real_brain()
    mask, (orientation,) = brain.problem.mask, brain.problem.orientations
    affine = np.diag([*brain.problem.voxel_size_mm, 1.0])
    affine[:3, 3] = -affine[:3, :3] @ ndimage.center_of_mass(mask)
    chi = brain.reference_ppm * mask
    pallidus = ndimage.gaussian_filter(chi, 1.5) > 0.11  # with the other iron-rich nuclei
    tissues = Tissues(
        chi_ppm=chi,
        magnitude=np.clip(orientation.weight / np.median(orientation.weight[mask]), 0.5, 1) * mask,
        r2star_per_s=20 + R2STAR_PER_PPM * np.maximum(chi, 0),
        brain=mask,
        labels=np.uint8(LABELS["globus pallidus"]) * pallidus,
    )
    points_mm = 100 * np.moveaxis(positions(mask.shape, affine), 0, -1)
    air = ball_field(points_mm, (0, -55, -55), 14, 9.4, (0, 0, 1))
    return Head(tissues, field.tissue_field(chi, affine), air, affine, np.eye(4))


def with_lesions(model: Head, lesions: Lesions) -> tuple[Head, dict[str, Mask]]:
    tissues, points_mm = model.tissues, 100 * positions(model.tissue_ppm.shape, model.affine)
    regions = {"pallidus": tissues.labels == LABELS["globus pallidus"]}
    added = np.zeros_like(tissues.chi_ppm)
    for name, (centre, diameter_mm, chi_ppm) in lesions.items():
        distance_mm = np.linalg.norm(points_mm - np.reshape(centre, (3, 1, 1, 1)), axis=0)
        filled = np.clip(
            (diameter_mm / 2 - distance_mm) / abs(model.affine).diagonal()[0] + 0.5, 0, 1
        )
        added += chi_ppm * filled
        regions[name] = filled == 1
    tissues = replace(
        tissues,
        chi_ppm=tissues.chi_ppm + added,
        r2star_per_s=tissues.r2star_per_s + R2STAR_PER_PPM * abs(added),
    )
    own = model.tissue_ppm + field.tissue_field(added, model.affine)
    return replace(model, tissues=tissues, tissue_ppm=own), regions


def rows(
    name: str, model: Head, lesions: Lesions, tesla: float, methods: Sequence[str]
) -> Iterator[list[str]]:
    model, regions = with_lesions(model, lesions)
    times_ms = (4, 8, 12, 16) if tesla == 7 else (5, 11, 17, 23)
    image = scan(model, times_ms, tesla, snr=50, bias=tesla / 7)
    problem = align(
        [tissue_field(image, PhaseSettings(), brain_mask=model.tissues.brain)], [IDENTITY]
    )

    def value_ppm(chi: FloatVolume, region: Mask) -> float:
        return float(chi[region].mean() - chi[problem.mask].mean())

    for method in methods:
        ready = replace(problem, model=load_model(method, None, "cpu"))
        chi = invert(ready, method, {}, silent).chi_ppm
        for source, region in regions.items():
            found, true = (value_ppm(one, region) for one in (chi, model.tissues.chi_ppm))
            yield [
                name,
                f"`{method}`",
                source,
                f"{true:.3f}",
                f"{found:.3f}",
                f"{found / true:.2f}",
            ]


def main(*methods: str) -> None:
    methods = methods or ("ndi",)
    print_table(
        ["Head", "Method", "Source", "True (ppm)", "Found (ppm)", "Share"],
        [
            *rows("Simulator's, 7 T, 1 mm", head((1, 1, 1), (160, 200, 160)), SMALL, 7, methods),
            *rows("Challenge's, 7 T, 1.06 mm", challenge_head(), SMALL, 7, methods),
            *rows("Simulator's, 3 T, 2 mm", head((2, 2, 2), (160, 200, 160)), LARGE, 3, methods),
        ],
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
