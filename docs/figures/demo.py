"""Draw demo.png, beside this file, from the folder that `waveqsm demo -o DIR` wrote.

python docs/figures/demo.py DIR
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

from waveqsm.io.nifti import read_volume
from waveqsm.phase.grids import resample
from waveqsm.report.pictures import magnitude_window
from waveqsm.report.slices import CHI_PPM, FIELD_PPM
from waveqsm.report.views import around, views_of

BLACK = -CHI_PPM  # outside the mask


def draw(demo: Path, path: Path) -> None:
    chi, mask, field, magnitude = (
        read_volume(next(demo.glob(f"sub-*/anat/*{ending}.nii.gz")))
        for ending in ("Chimap", "desc-qsm_mask", "run-1_desc-tissue_field", "run-1_part-mag*")
    )
    inside, fine = mask.data > 0, read_volume(demo / "sourcedata/truth/chi.nii.gz")
    truth = resample(fine.data, fine.affine, inside.shape, chi.affine, order=1)
    truth -= truth[inside].mean()  # the map's own zero
    columns = [
        ("Magnitude", magnitude.data / magnitude_window(magnitude.data).white, (0, 1), "a.u."),
        ("Tissue field", np.where(inside, field.data, BLACK), (-FIELD_PPM, FIELD_PPM), "ppm"),
        ("Susceptibility", np.where(inside, chi.data, BLACK), (-CHI_PPM, CHI_PPM), "ppm"),
        ("Truth", np.where(inside, truth, BLACK), (-CHI_PPM, CHI_PPM), "ppm"),
    ]
    axial, coronal, _ = views_of(around(inside, chi.affine, margin_mm=12), chi.affine)
    brain = around(inside, chi.affine)

    plt.style.use("dark_background")
    heights = [axial.size_mm[1], coronal.size_mm[1]]
    figure, axes = plt.subplots(2, 4, figsize=(10, 6.2), height_ratios=heights, layout="compressed")
    for pair, (title, values, (low, high), unit) in zip(axes.T, columns, strict=True):
        for panel, view in zip(pair, (axial, coronal), strict=True):
            span, (width, height) = brain[view.storage_axes[0]], view.size_mm
            picture = view.cut(values, span[len(span) // 2])
            shown = panel.imshow(
                picture,
                "gray",
                vmin=low,
                vmax=high,
                extent=(0, width, 0, height),
                interpolation="hanning",
            )
            panel.set_axis_off()
        pair[0].set_title(title, fontsize=14)
        bar = figure.colorbar(shown, ax=pair, location="bottom", shrink=0.7, aspect=16, pad=0.02)
        bar.set_ticks([low, high])
        bar.set_label(unit, labelpad=-12)
    for panel, view in zip(axes[:, 0], (axial, coronal), strict=True):
        panel.text(0.01, 0.93, view.marks["left"], transform=panel.transAxes)
        panel.text(0.95, 0.93, view.marks["right"], transform=panel.transAxes)
    figure.savefig(path, dpi=130)
    Image.open(path).convert("L").save(path, optimize=True)


if __name__ == "__main__":
    draw(Path(sys.argv[1]), Path(__file__).with_suffix(".png"))
