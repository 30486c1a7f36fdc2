"""Files past the limits of docs/limits.md are refused by name, with little memory and time."""

import gzip
import json
import subprocess
import sys

import nibabel
import pytest
from hypothesis import given
from hypothesis import strategies as st

from waveqsm import InputError
from waveqsm.io.bounded import MAX_NESTING, read_json

MIB = 1 << 20
READ_UNDER_A_CAP = """
import json, pathlib, resource, signal, sys
import nibabel, numpy, psutil, safetensors
from waveqsm import InputError
from waveqsm.io import nifti, protocol, trajectory, weights
from waveqsm.io.images.sidecar import read_sidecar
from waveqsm.io.pulseq.seq_file import read_source

readers = {
    ".json": lambda path: read_sidecar(path.with_suffix(".nii")).echo_times_s,
    ".toml": protocol.load_protocol,
    ".csv": lambda path: trajectory.read_trajectory(path, numpy.zeros(2)),
    ".seq": read_source,
    ".gz": nifti.read_stored,
    ".safetensors": weights.read_weights,
}
cap = psutil.Process().memory_info().vms + (256 << 20)
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
outcomes = {}
for path in pathlib.Path(sys.argv[1]).iterdir():
    signal.setitimer(signal.ITIMER_PROF, 10)  # of processor time, after which the process dies
    try:
        readers[path.suffix](path)
        outcomes[path.name] = "read"
    except Exception as error:
        outcomes[path.name] = str(error) if isinstance(error, InputError) else repr(error)
print(json.dumps(outcomes))
"""


def image(shape, offset=352, tail_mib=0):
    header = nibabel.Nifti1Header()
    header.set_data_shape(shape)
    header["vox_offset"] = offset
    opening = gzip.compress(header.binaryblock + bytes(4 + 32))
    return opening + gzip.compress(bytes(MIB)) * tail_mib


def weights(about):
    header = json.dumps({"__metadata__": {"waveqsm": about}}).encode()
    return len(header).to_bytes(8, "little") + header


CASES = {  # the content, or the size of a file of zeros, and a part of the answer
    "large.json": (lambda: 1 << 30, "the limit is 16 MiB"),
    "deep.json": (lambda: b"[" * 100_000, "nested more than 64 deep"),
    "wide.json": (lambda: b'{"a":[' + b"{}," * 5_000_000 + b"0]}", "1000000 values"),
    "digits.json": (lambda: b'{"EchoTime":' + b"9" * MIB + b"}", "thousands of digits"),
    "large.toml": (lambda: 1 << 30, "the limit is 1 MiB"),
    "deep.toml": (lambda: b"a" + b'.a . "b,"' * 100_000 + b" = 1", "nested more than 64 deep"),
    "arrays.toml": (lambda: b"a = " + b"[" * 100_000, "not valid TOML"),
    "large.csv": (lambda: 1 << 30, "the limit is 16 MiB"),
    "lines.csv": (lambda: b"1\n" * 8_000_000, "250000 lines"),
    "large.seq": (lambda: 1 << 30, "the limit is 256 MiB"),
    "lines.seq": (lambda: b"[BLOCKS]" + b"\n11" * 8_000_001, "8000000 lines"),
    "values.nii.gz": (lambda: image((4096,) * 3), "2^32 values"),
    "memory.nii.gz": (lambda: image((1024,) * 3), "more than fit in memory"),
    "header.nii.gz": (lambda: image((2, 2, 2), offset=2**40), "256 MiB of header"),
    "large.safetensors": (lambda: 3 << 30, "the limit is 2 GiB"),
    "deep.safetensors": (lambda: weights("[" * 100_000), "damaged"),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    for name, (make, _) in CASES.items():
        content = make()
        with (folder / name).open("wb") as file:
            file.truncate(content) if isinstance(content, int) else file.write(content)
    (folder / "tail.nii.gz").write_bytes(image((2, 2, 2), tail_mib=4096))
    command = [sys.executable, "-c", READ_UNDER_A_CAP, folder]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


@pytest.mark.parametrize("name", CASES)
def test_a_file_past_a_limit_is_refused_by_name(outcomes, name):
    assert name in outcomes[name]
    assert CASES[name][1] in outcomes[name]


def test_gigabytes_after_an_image_are_not_read(outcomes):
    assert outcomes["tail.nii.gz"] == "read"


@given(st.text('[]{}",\\ é\n'), st.integers(MAX_NESTING - 1, MAX_NESTING + 1))
def test_only_structure_counts_towards_the_nesting_of_json(tmp_path_factory, text, depth):
    value, path = text * 70, tmp_path_factory.mktemp("json") / "a.json"
    for _ in range(depth):
        value = {text: value}
    path.write_text(json.dumps(value, ensure_ascii=False), encoding="utf-16")
    if depth <= MAX_NESTING:
        assert read_json(path, "") == value
    else:
        with pytest.raises(InputError, match="nested"):
            read_json(path, "")
