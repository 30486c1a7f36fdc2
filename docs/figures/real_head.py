"""Draw real_head.png, beside this file, from a real GE head that was mapped with no option.

waveqsm run DATA/images/ge_head -o DIR
python docs/figures/real_head.py DIR DATA/images/ge_head_pallidus.nii.gz
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from scipy import ndimage

from waveqsm.io.nifti import onto_grid, read_volume
from waveqsm.report.slices import CHI_PPM
from waveqsm.report.views import around, views_of

AXIAL_OFFSETS_MM = (-10, 0, 24)  # from the pallidus: the midbrain's nuclei, itself, and veins


def draw(folder: Path, pallidus_path: Path, path: Path) -> None:
    chi, mask = (
        read_volume(next(folder.glob(f"sub-*/anat/*{ending}.nii.gz")))
        for ending in ("Chimap", "desc-qsm_mask")
    )
    inside = mask.data > 0
    pallidus = onto_grid(read_volume(pallidus_path), inside.shape, chi.affine).data > 0
    print(f"Mean in the pallidus: {chi.data[pallidus].mean():+.3f} ppm")
    centre = np.array(ndimage.center_of_mass(pallidus))
    axial, coronal, _ = views_of(around(inside, chi.affine, margin_mm=3), chi.affine)
    cuts = [*((axial, offset) for offset in AXIAL_OFFSETS_MM), (coronal, 0)]

    plt.style.use("dark_background")
    figure, panels = plt.subplots(1, len(cuts), figsize=(10, 2.5), layout="compressed")
    for panel, (view, offset_mm) in zip(panels, cuts, strict=True):
        voxel = centre + np.linalg.solve(chi.affine[:3, :3], (0, 0, offset_mm))
        picture = view.cut(np.where(inside, chi.data, -CHI_PPM), round(voxel[view.storage_axes[0]]))
        width, height = view.size_mm
        shown = panel.imshow(
            picture,
            "gray",
            vmin=-CHI_PPM,
            vmax=CHI_PPM,
            extent=(0, width, 0, height),
            interpolation="hanning",
        )
        panel.set_axis_off()
    panels[0].text(0.01, 0.93, axial.marks["left"], transform=panels[0].transAxes)
    panels[0].text(0.93, 0.93, axial.marks["right"], transform=panels[0].transAxes)
    figure.colorbar(shown, ax=panels, shrink=0.8, ticks=[-CHI_PPM, 0, CHI_PPM], label="ppm")
    figure.savefig(path, dpi=120)
    Image.open(path).convert("L").save(path, optimize=True)


if __name__ == "__main__":
    draw(Path(sys.argv[1]), Path(sys.argv[2]), Path(__file__).with_suffix(".png"))
