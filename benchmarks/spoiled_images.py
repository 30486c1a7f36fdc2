"""The default map of flawed images, beside that of their clean twins.

python -m benchmarks.spoiled_images        # the simulated head at 2 mm
python -m benchmarks.spoiled_images real   # images/ge_head, echo by echo
"""

import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.paper.drawing import print_table
from benchmarks.paper.subjects import DATA
from tests.waveqsm.phase import spoiled
from waveqsm.io.images import find_bids, read_image
from waveqsm.io.nifti import read_mask
from waveqsm.model.volume import voxel_size_mm
from waveqsm.phase.field import tissue_field
from waveqsm.phase.morphology import erode
from waveqsm.protocol.phase import PhaseSettings

VOXEL_MM = 2
DEEP_MM = 5.0


def scans() -> Iterator[tuple[str, spoiled.Scan]]:
    four = spoiled.clean((5, 11, 17, 23), voxel_mm=VOXEL_MM)
    yield "Four echoes, 3 T", four
    yield "... 0.2% of phases 0 or π", spoiled.lone_bad_voxels(four, 0.002)
    yield "... 0.2% of voxels empty", spoiled.lone_bad_voxels(four, 0.002, empty=True)
    yield "... any offset in each slice", spoiled.slice_offsets(four, 3)
    yield "... 1 Hz RMS between slices", spoiled.slice_offsets(four, 0, 1)
    yield "... the concomitant field of 20 mT/m", spoiled.concomitant_field(four, 0.02)
    yield "... a mouse's size", spoiled.resized(four, 0.07)
    yield "... a newborn's size, 1.5 mm of skull", spoiled.newborn(four)
    one = spoiled.clean((20,), voxel_mm=VOXEL_MM)
    yield "One echo, 3 T", one
    yield "... 0.3 rad RMS between slices", spoiled.slice_offsets(one, 0.3)
    noisy = spoiled.clean(tuple(range(4, 71, 6)), 7, snr=15, voxel_mm=VOXEL_MM)
    yield "Four echoes, 7 T, a visible noise floor", spoiled.first_echoes(noisy, 4)
    yield "... twelve echoes, to 70 ms", noisy


def simulated() -> None:
    scores = ((name, spoiled.score(scan)) for name, scan in scans())
    rows = [[name, f"{s.nrmse:.0f}%", f"{s.slope:.2f}", f"{s.mapped:.1%}"] for name, s in scores]
    print_table(["Scan", "NRMSE", "Slope", "Inner brain mapped"], rows)


def real() -> None:
    (session,) = find_bids(DATA / "images" / "ge_head")
    whole = read_image(session.orientations[0]).image
    pallidus = read_mask(DATA / "images" / "ge_head_pallidus.nii.gz").data
    voxel_mm, rows = voxel_size_mm(whole.affine), []
    for chosen in [slice(None), *(slice(n, n + 1) for n in range(1, len(whole.echoes)))]:
        image = replace(whole, echoes=whole.echoes[chosen], echo_times_s=whole.echo_times_s[chosen])
        field = tissue_field(image, PhaseSettings(flip_sign=True))
        chi = spoiled.default_map(field)
        ppm = chi[pallidus].mean() - chi[field.mask].mean()
        if not rows:  # a late echo's own mask lacks the brain that has lost its signal
            together_ppm, deep_brain = ppm, erode(field.brain_mask, voxel_mm, DEEP_MM)
        unmapped = deep_brain & ~field.mask
        rows.append(
            [
                ", ".join(f"{1e3 * time:.0f}" for time in image.echo_times_s),
                f"{ppm:.3f} ppm",
                f"{ppm / together_ppm:.2f}",
                f"{unmapped.sum() * np.prod(voxel_mm) / 1000:.1f} mL",
            ]
        )
    deep = f"Unmapped, deeper than {DEEP_MM:g} mm"
    print_table(["Echo times (ms)", "Pallidus", "Share of all echoes'", deep], rows)


if __name__ == "__main__":
    real() if sys.argv[1:] == ["real"] else simulated()
