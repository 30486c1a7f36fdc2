"""The files spelt out here are format 1. Users hold such files, so they must always open."""

import json
import zlib

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from waveqsm import InputError
from waveqsm.io import store
from waveqsm.io.records import read_record
from waveqsm.model.results import ChiMap, ImageResult
from waveqsm.model.volume import Pose, TissueField
from waveqsm.pipeline.outputs import Receipt
from waveqsm.pipeline.subject_ids import SubjectIds
from waveqsm.site.dicom_outbox import Parcel
from waveqsm.site.ledger import Ledger

ARRAY = {"dataset": "/array"}
WAVE_FIT = {
    **dict.fromkeys(["times_s", "nominal_k_per_m", "fitted_k_per_m", "off_centre_cycles"], ARRAY),
    "gain": [1.0, -1.0],
    "delay_s": [0.0, 1e-6],
    "swapped_axes": False,
    "residual_before": 0.3,
    "residual_after": 0.1,
    "residual_expected": 0.1,
}
FORMAT_1 = {
    ImageResult: {
        "image": {"echoes": ARRAY, "affine": ARRAY, "echo_times_s": [0.01], "field_strength_t": 7},
        "diagnostics": {
            "solver": "groups",
            "lines": ARRAY,
            "acceleration": 9.0,
            "coil_preview": ARRAY,
            "wave_fits": [WAVE_FIT],
            "mean_iterations": 8.5,
            "whitened": True,
            "warnings": [],
        },
        "warnings": ["a doubt"],
    },
    TissueField: {
        **dict.fromkeys(["field_ppm", "mask", "brain_mask", "magnitude", "weight"], ARRAY),
        "r2star_per_s": None,
        "affine": ARRAY,
        "radians_per_ppm": 18.7,
        "warnings": [],
    },
    Pose: {"matrix": ARRAY, "similarity": 0.9},
    ChiMap: {
        **dict.fromkeys(["chi_ppm", "mask", "affine"], ARRAY),
        "b0_directions": [[0.0, 0.0, 1.0]],
        "costs": [2.0, 1.0],
        "settings": {"damping": 0.01},
        "sign_warning": None,
        "warnings": [],
    },
    Receipt: {
        "files": {"sub-01/anat/sub-01_Chimap.nii.gz": "0f"},
        "warnings": [],
        "failed_a_check": False,
    },
}


def write_entry(path, value, version=1):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["array"] = np.eye(4)
        file.attrs.update(format_version=version, seconds=1.5, value=json.dumps(value))
    content = path.read_bytes()[512:]
    stamp = b"waveqsm store %d crc32 %08x\n" % (version, zlib.crc32(content))
    path.write_bytes(stamp.ljust(512, b"\0") + content)
    return path


def assert_holds(found, value):
    if isinstance(value, np.ndarray):
        np.testing.assert_array_equal(found, value, strict=True)
    elif value == ARRAY:
        np.testing.assert_array_equal(found, np.eye(4))
    elif isinstance(value, dict):
        for key, item in value.items():
            assert_holds(found[key] if isinstance(found, dict) else getattr(found, key), item)
    elif isinstance(value, list):
        for ours, item in zip(found, value, strict=True):
            assert_holds(ours, item)
    else:
        assert found == value


@pytest.mark.parametrize("kind", FORMAT_1)
def test_format_1_opens_whole_and_is_saved_without_loss(tmp_path, kind):
    path = write_entry(tmp_path / "old.h5", FORMAT_1[kind])
    assert store.is_whole(path)
    assert store.seconds_taken(path) == 1.5
    store.save(tmp_path / "new.h5", store.load(path, kind), 0.0)
    assert_holds(store.load(tmp_path / "new.h5", kind), FORMAT_1[kind])


def test_a_newer_format_is_refused_and_kept(tmp_path):
    with pytest.raises(InputError, match="Upgrade waveqsm"):
        store.is_whole(write_entry(tmp_path / "new.h5", {}, version=2))


@given(st.floats(0, 1, exclude_max=True), st.integers(0, 7), st.booleans())
def test_any_flipped_bit_or_cut_is_noticed(tmp_path_factory, where, bit, cut):
    path = tmp_path_factory.mktemp("store") / "pose.h5"
    store.save(path, Pose(np.eye(4), 1.0), 0.0)
    content = bytearray(path.read_bytes())
    place = 512 + int(where * (len(content) - 512))
    content[place] ^= 1 << bit
    path.write_bytes(content[:place] if cut else content)
    assert not store.is_whole(path)


def test_the_records_of_format_1_open(tmp_path):
    def record(**content):
        (tmp_path / "record.json").write_text(json.dumps({"format_version": 1} | content))
        return tmp_path / "record.json"

    roster = {"salt": "00", "stems": {"ab": "sub-01"}, "scans": {"sub-01": ["cd-1"]}}
    assert_holds(read_record(record(**roster), SubjectIds), roster)
    parcel = {"accepted": ["0001.dcm"], "delivered": False}
    assert_holds(read_record(record(**parcel), Parcel), parcel)
    ledger = Ledger(record(mapped=["a"], faults={"b": "why"}, crashes={"c": 1}))
    assert [ledger.is_open(key) for key in "abc"] == [False, False, True]
    with pytest.raises(InputError, match="Upgrade waveqsm"):
        read_record(record(format_version=2), SubjectIds)
