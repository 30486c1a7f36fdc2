"""What does it gain to give a spoiled orientation less weight?

    python -m benchmarks.spoiled_orientation FOLDER [CASE...]

Of three simulated wave scans at 7 T, the second is spoiled. FOLDER keeps the scans and results.
"""

import json
import sys
from pathlib import Path
from typing import Any

import waveqsm
from benchmarks.verdicts.raw import SCANNER, SCANS, WAVE
from waveqsm.protocol import Protocol
from waveqsm.simulate.session import simulate_session
from waveqsm.studies.scoring import score_map

POSES_DEG = ((0, 0, 0), (16, 0, 0), (0, 14, 0))
CASES: dict[str, dict[str, Any]] = {
    "sound": {},
    "turn-2": {"subject": {"movement_deg": (2, 0, 1), "movement_at": 0.5}},
    "turn-5": {"subject": {"movement_deg": (5, 0, 2.5), "movement_at": 0.5}},
    "turn-12": {"subject": {"movement_deg": (12, 0, 6), "movement_at": 0.5}},
    "shift-left-in": {"subject": {"movement_mm": (0, 2, 4), "movement_at": 0.5}},
    "snr-10": {"snr": 10},
    "snr-4": {"snr": 4},
}


def simulated(folder: Path, poses_deg: Any, changes: dict[str, Any]) -> Path:
    if not (folder / "protocol.toml").exists():
        keys = SCANNER | SCANS["wave"] | {"seed": 5, "head_rotations_deg": poses_deg} | changes
        simulate_session(Protocol.model_validate({"wave": WAVE, "simulation": keys}), folder)
    return folder


def main(folder: Path, names: list[str]) -> None:
    sound = simulated(folder / "sound", POSES_DEG, {})
    first, second, third = (sound / f"ori-{number}.dat" for number in (1, 2, 3))

    def scored(scans: list[Path], **settings: bool) -> tuple[float, list[float]]:
        protocol = sound / "protocol.toml"
        (found,) = waveqsm.run(scans, protocol=protocol, settings=settings, output=folder / "out")
        assert found.map is not None
        sidecar = json.loads(found.map.with_suffix("").with_suffix(".json").read_text())
        return score_map(found.map, sound / "truth")[0], sidecar["OrientationWeights"]

    print(f"NRMSE without the second orientation: {scored([first, third])[0]:.1f}%\n")
    print("| The second orientation | NRMSE, equal weights | NRMSE | Weights |")
    print("| --- | --- | --- | --- |")
    for name in names or CASES:
        if CASES[name]:
            second = simulated(folder / name, POSES_DEG[1:2], CASES[name]) / "ori-1.dat"
        scans = [first, second, third]
        left_in = {"correct_movement": False} if name.endswith("left-in") else {}
        equal, _ = scored(scans, weigh_orientations=False, **left_in)
        weighed, weights = scored(scans, **left_in)
        listed = ", ".join(f"{weight:.2f}" for weight in weights)
        print(f"| {name} | {equal:.1f}% | {weighed:.1f}% | {listed} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
