"""Weights files: the format, and what is refused."""

import hashlib
import json
import pickle
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from safetensors.numpy import save_file

from tests.inversion.sources import random_model
from waveqsm.io.weights import SHIPPED, Weights, read_weights, write_weights
from waveqsm.model.errors import InputError
from waveqsm.pipeline.models import load_model

GOOD = SHIPPED["vandi"].read_bytes()


def format_1(version=1, network="vandi"):
    """Return a file, spelled out byte by byte."""
    values = struct.pack("<2f", 1.5, -2)
    described = f'["{network}", {{"seed": 3}}, {{"a": [2]}}]'.encode()
    about = {"format_version": version, "network": network, "training": {"seed": 3}}
    about["checksum"] = hashlib.sha256(described + values).hexdigest()[:20]
    array = {"dtype": "F32", "shape": [2], "data_offsets": [0, 8]}
    header = json.dumps({"__metadata__": {"waveqsm": json.dumps(about)}, "a": array}).encode()
    return struct.pack("<Q", len(header)) + header + values


def test_format_1_opens(tmp_path):
    (tmp_path / "w").write_bytes(format_1())
    weights = read_weights(tmp_path / "w")
    assert (weights.network, weights.training) == ("vandi", {"seed": 3})
    assert weights.arrays["a"].tolist() == [1.5, -2]


@pytest.mark.parametrize(
    ("network", "layout"),
    [("vandi", "c10c9dda"), ("vandi-paper", "a5a66923"), ("unet", "537e647c")],
)
def test_a_released_network_keeps_its_layers(network, layout):
    """Users' weights hold these names and shapes. Other layers need another network name."""
    shapes = sorted((name, one.shape) for name, one in random_model(network).parameters.items())
    assert hashlib.sha256(json.dumps(shapes).encode()).hexdigest()[:8] == layout


def test_the_shipped_weights_are_small_and_saw_only_synthetic_heads():
    training = read_weights(SHIPPED["vandi"]).training
    assert len(GOOD) <= 2_000_000
    assert (training["target"], training["start_from"]) == ("synthetic", None)
    assert load_model("vandi", None, "cpu").restores_detail


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "cut short"),
        (GOOD[:-1], "cut short"),
        (GOOD[:-3] + bytes([GOOD[-3] ^ 1]) + GOOD[-2:], "not as it was written"),
        (pickle.dumps({"a": 1}), "no safetensors file"),
        (format_1(version=2), "Upgrade"),
        (format_1(network="other"), "unknown network"),
        (format_1(), "layers are not those of vandi"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_weights_are_refused_by_name(content, message, tmp_path):
    (tmp_path / "bad.pt").write_bytes(content)
    with pytest.raises(InputError, match=rf"bad\.pt.*{message}"):
        load_model("vandi", tmp_path / "bad.pt", "cpu")


@given(at=st.integers(0, len(format_1()) - 1), byte=st.integers(0, 255))
def test_a_changed_byte_is_refused_or_changes_nothing(at, byte, tmp_path_factory):
    path, content = tmp_path_factory.mktemp("weights") / "w", bytearray(format_1())
    content[at] = byte
    path.write_bytes(content)
    try:
        weights = read_weights(path)
    except InputError:
        return
    assert (weights.arrays["a"].tolist(), weights.training) == ([1.5, -2], {"seed": 3})


def test_weights_of_another_program_or_method_are_refused(tmp_path):
    save_file({"a": np.ones(2, np.float32)}, tmp_path / "foreign")
    write_weights(tmp_path / "unet", Weights("unet", random_model("unet").parameters, {}))
    for name, message in (
        ("foreign", "another program's"),
        ("unet", "Use --method unet"),
        ("none", "does not exist"),
        (".", "is a folder"),
    ):
        with pytest.raises(InputError, match=message):
            load_model("vandi", tmp_path / name, "cpu")
