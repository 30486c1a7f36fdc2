"""Each inversion's defaults on the real brain, and on the independent synthetic scan.

python -m benchmarks.accuracy [METHOD ...]
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import waveqsm
from benchmarks.paper.drawing import print_table
from benchmarks.paper.subjects import DATA, real_brain
from inversion import metrics
from inversion.methods import invert
from waveqsm.model.progress import silent
from waveqsm.pipeline.models import load_model
from waveqsm.studies.scoring import score_map

METHODS = ("ndi", "ndi-smooth", "tkd", "l2", "cosmos", "fansi", "medi", "tgv", "vandi")
SAMPLE = DATA / "wave" / "sample"


def on_real_brain(method: str) -> list[str]:
    brain = real_brain()
    problem = replace(brain.problem, model=load_model(method, None, "cpu"))
    pair = invert(problem, method, {}, silent).chi_ppm, brain.reference_ppm, problem.mask
    return [
        f"{metrics.nrmse_percent(*pair):.1f}%",
        f"{metrics.slope(*pair):.2f}",
        f"{metrics.hfen(*pair):.1f}%",
        f"{metrics.ssim(*pair):.3f}",
        f"{metrics.xsim(*pair):.3f}",
        f"{metrics.nuclei_share(*pair):.2f}",
        f"{metrics.fine_texture(*pair):.2f}",
    ]


def on_sample(method: str, pattern: str, folder: Path) -> str:
    files, protocol = sorted(SAMPLE.glob(pattern)), SAMPLE / "protocol.toml"
    (output,) = waveqsm.run(files, protocol=protocol, method=method, output=folder)
    return "{:.1f}%, {:.2f}".format(*score_map(output.map, SAMPLE / "truth"))


def row(method: str, folder: Path) -> list[str]:
    two = on_sample(method, "*.dat", folder / "two")
    if method == "cosmos":
        return [f"`{method}`", *8 * [""], two]
    one = on_sample(method, "ori-1*.dat", folder / "one")
    return [f"`{method}`", *on_real_brain(method), one, two]


def main(*methods: str) -> None:
    head = ["Method", "Real: NRMSE", "Slope", "HFEN", "SSIM", "XSIM", "Nuclei", "Texture"]
    head += ["Synthetic, 1", "2"]
    with tempfile.TemporaryDirectory() as folder:
        print_table(head, [row(method, Path(folder)) for method in methods or METHODS])


if __name__ == "__main__":
    main(*sys.argv[1:])
