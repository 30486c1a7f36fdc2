"""From a raw file of a subject who breathes or moves to what the user is shown."""

import json

import numpy as np
import pytest

import waveqsm
from tests.simulation import simulate_tiny
from waveqsm.io import store
from waveqsm.io.raw import read_scans
from waveqsm.model.volume import TissueField
from waveqsm.protocol import Protocol

SCAN = {"matrix": (36, 36, 32), "echo_times_ms": (20,), "repetition_time_ms": 80, "wave": None}


def test_the_trace_is_written_and_drawn_until_it_is_switched_off(tmp_path):
    subject, out = {"breathing_hz": 4}, tmp_path / "out"
    scan = simulate_tiny(tmp_path / "in", subject=subject, phase_stabilisation=True, **SCAN)
    reference = scan.with_name("ori-1_ref.dat")
    slab = read_scans(scan, reference=reference, protocol=Protocol())[0].slabs[0]
    np.testing.assert_allclose(np.diff(slab.echoes[0].line_times_s), 0.08, atol=3e-3)
    assert len(slab.navigator.line_times_s) == len(slab.echoes[0].lines)

    waveqsm.reconstruct(scan, output=out)
    (table,) = out.rglob("*_fieldtrace.tsv")
    found = np.genfromtxt(table, names=True)
    true = np.genfromtxt(scan.parent / "truth" / "ori-1_trace.tsv", names=True)
    true_hz = np.interp(found["time_s"], true["time_s"] - true["time_s"][0], true["field_hz"])
    assert np.corrcoef(found["offset_hz"], true_hz)[0, 1] > 0.9
    assert "Field change, corrected" in next(out.glob("*_report.html")).read_text()

    (protocol := tmp_path / "off.toml").write_text("[recon]\ncorrect_field_changes = false\n")
    waveqsm.reconstruct(scan, protocol=protocol, output=out)
    assert not table.exists()


def test_a_shift_is_told_with_its_time(tmp_path):
    subject = {"movement_mm": (3, 0, 0), "movement_at": 0.6}
    waveqsm.run(simulate_tiny(tmp_path / "in", subject=subject, **SCAN), output=tmp_path / "out")
    assert store.load(next(tmp_path.rglob("field-*.h5")), TissueField).head_moved
    sidecar = json.loads(next(tmp_path.rglob("*part-mag*.json")).read_text())
    moved = sidecar["Movement"]
    assert moved["TimeSeconds"] / moved["ScanSeconds"] == pytest.approx(0.6, abs=0.05)
    assert np.linalg.norm(moved["ShiftMillimetres"]) == pytest.approx(3, abs=1)
    assert any(text.startswith("The head moved by about") for text in sidecar["Warnings"])
