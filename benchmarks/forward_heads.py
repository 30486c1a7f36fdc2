"""`run`, untouched, on BIDS folders from an independent simulator: pip install qsm-forward.

qsm-forward computes the field, the shim, the phase offset, the echoes, the noise and the files.
Its own head model is a separate download, so the head here is built on the sample's anatomy.
"""

import contextlib
import io
import json
import os
import tempfile
from pathlib import Path

import numpy as np
import qsm_forward
from scipy import ndimage

import waveqsm
from inversion import metrics
from waveqsm.io.nifti import read_mask, read_volume, write_volume
from waveqsm.model.volume import FloatVolume, Mask, Volume

DATA = Path(os.environ.get("WAVEQSM_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
AIR_PPM = 9.4
TILT = np.radians(20)


def head(folder: Path) -> qsm_forward.TissueParams:
    """Write the sample's brain and scalp at 1 mm, with a neck, a sinus and air all round."""
    truth = DATA / "wave" / "sample" / "truth"
    chi, density = (read_volume(truth / f"{name}.nii.gz").data for name in ("chi", "magnitude"))
    brain = read_mask(truth / "brain.nii.gz").data
    back, left, up = np.ogrid[: brain.shape[0], : brain.shape[1], : brain.shape[2]]
    from_brain = ndimage.distance_transform_edt(~brain)
    neck = (np.hypot((back - 105) / 85, (left - 90) / 65) < 1) & (up < 70)
    sinus = (back - 45) ** 2 + (left - 90) ** 2 + (up - 42) ** 2 < 14**2
    air = ((from_brain > 12) & ~neck) | (sinus & (from_brain > 4))
    # Under a tilted B0, qsm-forward's sampled kernel makes a sharp step ring through the brain.
    air = ndimage.gaussian_filter(air.astype(np.float32), 1)
    maps = {
        "chi": chi * brain + AIR_PPM * air,
        "M0": density * (1 - air),
        "R1": np.ones(brain.shape),
        "R2star": 30 + 150 * np.abs(chi),
        "mask": brain.astype(np.float32),
        "seg": brain.astype(np.float32),
    }
    affine = np.array([[0, -1, 0, 0], [-1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1.0]])
    for name, values in maps.items():
        write_volume(folder / f"{name}.nii", Volume(values, affine))
    return qsm_forward.TissueParams(str(folder), **{name: f"{name}.nii" for name in maps})


def cylinders(folder: Path) -> qsm_forward.TissueParams:
    """Return the phantom of `qsm-forward simple`."""
    radii, values = [4, 4, 4, 7], [0.05, 0.1, 0.2, 0.5]
    chi = qsm_forward.generate_susceptibility_phantom([100] * 3, 0, 0.005, radii, values)
    return qsm_forward.TissueParams(chi=chi)


CASES = {
    "Head, 7 T": (head, {}),
    "Head, 3 T, tilted 20 degrees": (
        head,
        {"B0": 3, "B0_dir": np.array([np.sin(TILT), 0, np.cos(TILT)])},
    ),
    "Cylinders, 7 T": (cylinders, {}),
}


def simulate(case: str, folder: Path) -> None:
    tissue, settings = CASES[case]
    scan = qsm_forward.ReconParams(peak_snr=100, random_seed=1, **settings)
    with contextlib.redirect_stdout(io.StringIO()):
        qsm_forward.generate_bids(tissue(folder / "model"), scan, str(folder / "bids"))


def field_slope(folder: Path, truth: FloatVolume, mapped: Mask) -> float:
    """Check sign and scale ahead of the inversion, on Laplacians, which no background enters."""
    (sidecar,) = (folder / "bids").rglob("*echo-1_part-phase*.json")
    b0_direction = json.loads(sidecar.read_text())["B0_dir"]
    expected = qsm_forward.generate_field(truth * mapped, B0_dir=b0_direction)
    found = read_volume(next((folder / "out").rglob("*_desc-tissue_field.nii.gz"))).data
    core = ndimage.binary_erosion(mapped, iterations=6)
    return metrics.slope(ndimage.laplace(found), ndimage.laplace(expected), core)


def score(folder: Path) -> str:
    """Score the map where it has values, and over the whole true mask with its gaps as zeros."""
    truth_folder = folder / "bids" / "derivatives" / "qsm-forward" / "sub-1" / "anat"
    truth = read_volume(truth_folder / "sub-1_Chimap.nii").data
    brain = read_mask(truth_folder / "sub-1_mask.nii").data
    chi = read_volume(next((folder / "out").rglob("*_Chimap.nii.gz"))).data
    mapped = brain & (chi != 0)
    cells = (
        f"{field_slope(folder, truth, mapped):.3f}",
        f"{mapped.sum() / brain.sum():.1%}",
        f"{metrics.nrmse_percent(chi, truth, mapped):.1f}%",
        f"{metrics.slope(chi, truth, mapped):.2f}",
        f"{metrics.nrmse_percent(chi, truth, brain):.1f}%",
    )
    return " | ".join(cells)


def main() -> None:
    print("| Object | Field slope | Fraction mapped | NRMSE there | Slope there | NRMSE overall |")
    print("| --- | --- | --- | --- | --- | --- |")
    for case in CASES:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            simulate(case, folder)
            waveqsm.run([folder / "bids"], output=folder / "out")
            print(f"| {case} | {score(folder)} |", flush=True)


if __name__ == "__main__":
    main()
