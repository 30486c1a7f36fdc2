"""What the corrections for breathing and movement gain and cost, and their harm to still scans.

python -m benchmarks.breathing [patterns] [shifts] [still] [cost]
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import waveqsm
from benchmarks.paper.subjects import DATA
from benchmarks.wave_scans import image_error, open_scan
from recon.living.correction import ALL_CORRECTIONS, Corrections
from recon.recipe import reconstruct
from recon.result import Diagnostics, FieldTrace
from waveqsm.io.raw import read_scans
from waveqsm.model.progress import silent
from waveqsm.protocol import Protocol
from waveqsm.simulate.session import simulate_session
from waveqsm.studies.scoring import score_map

WAVE = {"amplitude_mT_m": 4, "cycles": 7}
SCAN = {  # 3 mm at 7 T, R = 3 x 3. It lasts 23 s
    "matrix": (70, 60, 57),
    "fov_mm": (210, 180, 171),
    "coils": 12,
    "echo_times_ms": (15,),
    "repetition_time_ms": 60,
}
PATTERNS = 20
OFF = Corrections(field=False, movement=False)
SAMPLE = DATA / "wave" / "sample"


def simulated(folder: Path, seed: int = 0, **subject: Any) -> Path:
    simulation = SCAN | {"seed": seed, "subject": subject}
    simulate_session(
        Protocol.model_validate({"wave": WAVE, "simulation": simulation}), folder, None
    )
    return folder


def scored(folder: Path, corrections: Corrections = ALL_CORRECTIONS) -> tuple[float, Diagnostics]:
    """Return the magnitude's error in percent, and the diagnostics."""
    scan = open_scan(folder)
    result = reconstruct(scan, corrections=corrections, progress=silent)
    return image_error(folder, result.echoes[0], scan.echoes[0].grid), result.diagnostics


def correlation(folder: Path, trace: FieldTrace | None) -> float:
    if not trace:
        return 0.0
    true = np.genfromtxt(folder / "truth" / "ori-1_trace.tsv", names=True)
    found = np.interp(true["time_s"] - true["time_s"][0], trace.times_s, trace.offset_hz)
    return float(np.corrcoef(found, true["field_hz"])[0, 1])


def patterns(scratch: Path) -> None:
    still, _ = scored(simulated(scratch / "still"))
    print(f"Still: {still:.2f}% magnitude error")
    ratios, correlations = [], []
    for seed, hz in enumerate(np.linspace(5, 1.2, PATTERNS), 1):
        period_s = np.random.default_rng(seed).uniform(3, 5)
        folder = simulated(scratch / f"{seed}", seed, breathing_hz=hz, breathing_period_s=period_s)
        error, diagnostics = scored(folder)
        ratios.append(error / still)
        correlations.append(correlation(folder, diagnostics.field_trace))
        said = ", and a movement that was none" if diagnostics.movement else ""
        print(f"+-{hz:.1f} Hz: {ratios[-1]:.3f} times that, r = {correlations[-1]:.3f}{said}")
    close, alike = np.less_equal(ratios, 1.1).sum(), np.greater_equal(correlations, 0.9).sum()
    print(f"Of {PATTERNS}, {close} are within 1.1 times, and {alike} have r >= 0.9")


def shifts(scratch: Path) -> None:
    cases = {"right": (2, 0, 0), "forward": (0, 2, 0), "up": (0, 0, 2)}
    for (name, shift_mm), at in zip(cases.items(), (0.4, 0.5, 0.6), strict=True):
        folder = simulated(scratch / name, movement_mm=shift_mm, movement_at=at, breathing_hz=2)
        (before, _), (after, diagnostics) = scored(folder, OFF), scored(folder)
        found = "nothing"
        if moved := diagnostics.movement:
            found = f"{moved.distance_mm:.1f} mm at {moved.time_s / moved.duration_s:.1%}"
        print(f"2 mm {name} at {at:.0%}: found {found}; error {before:.1f}% to {after:.1f}%")


def still(scratch: Path) -> None:
    print(f"The independent sample: {scored(SAMPLE, OFF)[0]:.2f}% to {scored(SAMPLE)[0]:.2f}%")
    for file in sorted((DATA / "twix").glob("[bp]*.dat")):
        slab = read_scans(file, protocol=Protocol())[0].slabs[0]
        off, on = (
            reconstruct(slab, corrections=each, progress=silent).echoes
            for each in (OFF, ALL_CORRECTIONS)
        )
        print(f"{file.name} changes by {np.linalg.norm(on - off) / np.linalg.norm(off):.2%}")


def cost(scratch: Path) -> None:
    """Map the independent simulator's scans. The first run only loads code."""
    cases = [("sample", True), *((n, on) for n in ("sample", "living") for on in (False, True))]
    for number, (name, on) in enumerate(cases):
        protocol = scratch / f"{number}.toml"
        keys = "".join(f"correct_{key} = {on}\n".lower() for key in ("field_changes", "movement"))
        protocol.write_text(f"{(SAMPLE / 'protocol.toml').read_text()}\n[recon]\n{keys}")
        (folder := scratch / f"in-{number}").mkdir()
        (folder / "ori-1.dat").symlink_to(DATA / "wave" / name / "ori-1.dat")
        (folder / "ori-1_ref.dat").symlink_to(SAMPLE / "ori-1_ref.dat")
        start = time.process_time()
        files = sorted(folder.iterdir())
        (output,) = waveqsm.run(files, protocol=protocol, output=scratch / f"out-{number}")
        seconds = time.process_time() - start
        if number and output.map:
            nrmse, _ = score_map(output.map, SAMPLE / "truth")
            print(f"{name}, {'on' if on else 'off'}: {seconds:.1f} s of CPU, NRMSE {nrmse:.1f}%")


def main(*names: str) -> None:
    for part in (patterns, shifts, still, cost):
        if part.__name__ in names or not names:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))


if __name__ == "__main__":
    main(*sys.argv[1:])
