"""A wave scan that is calibrated by a sequence of its own: projections and an ACS."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from tests.waveqsm.io.pulseq.sequences import ERRORS, two_files
from tests.waveqsm.io.twix.files import first_echo, read, reference_of, simulated
from waveqsm.io.pulseq.adc_roles import assign_roles
from waveqsm.io.pulseq.labels import evaluate_labels
from waveqsm.io.pulseq.projections import Response
from waveqsm.io.pulseq.seq_file import read_source
from waveqsm.io.pulseq.trajectory import trace_windows
from waveqsm.io.raw import read_header
from waveqsm.pipeline.pairing import pair


def session(labelled=True):
    image, calibration = two_files(labelled)
    return simulated(sequence_file=image, reference_sequence_file=calibration, gradients=ERRORS)


@pytest.mark.parametrize(("labelled", "lines"), [(True, 144), (False, 144 + 8 + 4)])
def test_the_calibration_gives_its_acs_and_the_wave_that_was_played(labelled, lines):
    path = session(labelled)
    scan = read(path, reference=reference_of(path))
    (slab,) = scan.slabs
    assert (len(slab.reference.lines), slab.reference.wave, scan.warnings) == (lines, None, ())
    grid = slab.reference.grid
    assert grid.shape[2] * grid.voxel_size_mm[2] == pytest.approx(220)
    truth = np.array(json.loads((path.parent / "truth" / "wave.json").read_text())["k_per_m"])
    calibrated, nominal = (
        (echo.wave.k_per_m - truth).std(axis=1) for echo in (slab.echoes[0], first_echo(path))
    )
    assert np.all(calibrated < 0.1 * nominal)


def test_the_calibration_is_paired_by_what_it_holds(tmp_path):
    scan = shutil.copy(session(), tmp_path / "meas_MID00012_pulseq.dat")
    calibration = shutil.copy(reference_of(session()), tmp_path / "meas_MID00011_pulseq.dat")
    (found,) = pair([read_header(calibration), read_header(scan)])
    assert (found.scan.path, found.reference_path) == (scan, calibration)


def test_the_real_calibration_is_an_acs_and_two_projections(data):
    source = read_source(data / "wave" / "two_file_calibration.seq")
    labelled = evaluate_labels(source)["REF"] == 1
    roles = assign_roles(source, trace_windows(source), ~labelled, labelled)
    assert (len(roles.reference.rows), roles.reference.wave_axes) == (32 * 32, (False, False))
    others = {family.wave_axes: len(family.rows) for family in roles.others}
    assert others == {(False, False): 144, (True, False): 72, (False, True): 72}


def test_a_response_follows_its_gradient_when_phase_and_slice_change_places():
    echo = first_echo(session())
    slice_axis = echo.grid.affine[:3, 2] / echo.grid.voxel_size_mm[2]
    response = Response(-slice_axis, echo.wave.frequency_hz, in_phase=1.1, lead_s=0)
    swapped = replace(echo.grid, affine=echo.grid.affine[:, [0, 2, 1, 3]])
    for grid, gains in ((echo.grid, [1, 1.1]), (swapped, [1.1, 1])):
        wave = response.applied_to(echo.wave, echo.readout, grid)
        assert wave.k_per_m.std(axis=1) / echo.wave.k_per_m.std(axis=1) == pytest.approx(gains)
