import json
import weakref

import numpy as np
import pytest

import waveqsm
from tests.sessions import map_in
from waveqsm.io import store
from waveqsm.model.results import ImageResult
from waveqsm.model.volume import TissueField


@pytest.fixture
def write_again(scans, finished):
    def write():
        for path in (*finished.glob("sub-*_report.html"), *finished.rglob("*_Chimap.*")):
            path.unlink()
        return waveqsm.run(scans, protocol=scans / "protocol.toml", output=finished)[0]

    return write


@pytest.mark.parametrize("figure", ["orientations.image_browsers", "pages.map_browser"])
def test_a_figure_that_cannot_be_drawn_costs_no_map(
    write_again, finished, expected, monkeypatch, figure
):
    def broken(*_):
        raise ValueError("<no ink>")

    with monkeypatch.context() as patch:
        patch.setattr(f"waveqsm.report.{figure}", broken)
        output = write_again()
    np.testing.assert_array_equal(map_in(finished), expected)
    *of_the_map, of_the_figure = output.warnings
    assert "<no ink>" in of_the_figure
    assert json.loads(next(finished.rglob("*_Chimap.json")).read_text())["Warnings"] == of_the_map
    page = output.report.read_text()
    assert "&lt;no ink&gt;" in page
    assert "Registration" in page
    assert list(write_again().warnings) == of_the_map


def test_each_orientation_is_loaded_once_and_let_go_before_the_next(write_again, monkeypatch):
    alive, load = [], store.load

    def watched(path, kind):
        if kind is ImageResult:
            assert all(reference() is None for reference in alive)
        loaded = load(path, kind)
        if kind is ImageResult:
            alive.append(weakref.ref(loaded.image.echoes))
        elif kind is TissueField:
            alive.append(weakref.ref(loaded.magnitude))
        return loaded

    monkeypatch.setattr(store, "load", watched)
    write_again()
    assert len(alive) == 4
