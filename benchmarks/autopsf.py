"""AutoPSF against the true PSF, over seeded random gradient errors.

    python -m benchmarks.autopsf [CASES]

Each case is simulated anew, at 3 mm. Its wave is the paper's 16 mT/m and 7 cycles, in a readout of
2 ms, so that it spreads a voxel further than in the 7 T scan. Gains err by up to 3% and delays by
up to 20 us; polarity, axis order, tilt, offset (to 40 mm an axis), lattice and SNR (8 to 60) are
random. Every third case goes through the measured transfer function in WAVEQSM_TEST_DATA. The
nominal number of cycles is up to 0.5% off.

A second table simulates the trajectory in WAVEQSM_TEST_DATA that was measured on a scanner, and
fits it from right and wrong nominal values.
"""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

import waveqsm
from benchmarks.wave_scans import describe, fold_scan, image_error, true_trajectory
from recon.autopsf.fit import fit_psf
from recon.autopsf.probes import group_probes
from recon.groups import FoldedScan
from recon.kspace import DataError
from recon.unfold import unfold
from waveqsm.io.kspace.waves import nominal_wave
from waveqsm.io.trajectory import COLUMNS
from waveqsm.model.progress import silent
from waveqsm.protocol.wave import WaveSettings

WAVES = Path(os.environ.get("WAVEQSM_TEST_DATA", "../shared/data"), "wave").resolve()
GIRF = WAVES / "girf_10us.npy"
MEASURED_DESCRIPTIONS = [
    (9.26, 15),
    (10.19, 15),
    (8.33, 15),
    (18.52, 15),
    (4.63, 15),
    (9.26, 14),
    (9.26, 16),
]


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
    cycles = 7 * np.random.default_rng([seed, 1]).uniform(0.995, 1.005)
    return fit_from(16.0, cycles, fold_scan(folder)[1], folder)


def fit_from(amplitude_mT_m: float, cycles: float, scan: FoldedScan, folder: Path) -> Outcome:
    wave = nominal_wave(WaveSettings(amplitude_mT_m=amplitude_mT_m, cycles=cycles), scan.readout)
    try:
        fit, warnings = fit_psf(group_probes(scan), wave, silent)
    except DataError:
        return Outcome(np.inf, np.nan, True)
    image, errors = np.empty(scan.grid.shape, dtype=np.complex64), []
    for trajectory in fit.trajectory, true_trajectory(folder):
        unfold(scan, trajectory, image, silent)
        errors.append(image_error(folder, image, scan.grid))
    return Outcome(errors[0] / errors[1], errors[1], bool(warnings))


def measured_wave(folder: Path) -> None:
    """The file gives radians a voxel of 1 mm, at 768 samples in 5.07 ms."""
    measured = np.load(WAVES / "measured_wave.npz")
    k_per_m = [1e3 * measured[axis][0] / (2 * np.pi) for axis in ("phase_axis", "slice_axis")]
    table = np.column_stack([(np.arange(768) + 0.5) * 5070 / 768, *k_per_m])
    np.savetxt(folder.with_suffix(".txt"), table, header=" ".join(COLUMNS), comments="")
    simulation = {"matrix": (256, 60, 54), "fov_mm": (256, 180, 168), "readout_ms": 5.07}
    tables = {
        "wave": {"trajectory_file": str(folder.with_suffix(".txt"))},
        "simulation": simulation | {"offset_mm": (0, 15, 2)},
    }
    folder.with_suffix(".toml").write_text(tomli_w.dumps(tables))
    waveqsm.simulate_scans(folder.with_suffix(".toml"), folder)
    _, scan = fold_scan(folder)
    print("| Nominal mT/m | Cycles | Error over the true PSF's | Warned |")
    print("| --- | --- | --- | --- |")
    for amplitude_mT_m, cycles in MEASURED_DESCRIPTIONS:
        ratio, _, warned = fit_from(amplitude_mT_m, cycles, scan, folder)
        print(f"| {amplitude_mT_m} | {cycles} | {ratio:.3f} | {'yes' if warned else 'no'} |")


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
        f"| {np.nanmin(errors):.1f} to {np.nanmax(errors):.1f}% |\n"
    )
    with tempfile.TemporaryDirectory() as scratch:
        measured_wave(Path(scratch, "scan"))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 50)
