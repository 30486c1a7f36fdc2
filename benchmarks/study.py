"""A study of 30 small heads, three of them broken, with one job and with two.

python -m benchmarks.study [FOLDER]
"""

import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.sessions import command
from tests.studies import maps_in, write_study
from waveqsm.io.tables import read_table


def main(folder: Path) -> None:
    study, results = write_study(folder / "study", 30, broken=(1, 14, 30)), []
    for jobs in (1, 2):
        output, start = folder / f"jobs-{jobs}", time.perf_counter()
        status = command("run", study, "--jobs", jobs, "-o", output).returncode
        seconds = time.perf_counter() - start
        maps, rows = maps_in(output), read_table(output / "summary.tsv")
        verdicts = dict(Counter(row["verdict"] for row in rows))
        print(f"--jobs {jobs}: {len(maps)} maps, {verdicts}, status {status}, {seconds:.0f} s")
        if (len(maps), len(rows), status) != (27, 30, 2):
            sys.exit("There should be 27 maps, 30 rows and status 2.")
        results.append((maps, rows))
    if results[0] != results[1]:
        sys.exit("Two jobs gave other maps or rows than one.")
    print("The maps and the rows are the same.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
