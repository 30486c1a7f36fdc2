"""Record what a release offers and stores, for test_releases.py to hold later code to.

In a checkout of the release, with a copy of this folder:

    python -m tests.releases.record NAME

The scans are simulated. They are too large to keep, so the archive holds only what came of them.
"""

import json
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

import waveqsm
from tests.releases.surface import describe
from tests.sessions import simulate_session
from waveqsm.io.weights import SHIPPED, Weights, read_weights, write_weights

HERE = Path(__file__).parent


def store_results(kept, scratch):
    scans = simulate_session(scratch / "scans", matrix=(36, 30, 30), coils=6)
    shutil.copy(scans / "protocol.toml", kept)
    out = kept / "out"
    waveqsm.watch(scans, protocol=scans / "protocol.toml", once=True, settle_s=0, output=out)
    for path in [*out.rglob("*.html"), *out.rglob("*_part-*"), *out.rglob("*.log")]:
        path.unlink()


def store_weights(kept):
    """The shipped weights are rounded to a few binary digits, so that they pack small."""
    shipped = read_weights(SHIPPED["vandi"])
    arrays = {}
    for name, values in shipped.arrays.items():
        step = np.float32(2 ** np.floor(np.log2(abs(values).max())) / 4)
        arrays[name] = np.asarray(np.round(values / step) * step + np.float32(0))
    write_weights(kept / "weights.safetensors", Weights("vandi", arrays, shipped.training))
    waveqsm.invert(**learned_inversion(kept), output=kept / "vandi.nii.gz")


def learned_inversion(kept):
    return {
        "fields": min(kept.rglob("*run-1*tissue*.nii.gz")),
        "mask": min(kept.rglob("*run-1*mask.nii.gz")),
        "te_ms": 16,
        "b0_t": 3,
        "method": "vandi",
        "weights": kept / "weights.safetensors",
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        kept = Path(scratch, "kept")
        kept.mkdir()
        (kept / "surface.json").write_text(json.dumps(describe(), indent=1))
        store_results(kept, Path(scratch))
        store_weights(kept)
        with tarfile.open(HERE / f"{sys.argv[1]}.tar.xz", "w:xz") as archive:
            archive.add(kept, ".")
