"""Each kind of fault is named as itself, and what is only unusual passes."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.waveqsm.phase import spoiled
from tests.waveqsm.qc import faults, subjects
from waveqsm.io.images import find_bids, read_image
from waveqsm.io.nifti import read_volume
from waveqsm.model.volume import b0_direction, voxel_size_mm
from waveqsm.phase.dipole_pattern import measure_pattern
from waveqsm.phase.faults import singularities
from waveqsm.phase.field import tissue_field
from waveqsm.protocol.phase import PhaseSettings
from waveqsm.qc import chi_map, field, symptoms
from waveqsm.qc.assessment import Assessment, Findings, of_field
from waveqsm.qc.causes import CONSEQUENCES
from waveqsm.qc.chi_map import angle_degrees
from waveqsm.qc.verdicts import Level


@cache
def sound():
    return subjects.scanned(subjects.adult())


def judged(*fields):
    return Assessment({run: of_field(one) for run, one in enumerate(fields, 1)}, Findings())


def causes(assessment):
    return [verdict.check.topic for verdict in assessment.causes]


@pytest.mark.parametrize(
    "make",
    [
        sound,
        lambda: subjects.child(sound()),
        lambda: subjects.slab(sound()),
        lambda: subjects.scanned(subjects.with_bleed(subjects.adult())),
        lambda: subjects.scanned(subjects.gel_phantom(subjects.adult())),
        lambda: subjects.scanned(subjects.gel_phantom(subjects.adult(), ())),
        lambda: faults.fringe_line(sound(), 0),
        lambda: spoiled.slice_offsets(spoiled.lone_bad_voxels(sound(), 0.002), 3),
    ],
    ids=["adult", "child", "slab", "bleed", "tubes", "plain gel", "still line", "repaired"],
)
def test_what_does_no_harm_passes(make):
    assert judged(make().field()).warnings == ()


@pytest.mark.parametrize(
    ("fault", "strength", "topic"),
    [
        (faults.noise, 6, "Noise"),
        (faults.echo_offsets, 1, "Echo fit"),
        (faults.fringe_line, 3, "Fringe line"),
        (faults.hidden_tilt, 20, "B0 direction"),
        (faults.hidden_tilt, 90, "B0 direction"),
        (faults.wrong_slice_thickness, 2, "Voxel shape"),
        (faults.negated, 1, "Sign"),
        (faults.wrong_echo_times, 0.1, "Units"),
        (faults.wrong_field_strength, 5, "Contrast"),
        (faults.high_pass, 4, "Filtering"),
        (faults.swapped_echoes, 1, "Echo order"),
        (faults.fold_over, 0.4, "Ghosts"),
    ],
)
def test_a_fault_fails_and_is_the_only_cause_named(fault, strength, topic):
    assessment = judged(fault(sound(), strength).field())
    assert (assessment.level, causes(assessment)) == (Level.FAIL, [topic])
    assert len(assessment.warnings) == 1


def test_the_direction_in_the_note_puts_a_hidden_tilt_right():
    tilted = faults.hidden_tilt(sound(), 20)
    (note,) = judged(tilted.field()).notes
    seen = np.array(note.split(" along ")[1].split()[0].split(","), float)
    given = tuple((seen / np.linalg.norm(seen)).tolist())
    assert angle_degrees(given, (0, 0, 1)) < 4
    found = tissue_field(tilted.image, PhaseSettings(), given_b0_direction=given)
    assert judged(found).level == Level.PASS


def test_b0_is_found_in_an_oblique_slab_of_thick_slices():
    scan = subjects.slab(subjects.scanned(subjects.adult((2.7, 2.7, 4), (25, 0, 0))), 60)
    affine = scan.image.affine
    found = measure_pattern(scan.tissue_ppm, scan.brain, voxel_size_mm(affine), (0, 0, 1))
    assert angle_degrees(found.b0_direction, b0_direction(affine)) < 4


def test_white_noise_is_all_stray_and_shows_no_b0():
    noise = np.random.default_rng(0).normal(size=(50, 50, 50)).astype(np.float32)
    found = measure_pattern(noise, np.ones(noise.shape, bool), (3, 3, 3), (0, 0, 1))
    in_band = np.pi / 6 * (1 - 1 / 6**3)  # of a cube, between two spheres
    assert found.total_ppm == pytest.approx(in_band**0.5, rel=0.03)
    assert found.stray_ppm == pytest.approx(found.total_ppm, rel=0.05)
    assert found.correlation < symptoms.CLEAR_CONE / 2


def test_a_vortex_is_singular_on_its_axis_alone():
    x, y, _ = np.indices((9, 9, 4))
    found = singularities((x - 3.5 + 1j * (y - 5.5)).astype(np.complex64))[:-1, :-1]
    assert np.argwhere(found).tolist() == [[3, 5, z] for z in range(4)]


def test_a_real_field_shows_its_b0(data):
    found, mask = (
        read_volume(data / "challenge2016" / f"{n}.nii.gz") for n in ("phs_tissue", "msk")
    )
    pattern = measure_pattern(found.data, mask.data > 0, voxel_size_mm(found.affine), (1, 0, 0))
    assert pattern.correlation > symptoms.CLEAR_CONE
    assert angle_degrees(pattern.b0_direction, (0, 0, 1)) < 4


@pytest.mark.parametrize("factor", [0.5, 1, 1.5])
def test_a_real_field_shows_its_slice_spacing(data, factor):
    found, mask = (
        read_volume(data / "challenge2016" / f"{n}.nii.gz") for n in ("phs_tissue", "msk")
    )
    x, y, z = voxel_size_mm(found.affine)
    pattern = measure_pattern(found.data, mask.data > 0, (x, y, factor * z), (0, 0, 1))
    assert pattern.stretched_correlation > symptoms.CLEAR_CONE
    assert pattern.stretch == pytest.approx((1, 1, 1 / factor), rel=0.13)


def test_a_real_head_passes_and_fails_once_its_tilt_is_hidden(data):
    (session,) = find_bids(data / "images" / "ge_head")
    loaded = read_image(session.orientations[0])
    found = tissue_field(loaded.image, PhaseSettings(flip_sign=True))
    assert (loaded.warnings, judged(found).warnings) == ((), ())
    turned = faults.geometry.pose((20, 0, 0)) @ found.affine
    tilted = judged(replace(found, affine=turned))
    assert (tilted.level, causes(tilted)) == (Level.FAIL, ["B0 direction"])


def test_a_fault_explains_only_its_own_orientation_and_the_map():
    noisy = Findings({symptoms.field_noise_ppm: 0.02, field.sign_evidence: -1})
    negated, spread = Findings({field.sign_evidence: -1}), Findings({chi_map.chi_sd_ppm: 0.2})
    assert causes(Assessment({1: noisy}, spread)) == ["Noise"]
    assert causes(Assessment({1: noisy, 2: negated}, spread)) == ["Noise", "Sign"]


def test_no_check_explains_one_that_stands_before_it():
    order = list(CONSEQUENCES)
    for place, cause in enumerate(order):
        assert set(order[: place + 1]).isdisjoint(CONSEQUENCES[cause]), cause.topic
