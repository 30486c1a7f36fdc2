"""Does a real wave protocol that calibrates in a separate sequence reconstruct?

    python -m benchmarks.two_files FOLDER

FOLDER holds two_file_r3x2.seq and two_file_calibration.seq (yeewantung/pulseq_wave_calibration).
Both are simulated with imperfect gradients, and the magnitude is scored.
"""

import sys
import tempfile
from pathlib import Path

import waveqsm
from waveqsm.io.protocol import write_protocol
from waveqsm.protocol import Protocol
from waveqsm.studies.scoring import score_magnitude

MAX_MAGNITUDE_PERCENT = 4.0


def passes(sequences: Path, folder: Path) -> bool:
    scan = {
        "sequence_file": sequences / "two_file_r3x2.seq",
        "reference_sequence_file": sequences / "two_file_calibration.seq",
        "field_strength_T": 3,
        "coils": 8,
        "snr": 100,
        "offset_mm": (8, 0, -20),
        "gradients": {"gain": (0.985, 1.01), "delay_us": (4, -3)},
    }
    write_protocol(folder / "case.toml", Protocol.model_validate({"simulation": scan}))
    raw = waveqsm.simulate_scans(folder / "case.toml", folder / "raw")
    reference = raw.folder / "ori-1_ref.dat"
    output = waveqsm.reconstruct(raw.scans[0], reference=reference, output=folder / "out")
    error = score_magnitude(output.magnitudes[0], raw.truth)
    print(f"Magnitude error {error:.1f}%, with a limit of {MAX_MAGNITUDE_PERCENT:g}%")
    print(*output.warnings or ["No warnings"], sep="\n")
    return error <= MAX_MAGNITUDE_PERCENT


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not passes(Path(sys.argv[1]).resolve(), Path(scratch)))
