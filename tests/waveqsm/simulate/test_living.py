"""A living subject's effects, against the signal equation and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import twixtools
from pydantic import ValidationError

from tests.simulation import simulate_tiny
from tests.waveqsm.simulate.test_encode import SLAB, random_problem, signal_equation
from waveqsm.protocol.simulation import SimulationSettings, SubjectSettings
from waveqsm.simulate.breathing import Trace, components, field_trace
from waveqsm.simulate.coils import transmit_field
from waveqsm.simulate.encode import encode
from waveqsm.simulate.sampling import all_lines

PLAIN = {"wave": None, "acceleration": (1, 1), "coils": 2, "snr": 1e6, "reference": "integrated"}


def encoded(spins, nodes, block, terms=(), hz=None):
    rows, hz = (a if a is None else np.ascontiguousarray(a.transpose(1, 2, 0)) for a in (spins, hz))
    return np.concatenate(list(encode(rows, nodes, block, terms, hz)), axis=1)


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def lines_of(path):
    return twixtools.read_twix(str(path), verbose=False, parse_geometry=False)[-1]["mdb"]


def samples_of(folder, **keys):
    return np.array([line.data for line in lines_of(simulate_tiny(folder, **PLAIN | keys))])


def true_trace(folder):
    return np.genfromtxt(folder / "truth" / "ori-1_trace.tsv", names=True)


@pytest.mark.parametrize("backward", [False, True])
def test_off_resonance_adds_its_phase_at_each_samples_own_time(backward):
    spins, nodes, block = random_problem((24, 4, 4), all_lines((2, 2)))
    block = replace(block, backward=backward, oversampling=1)
    hz = np.random.default_rng(1).uniform(-3e4, 3e4, spins.shape).astype(np.float32)
    from_echo_s = (block.first_kx + np.arange(block.samples)) * block.dwell_s * (-1) ** backward
    expected = [
        signal_equation(spins * np.exp(2j * np.pi * hz * time_s), nodes, block)[..., sample]
        for sample, time_s in enumerate(from_echo_s)
    ]
    assert relative_error(encoded(spins, nodes, block, hz=hz), np.stack(expected, axis=-1)) < 1e-3


def test_off_resonance_of_zero_changes_nothing_in_an_oversampled_readout():
    spins, nodes, block = random_problem((12, 4, 4), all_lines((2, 2)))
    found = encoded(spins, nodes, block, hz=np.zeros(spins.shape, np.float32))
    assert relative_error(found, signal_equation(spins, nodes, block)) < 1e-3


@pytest.mark.parametrize("depth_hz", [0, 0.1, 5, 20])
def test_each_line_sees_its_own_field_which_doubles_towards_the_feet(depth_hz):
    spins, nodes, block = random_problem((4, 4, 8), all_lines((3, 3)))
    breath_hz, drift_hz = np.random.default_rng(2).uniform(-1, 1, (2, 9)) * [[depth_hz], [9]]
    height_mm = (np.arange(8) - 4) * SLAB.size_mm[2] / 8 - 10
    fields_hz = breath_hz[:, None] * 2 ** (-height_mm / 70) + drift_hz[:, None]
    expected = [
        signal_equation(spins * np.exp(2j * np.pi * hz * block.echo_time_s), nodes, block)[line]
        for line, hz in enumerate(fields_hz)
    ]
    terms = components(block, Trace(breath_hz, drift_hz), brain_height_mm=10)
    assert relative_error(encoded(spins, nodes, block, terms), np.array(expected)) < 3e-3


def test_breaths_are_irregular_seeded_and_of_the_size_asked_for():
    subject, times_s = SubjectSettings(breathing_hz=3, drift_hz=4), np.arange(0, 300, 0.02)
    trace, again, other = (field_trace(subject, times_s, [seed]) for seed in (0, 0, 1))
    breath = trace.breath_hz
    peaks = np.flatnonzero((breath[1:-1] > breath[:-2]) & (breath[1:-1] > breath[2:])) + 1
    lengths_s = np.diff(times_s[peaks])
    assert lengths_s.mean() == pytest.approx(4, rel=0.1)
    assert lengths_s.std() > 0.3
    assert breath.min() >= -3
    assert 2.7 < breath.max() <= 3
    assert breath[peaks].std() > 0.5
    assert trace.drift_hz[[0, -1]] == pytest.approx([-2, 2])
    assert np.array_equal(breath, again.breath_hz)
    assert not np.allclose(breath, other.breath_hz)


def test_drift_turns_every_average_and_echo_by_the_true_trace_at_its_time_stamp(tmp_path):
    keys = {"echo_times_ms": (6, 12), "averages": 2, "repetition_time_ms": 25}
    still = samples_of(tmp_path / "still", **keys)
    lines = lines_of(simulate_tiny(tmp_path, **PLAIN, **keys, subject={"drift_hz": 20}))
    turns = np.angle(np.sum([line.data for line in lines] * still.conj(), axis=(1, 2))) / 2 / np.pi
    stamps_s = 2.5e-3 * np.array([line.mdh.TimeStamp for line in lines])
    assert stamps_s == pytest.approx(0.025 * (np.arange(len(lines)) // 2))
    field_hz = 20 * (stamps_s / stamps_s[-1] - 0.5)
    assert turns == pytest.approx(field_hz * np.resize([6e-3, 12e-3], len(lines)), abs=1e-3)
    assert true_trace(tmp_path)["field_hz"] == pytest.approx(field_hz, abs=1e-4)


def test_a_head_that_moves_gives_the_still_heads_lines_until_then(tmp_path):
    still = samples_of(tmp_path / "still")
    found = samples_of(tmp_path, subject={"movement_mm": (0, 0, 7), "movement_at": 0.3})
    moved = true_trace(tmp_path)["moved"] == 1
    assert moved.mean() == pytest.approx(0.7, abs=0.01)
    assert moved[-1]
    assert relative_error(found[~moved], still[~moved]) < 1e-3
    kz = np.repeat(np.arange(24) - 12, 24)[:, None, None]
    shifted = still * np.exp(2j * np.pi * kz * 7 / 168)  # the coils stay, so this is not exact
    assert (
        relative_error(found[moved], shifted[moved])
        < relative_error(found[moved], still[moved]) / 2
    )


def test_phase_stabilisation_lines_follow_the_field(tmp_path):
    scan = simulate_tiny(tmp_path, **PLAIN, phase_stabilisation=True, subject={"drift_hz": 10})
    lines = lines_of(scan)
    assert [line.is_flag_set("PHASESTABSCAN") for line in lines] == [False, True] * 24**2
    turns = [np.angle(np.vdot(lines[1].data, line.data)) / (2 * np.pi) for line in lines[1::2]]
    assert turns == pytest.approx(np.linspace(0, 10, 24**2) * 10.5e-3, abs=1e-3)


def test_fat_alone_is_in_opposed_phase_at_half_its_period(tmp_path):
    period_ms = 1e3 / (3.4 * 42.577478 * 3)
    for periods, is_alike in {2: True, 2.5: False}.items():
        keys = {"echo_times_ms": (periods * period_ms,)}
        lean = samples_of(tmp_path / f"lean{periods}", **keys)
        fat = samples_of(tmp_path / f"fat{periods}", **keys, subject={"fat": True})
        assert relative_error(fat, lean) < 1e-3 if is_alike else relative_error(fat, lean) > 0.5


def test_the_transmit_field_is_uneven_at_7_t_and_nearly_even_at_low_field():
    line = np.diag([70.0, 1, 1, 1])
    (centre, edge), (_, low) = (
        transmit_field((2, 1, 1), line, tesla).ravel() for tesla in (7, 0.5)
    )
    assert centre == 1
    assert 0.3 < abs(edge) < 0.6
    assert 0.5 < np.angle(edge) < 2
    assert abs(low - 1) < 0.1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"repetition_time_ms": 12}, "Give 15 or more"),
        ({"subject": {"fat": True}, "chi_file": "a", "magnitude_file": "b"}, "built-in head"),
    ],
)
def test_keys_that_disagree_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        SimulationSettings.model_validate(keys)
