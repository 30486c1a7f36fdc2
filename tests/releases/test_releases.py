"""Programs written against a release keep working, and what it stored opens whole."""

import json
import tarfile
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest

import waveqsm
from tests.releases.record import learned_inversion
from tests.releases.surface import describe
from tests.waveqsm.io.test_store import assert_holds
from waveqsm.io import store
from waveqsm.io.protocol import load_protocol
from waveqsm.io.records import read_record
from waveqsm.model.results import ChiMap, ImageResult
from waveqsm.model.volume import Pose, TissueField
from waveqsm.pipeline.outputs import Receipt
from waveqsm.pipeline.subject_ids import SubjectIds
from waveqsm.site.ledger import Ledger

ARCHIVES = sorted(Path(__file__).parent.glob("*.tar.xz"))
KINDS = {
    "image": ImageResult,
    "field": TissueField,
    "pose": Pose,
    "map": ChiMap,
    "outputs": Receipt,
}


@pytest.fixture(scope="module", params=ARCHIVES, ids=lambda path: path.name)
def release(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(request.param) as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def then(release):
    return json.loads((release / "surface.json").read_text())


@pytest.fixture(scope="module")
def now():
    return json.loads(json.dumps(describe()))


def test_every_call_still_binds_in_the_same_way(then, now):
    assert set(then["names"]) <= set(now["names"])
    for name, released in then["functions"].items():
        current = now["functions"][name]
        by_place = [one for one in released if one["kind"] != "KEYWORD_ONLY"]
        assert current[: len(by_place)] == by_place, name
        assert [one for one in released if one not in current] == [], name
        assert all(one["default"] != "required" for one in current if one not in released), name


def test_results_keep_their_fields(then, now):
    for name, released in then["results"].items():
        assert set(released) <= set(now["results"][name]), name


def test_commands_keep_their_flags(then, now):
    for name, released in then["commands"].items():
        current = now["commands"][name]
        assert {flag: current.get(flag) for flag in released} == released, name
        assert not any(current[flag]["required"] for flag in current.keys() - released), name


def with_arrays(node, file):
    if isinstance(node, dict) and node.keys() == {"dataset"}:
        return file[node["dataset"]][()]
    if isinstance(node, dict):
        return {key: with_arrays(item, file) for key, item in node.items()}
    return [with_arrays(item, file) for item in node] if isinstance(node, list) else node


@pytest.mark.parametrize("stage", KINDS)
def test_the_work_store_opens_whole(release, stage):
    path = min((release / "out/work").glob(f"{stage}-*.h5"))
    assert store.is_whole(path)
    with h5py.File(path) as file:
        written = with_arrays(json.loads(file.attrs["value"]), file)
    assert_holds(store.load(path, KINDS[stage]), written)


def test_the_records_open_whole(release):
    path = release / "out/.subjects.json"
    written = json.loads(path.read_text())
    del written["format_version"]
    assert_holds(read_record(path, SubjectIds), written)
    path = release / "out/.watch.json"
    mapped = json.loads(path.read_text())["mapped"]
    assert mapped
    assert not any(map(Ledger(path).is_open, mapped))


def test_the_protocol_keeps_its_meaning(release):
    protocol = load_protocol(release / "protocol.toml")
    assert (protocol.wave.amplitude_mT_m, protocol.wave.cycles) == (2.0, 5)
    assert protocol.simulation.matrix == (36, 30, 30)


def test_stored_weights_give_the_map_that_they_gave(release, tmp_path):
    done = waveqsm.invert(**learned_inversion(release), output=tmp_path / "chi.nii.gz")
    found, given = (nibabel.load(path).get_fdata() for path in (done.map, release / "vandi.nii.gz"))
    assert np.linalg.norm(found - given) < 0.01 * np.linalg.norm(given)
