"""Seeded mutations of simulated files. Run as: python -m tests.waveqsm.io.twix.fuzz [COUNT [SEED]]

Each mutant must be read or refused with an InputError, within a time limit and a memory cap.
"""

import json
import random
import re
import resource
import signal
import sys
import traceback
import warnings
from collections import Counter

import numpy as np
import psutil

from tests.waveqsm.io.pulseq.sequences import exported, played
from tests.waveqsm.io.twix.files import WAVE, all_samples, reference_of, scratch, simulated
from waveqsm.api.info import info
from waveqsm.io.protocol import load_protocol
from waveqsm.io.raw import read_header, read_scans
from waveqsm.io.twix.lines import index_lines
from waveqsm.io.twix.measurements import find_measurements
from waveqsm.model.errors import InputError
from waveqsm.simulate.quirks import Quirks

SPARE_BYTES = 1 << 30
CPU_SECONDS = 10
WORDS = [b"0", b"1", b"-1", b"2", b"7", b"0.5", b"65535", b"999999", b"4000000000", b"9" * 30]
WORDS += [b"1e308", b"1e-308", b"nan", b"inf", b"", b"x", b'"x"', b"true", b"[1]", b"\xff\x00"]
PROTOCOL = b"""[wave]
amplitude_mT_m = 3.0
cycles = 5
slew_T_m_s = 180
[wave_from_header]
amplitude_mT_m = "sWipMemBlock.adFree[2]"
cycles = "sWipMemBlock.alFree[4]"
[sequence]
echo_times_ms = [3, 6]
matrix = [24, 20, 16]
fov_mm = [216, 180, 176]
dwell_us = 50
"""


def mutate_line_headers(path, chance):
    """Overwrite bytes of the directory, of one line's header, or of one field in all lines."""
    raw = bytearray(path.read_bytes())
    lines = index_lines(chance.choice(find_measurements(path))).offsets.tolist()
    for _ in range(chance.randint(1, 3)):
        starts = chance.choice([[0], [lines[0]], [chance.choice(lines)], lines[::2], lines])
        at = 2 * chance.randrange(chance.choice([24, 64, 112]))
        value = chance.choice([b"\0\0", b"\1\0", b"\xff\xff", b"\xff\x7f", chance.randbytes(2)])
        for start in starts:
            raw[start + at : start + at + 2] = value
    return bytes(raw)


def mutate_header_text(path, chance):
    """Overwrite values in place, which keeps all offsets."""
    raw = bytearray(path.read_bytes())
    last = find_measurements(path)[-1]
    start = last.start - len(last.header.source)
    values = list(re.finditer(r"(?<=[={] )[^ {}\n]+", last.header.source.split("Phoenix")[0]))
    for value in chance.sample(values, 3):
        word = chance.choice(WORDS).ljust(len(value[0]))[: len(value[0])]
        raw[start + value.start() : start + value.end()] = word
    return bytes(raw)


def mutate_text(text, chance):
    """Change a word, or drop, repeat or cut a line, with each section as likely as another."""
    sections = re.split(rb"(?m)^(?=\[|extension)", text)
    for _ in range(chance.randint(1, 2)):
        which = chance.randrange(len(sections))
        lines = sections[which].split(b"\n")
        row = chance.randrange(len(lines))
        words = re.split(rb"([ ,]+)", lines[row])
        words[2 * chance.randrange(len(words) // 2 + 1)] = chance.choice(WORDS)
        changed = [b"".join(words)]
        lines[row : row + 1] = chance.choice(
            [changed] * 5 + [[], [lines[row]] * 2, [lines[row][:3]]]
        )
        sections[which] = b"\n".join(lines)
    return b"".join(sections)


def use(path, protocol=None, sequence=None, reference=None):
    """Do with a file all that the application does before it reconstructs."""
    settings = load_protocol(protocol)
    for scan in read_scans(path, reference=reference, sequence=sequence, protocol=settings):
        for slab in scan.slabs:
            for kspace in filter(None, (*slab.echoes, slab.reference)):
                half = np.array(kspace.grid.shape[1:]) // 2
                assert np.all(
                    (kspace.lines >= -half) & (kspace.lines + half < kspace.grid.shape[1:])
                )
                assert np.isfinite(kspace.grid.affine).all()
                assert kspace.wave is None or np.isfinite(kspace.wave.k_per_m).all()
                all_samples(kspace)
    read_header(path)
    if sequence is None:
        json.dumps(info(path, protocol=protocol).as_dict(), allow_nan=False)


def targets():
    """Return functions that make and use one mutant."""
    rich = {"echo_times_ms": (3, 6), "acceleration": (2, 2), "reference": "prescan"}
    scan = simulated(Quirks(raw_data_correction=True, sync_packets=True), WAVE, **rich)
    scans = [scan, simulated(Quirks(software="VB")), simulated(Quirks(slices_2d=True))]
    sequence, pulseq_scan = exported(), played(exported())

    def written(name, content):
        (path := scratch() / name).write_bytes(content)
        return path

    return {
        "line headers": lambda c: use(written("m.dat", mutate_line_headers(c.choice(scans), c))),
        "header text": lambda c: use(written("m.dat", mutate_header_text(c.choice(scans), c))),
        "references": lambda c: use(
            scan, reference=written("m.dat", mutate_line_headers(reference_of(scans[1]), c))
        ),
        "Pulseq lines": lambda c: use(
            written("m.dat", mutate_line_headers(pulseq_scan, c)), sequence=sequence
        ),
        "protocols": lambda c: use(scan, protocol=written("m.toml", mutate_text(PROTOCOL, c))),
        "sequences": lambda c: use(
            pulseq_scan, sequence=written("m.seq", mutate_text(sequence.read_bytes(), c))
        ),
    }


def hang(*_):
    raise SystemExit("a mutant hangs")  # not an Exception, which the reader might catch


def main(count=40, first_seed=0):
    kinds, outcomes = targets(), Counter()
    cap = psutil.Process().memory_info().vms + SPARE_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    signal.signal(signal.SIGPROF, hang)
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", ResourceWarning)  # PyPulseq leaves a malformed file open
    for kind, attempt in kinds.items():
        for seed in range(first_seed, first_seed + count):
            signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
            try:
                attempt(random.Random(seed))
                outcomes[f"{kind}: read"] += 1
            except InputError:
                outcomes[f"{kind}: refused"] += 1
            except Exception:
                print(f"{kind}, seed {seed}: {traceback.format_exc(limit=-2)}", file=sys.stderr)
                outcomes["crashed"] += 1
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(json.dumps(outcomes, sort_keys=True))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
