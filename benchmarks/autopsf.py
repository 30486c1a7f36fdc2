"""AutoPSF against the true PSF, over seeded random gradient errors.

    python -m benchmarks.autopsf [CASES]

Each case is simulated anew, at 3 mm. Its wave is the paper's 16 mT/m and 7 cycles, in a readout of
2 ms, so that it spreads a voxel further than in the 7 T scan. Gains err by up to 3% and delays by
up to 20 us; polarity, axis order, tilt, offset (to 40 mm an axis), lattice and SNR (8 to 60) are
random. Every third case goes through the measured transfer function in WAVEQSM_TEST_DATA.
"""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import waveqsm
from benchmarks.wave_scans import describe, fold_scan, image_error, true_psf
from recon.autopsf.fit import fit_psf
from recon.autopsf.probes import group_probes
from recon.kspace import DataError
from recon.unfold import unfold
from waveqsm.progress import silent

GIRF = Path(os.environ.get("WAVEQSM_TEST_DATA", "../shared/data"), "wave/girf_10us.npy").resolve()


class Outcome(NamedTuple):
    error_ratio: float  # AutoPSF's image error over the true PSF's
    true_error_percent: float
    warned: bool


def random_scan(seed: int) -> dict[str, Any]:
    random = np.random.default_rng(seed)
    gradients = {
        "gain": (random.uniform(0.97, 1.03, 2) * random.choice([-1, 1], 2)).tolist(),
        "delay_us": random.uniform(-20, 20, 2).tolist(),
        "swapped_axes": random.random() < 0.5,
        "off_centre_corrected": random.random() < 0.5,
    }
    return {
        "matrix": (70, 60, 54),
        "readout_ms": 2.0,
        "readout_oversampling": 6,
        "acceleration": [(3, 3), (3, 2), (4, 2), (5, 2)][random.integers(4)],
        "slab_tilt_deg": random.uniform(-10, 10, 3).tolist(),
        "offset_mm": random.uniform(-40, 40, 3).tolist(),
        "snr": 8 * 7.5 ** random.random(),
        "seed": seed,
        "gradients": gradients | ({} if seed % 3 else {"transfer_function_file": str(GIRF)}),
    }


def run_case(seed: int, folder: Path) -> Outcome:
    waveqsm.simulate_scans(describe(folder, 16.0, **random_scan(seed)), folder)
    kspace, scan = fold_scan(folder)
    try:
        fit, warnings = fit_psf(group_probes(scan), kspace.wave, silent)
    except DataError:
        return Outcome(np.inf, np.nan, True)
    image, errors = np.empty(kspace.grid.shape, dtype=np.complex64), []
    for psf in fit.psf, true_psf(folder):
        unfold(scan, psf, image, silent)
        errors.append(image_error(folder, image, kspace.grid))
    return Outcome(errors[0] / errors[1], errors[1], bool(warnings))


def main(count: int) -> None:
    outcomes = []
    for seed in range(count):
        with tempfile.TemporaryDirectory() as scratch:
            outcomes.append(run_case(seed, Path(scratch, "scan")))
        print(seed, outcomes[-1], file=sys.stderr, flush=True)
    ratios, errors, warned = map(np.array, zip(*outcomes, strict=True))
    good = ratios <= 1.1
    print("| Cases | Within 1.1x | Warned | Others warned | Median | Worst | True PSF's error |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    print(
        f"| {count} | {good.sum()} | {warned[good].sum()} "
        f"| {warned[~good].sum()} of {(~good).sum()} "
        f"| {np.median(ratios):.3f} | {ratios.max():.3f} "
        f"| {np.nanmin(errors):.1f} to {np.nanmax(errors):.1f}% |"
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 50)
