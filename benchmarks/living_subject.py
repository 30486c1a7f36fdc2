"""What does each effect of a living subject cost, and how much do the corrections win back?

    python -m benchmarks.living_subject FOLDER [CASE...]

A case is the `living` preset with some of its effects, or the independent simulator's scan in the
test data. Each is mapped without and with the corrections of distortion and fat. FOLDER keeps
the scans and results, so a second call computes only what has changed.
"""

import os
import sys
from pathlib import Path
from typing import NamedTuple

import waveqsm
from waveqsm.io.protocol import load_protocol, write_protocol
from waveqsm.protocol import Protocol
from waveqsm.studies.scoring import score_magnitude, score_map

WAVE_DATA = Path(os.environ.get("WAVEQSM_TEST_DATA", "../shared/data")) / "wave"
UNMOVED = ("breathing_hz", "drift_hz", "off_resonance", "fat", "transmit_field")
UNCORRECTED = {"phase": {"undistort": False, "remove_fat": False}}


class Case(NamedTuple):
    effects: tuple[str, ...] = ()  # keys of the preset's [simulation.subject] table
    orientations: int = 1
    twin: str | None = None  # the still scan that it is held to
    limit: float = 0.0  # in points of NRMSE above that twin's


CASES = {
    "still": Case(),
    "breathing": Case(("breathing_hz",)),
    "drift": Case(("drift_hz",)),
    "off-resonance": Case(("off_resonance",)),
    "fat": Case(("off_resonance", "fat")),
    "transmit-field": Case(("transmit_field",)),
    "movement": Case(("movement_mm", "movement_at")),
    "still-3": Case((), 3),
    "living-3": Case(UNMOVED, 3, "still-3", 5),
    "independent-still": Case(),
    "independent-living": Case(twin="independent-still", limit=4),
}


def simulated(case: Case, folder: Path) -> Path:
    if not (folder / "raw").is_dir():
        keys = load_protocol("living").model_dump(exclude_unset=True)
        subject = keys["simulation"]["subject"]
        keys["simulation"]["subject"] = {key: subject[key] for key in case.effects}
        write_protocol(folder / "case.toml", Protocol.model_validate(keys))
        waveqsm.simulate_scans(folder / "case.toml", folder / "raw", orientations=case.orientations)
    return folder / "raw"


def scores(name: str, folder: Path) -> tuple[float, float, float]:
    """Return the magnitude error, and the NRMSE without and with the corrections."""
    if name.startswith("independent"):
        home = WAVE_DATA / "sample"
        scan = WAVE_DATA / ("living" if name.endswith("living") else "sample") / "ori-1.dat"
        for link in (scan, home / "ori-1_ref.dat"):
            (folder / link.name).unlink(missing_ok=True)
            (folder / link.name).symlink_to(link.resolve())
        scans = folder / scan.name
    else:
        home = scans = simulated(CASES[name], folder)
    keys, errors = load_protocol(home / "protocol.toml").model_dump(exclude_unset=True), []
    for changes in (UNCORRECTED, {}):
        write_protocol(protocol := folder / "run.toml", Protocol.model_validate(keys | changes))
        (output,) = waveqsm.run(scans, protocol=protocol, output=folder / "out")
        assert output.map is not None
        errors.append(score_map(output.map, home / "truth")[0])
    return score_magnitude(output.magnitudes[0], home / "truth"), errors[0], errors[1]


def main(folder: Path, names: list[str]) -> int:
    print("| Case | Magnitude error | NRMSE, distortion and fat left | NRMSE | Above still |")
    print("| --- | --- | --- | --- | --- |")
    found: dict[str, float] = {}
    failures = 0
    for name in names or CASES:
        (folder / name).mkdir(parents=True, exist_ok=True)
        magnitude, before, found[name] = scores(name, folder / name)
        case, verdict = CASES[name], ""
        if case.twin in found:
            above = found[name] - found[case.twin]
            failures += above > case.limit
            verdict = f"{above:+.1f}: {'FAIL' if above > case.limit else 'pass'} at {case.limit:g}"
        row = f"{name} | {magnitude:.1f}% | {before:.1f}% | {found[name]:.1f}% | {verdict}"
        print(f"| {row} |", flush=True)
    return failures


if __name__ == "__main__":
    sys.exit(bool(main(Path(sys.argv[1]), sys.argv[2:])))
