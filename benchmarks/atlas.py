"""The AAL atlas carried to a real head, and to simulated heads under known warps.

Give an output folder to keep the real head's files and report.
"""

import os
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import waveqsm
from tests.waveqsm.phase.mni_heads import AAL, NUCLEI, dice, pallidus_errors_mm, warped_head
from waveqsm.io.atlas import read_atlas
from waveqsm.io.nifti import read_volume
from waveqsm.io.template import read_template
from waveqsm.phase.mni.warp import carry_labels, fit_warp

IMAGES = Path(os.environ.get("WAVEQSM_TEST_DATA", "../shared/data")) / "images"


def real_head(folder: Path) -> None:
    parts = {
        part: sorted(IMAGES.glob(f"ge_head/*_{part}.nii.gz")) for part in ("real", "imaginary")
    }
    options = {"swi": True, "settings": {"phase.reference": "csf"}, "output": folder}
    waveqsm.qsm(**parts, **options)
    start, cpu = time.perf_counter(), time.process_time()
    waveqsm.qsm(**parts, **options, atlas=AAL)
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    labels = read_volume(next(folder.rglob("*_dseg.nii.gz")))
    left, right = pallidus_errors_mm(labels, read_volume(IMAGES / "ge_head_pallidus.nii.gz"))
    print(f"GE head: the pallidus is off by {left:.1f} mm (left) and {right:.1f} mm (right).")
    print(f"Adding the atlas, with all files written again: {seconds:.0f} s, {cpu:.0f} s of CPU.")


def simulated_heads() -> None:
    atlas, template = read_atlas(AAL), read_template()
    print(
        f"| Warp | Echoes | {' | '.join(map(str.title, NUCLEI))} |\n{'| --- ' * (2 + len(NUCLEI))}|"
    )
    for seed, echoes in enumerate([True, True, False]):
        field, mapped, truth = warped_head(atlas, seed=seed, echoes=echoes)
        warp = fit_warp(field, mapped, template)
        affine, deformed = (
            dice(carry_labels(atlas, one, field.brain_mask, field.affine), truth)
            for one in (replace(warp, displacement_mm=0 * warp.displacement_mm), warp)
        )
        cells = " | ".join(f"{deformed[name]:.2f} ({affine[name]:.2f})" for name in NUCLEI)
        print(f"| {seed + 1} | {'several' if echoes else 'one'} | {cells} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        real_head(Path(sys.argv[1] if sys.argv[1:] else scratch))
    simulated_heads()
