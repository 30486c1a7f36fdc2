"""Do the maps hold up at other tilts, offsets, lattices, polarities and matrix sizes?

    python -m benchmarks.sweep [CASE...]

Each case is the demo's scan in two orientations 13 degrees apart, with the changes listed below.
It goes from twix files to a map through `waveqsm.run`, and is scored against its truth.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import waveqsm
from waveqsm.io.protocol import load_protocol, write_protocol
from waveqsm.protocol import Protocol
from waveqsm.studies.scoring import score_magnitude, score_map

MAX_NRMSE_PERCENT, MIN_SLOPE, MAX_MAGNITUDE_PERCENT = 53.0, 0.65, 4.5

CASES: dict[str, dict[str, Any]] = {
    "plain": {},
    "tilted": {"slab_tilt_deg": (-15, 8, 5), "gradients": {"gain": (-1.02, 0.98)}},
    "sagittal": {
        "slab": "sagittal",
        "matrix": (90, 102, 84),
        "fov_mm": (180, 204, 168),
        "gradients": {"gain": (0.99, -1.01), "delay_us": (12, 8)},
    },
    "off-centre": {
        "offset_mm": (25, -20, 30),
        "slab_tilt_deg": (10, 0, 0),
        "gradients": {"gain": (-0.98, -1.02), "delay_us": (-8, 15)},
    },
    "off-centre-corrected": {
        "offset_mm": (-30, 10, -25),
        "acceleration": (2, 2),
        "caipi_shift": 0,
        "gradients": {"gain": (1.02, 0.98), "delay_us": (5, 5), "off_centre_corrected": True},
    },
    "4x2-swapped": {"acceleration": (4, 2), "caipi_shift": 2, "gradients": {"swapped_axes": True}},
    "2x4-odd-matrix": {"matrix": (99, 85, 79), "acceleration": (2, 4), "reference": "prescan"},
    "5x2-fine": {"matrix": (128, 110, 96), "acceleration": (5, 2), "caipi_shift": 2, "coils": 24},
    "coarse-3T": {"matrix": (80, 70, 64), "field_strength_T": 3, "echo_times_ms": (20,)},
}


class Scores(NamedTuple):
    nrmse_percent: float
    slope: float
    magnitude_percent: float
    warnings: tuple[str, ...]

    @property
    def passed(self) -> bool:
        return (
            self.nrmse_percent <= MAX_NRMSE_PERCENT
            and self.slope >= MIN_SLOPE
            and self.magnitude_percent <= MAX_MAGNITUDE_PERCENT
        )


def run_case(changes: dict[str, Any], folder: Path) -> Scores:
    keys = load_protocol("demo").model_dump(exclude_unset=True)
    keys["simulation"] |= {"head_rotations_deg": ((0, 0, 0), (13, 0, 0))} | changes
    write_protocol(folder / "case.toml", Protocol.model_validate(keys))
    scans = waveqsm.simulate_scans(folder / "case.toml", folder / "raw")
    (output,) = waveqsm.run(scans.folder, protocol=scans.protocol, output=folder / "out")
    assert output.map is not None
    magnitude = score_magnitude(output.magnitudes[0], scans.truth)
    return Scores(*score_map(output.map, scans.truth), magnitude, output.warnings)


def main(names: list[str]) -> int:
    print("| Case | NRMSE | Slope | Magnitude error | Warnings | Verdict |")
    print("| --- | --- | --- | --- | --- | --- |")
    failures = 0
    for name in names or CASES:
        with tempfile.TemporaryDirectory() as folder:
            scores = run_case(CASES[name], Path(folder))
        failures += not scores.passed
        print(
            f"| {name} | {scores.nrmse_percent:.1f}% | {scores.slope:.2f} "
            f"| {scores.magnitude_percent:.1f}% | {len(scores.warnings)} "
            f"| {'pass' if scores.passed else 'FAIL'} |",
            flush=True,
        )
    return failures


if __name__ == "__main__":
    sys.exit(bool(main(sys.argv[1:])))
