"""The paper's 7 T scan, from twix to NIfTI, against the 313 s in which the scanner acquires it.

    python -m benchmarks.paper_scan [FOLDER] [--run] [--breathing] [--against CHECKOUT]

The scan is simulated into FOLDER unless it is there already: 8 GB an orientation. With --run,
three orientations go to a map instead. --breathing gives a new scan the breathing and drift of
the `living` preset. With --against, the code in another checkout, such as
`git worktree add ../release 94d801f`, is timed in the same run.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.wave_scans import output_error, run_command
from waveqsm.io.protocol import load_protocol, write_protocol
from waveqsm.protocol import Protocol
from waveqsm.studies.scoring import score_map

SCAN_TIME_S = 313


def measure(folder: Path, output: Path, checkout: Path | None, to_map: bool) -> tuple[float, str]:
    """Return the seconds of a command, and its cells of the table."""
    command = ("run", folder) if to_map else ("recon", folder / "ori-1.dat")
    arguments = *command, "-p", folder / "protocol.toml", "-o", output
    with (folder / "ori-1.dat").open("rb") as scan:  # so that neither side finds it colder
        while scan.read(1 << 22):
            pass
    seconds, memory = run_command(*arguments, checkout=checkout)
    if to_map:
        scores = score_map(min(output.rglob("*_Chimap.nii.gz")), folder / "truth")
        error = "NRMSE {:.1f}%, slope {:.2f}".format(*scores)
    else:
        error = f"magnitude {output_error(folder, output):.2f}%"
    fraction = seconds / SCAN_TIME_S / (3 if to_map else 1)
    return seconds, f"{seconds:.0f} | {fraction:.2f} | {memory:.1f} | {error}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(tempfile.gettempdir(), "7t"))
    parser.add_argument("--run", action="store_true")
    parser.add_argument("--breathing", action="store_true")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--output", type=Path, help="a new folder in which to keep the results")
    options = parser.parse_args()
    count, folder = "3" if options.run else "1", options.folder.absolute()
    if not (folder / f"ori-{count}.dat").exists():
        keys = load_protocol("7t-wave-0.5mm").model_dump(exclude_unset=True)
        if options.breathing:
            subject = load_protocol("living").simulation.subject
            keys["simulation"]["subject"] = subject.model_dump(include={"breathing_hz", "drift_hz"})
        write_protocol(protocol := folder.with_suffix(".toml"), Protocol.model_validate(keys))
        run_command("simulate", "-p", protocol, "--orientations", count, "-o", folder)
    print("| | Seconds | Fraction of the scan time | Peak GiB | Error |", "| --- " * 5, sep="\n")
    with tempfile.TemporaryDirectory() as scratch:
        ours, cells = measure(folder, options.output or Path(scratch, "ours"), None, options.run)
        print(f"| This checkout | {cells} |", flush=True)
        if options.against:
            theirs, cells = measure(folder, Path(scratch, "theirs"), options.against, options.run)
            print(f"| {options.against.name} | {cells} |\n\n{theirs / ours:.2f} times as fast")


if __name__ == "__main__":
    main()
