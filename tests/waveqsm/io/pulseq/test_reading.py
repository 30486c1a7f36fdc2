"""A Pulseq scan is laid out from its waveforms."""

import json

import nibabel
import numpy as np
import pypulseq as pp
import pytest

from tests.waveqsm.io.pulseq.sequences import edited, exported, played, recorded, two_d
from tests.waveqsm.io.twix.files import (
    Editable,
    all_samples,
    coil_images,
    error,
    first_echo,
    read,
    resampled,
)
from waveqsm.io.pulseq.adc_roles import assign_roles
from waveqsm.io.pulseq.encoding import find_encoding
from waveqsm.io.pulseq.labels import evaluate_labels
from waveqsm.io.pulseq.matrix import find_matrix
from waveqsm.io.pulseq.seq_file import read_source
from waveqsm.io.pulseq.trajectory import trace_windows
from waveqsm.model.errors import InputError
from waveqsm.model.volume import PROTON_HZ_PER_T

LINES = list(range(20))


def loaded(path):
    sequence = pp.Sequence()
    sequence.read(str(path))
    return sequence


def assert_same(found, expected):
    assert found.echo_times_s == expected.echo_times_s
    for ours, theirs in zip(found.slabs[0].echoes, expected.slabs[0].echoes, strict=True):
        np.testing.assert_allclose(ours.grid.affine, theirs.grid.affine, atol=1e-2)
        np.testing.assert_array_equal(ours.lines, theirs.lines)
        np.testing.assert_allclose(ours.wave.k_per_m, theirs.wave.k_per_m, atol=0.02)


@pytest.mark.filterwarnings("ignore:Loading older Pulseq")
@pytest.mark.parametrize("name", ["phantom_3echo", "ours"])
def test_every_sample_lies_where_pypulseq_puts_it(name, data):
    path = exported() if name == "ours" else data / "twix" / f"{name}.seq"
    windows = trace_windows(read_source(path))
    ours = np.hstack([windows.k_per_m(window) for window in range(len(windows.shot))])
    excited = np.repeat(windows.shot >= 0, ours.shape[1] // len(windows.shot))
    theirs = loaded(path).calculate_kspace()[0]
    np.testing.assert_allclose(ours[:, excited], theirs[:, excited], atol=0.02)


def test_labels_are_those_of_pypulseq():
    ours, theirs = evaluate_labels(read_source(exported())), loaded(exported())
    for name, values in theirs.evaluate_labels(evolution="adc").items():
        np.testing.assert_array_equal(ours[name], values)


@pytest.mark.parametrize("labelled", [True, False])
def test_the_real_wave_sequence_is_understood_from_its_waveforms(data, labelled):
    source = read_source(data / "wave" / "gre_wave_r3x1.seq")
    reference = (evaluate_labels(source)["REF"] == 1) & labelled
    roles = assign_roles(source, trace_windows(source), ~reference, reference)
    fov_m = source.definition("FOV")
    (echo,) = (find_encoding(source, family, fov_m) for family in roles.echoes)
    shape, fov_mm = find_matrix(source, [echo], fov_m, roles.axes)
    assert (shape, fov_mm.tolist()) == ((250, 250, 72), [220, 220, 180])
    assert np.unique(echo.steps[:, 0]).tolist() == list(range(-123, 124, 3))
    assert (echo.echo_time_s, echo.wave.frequency_hz) == pytest.approx((0.02, 2000), rel=1e-4)
    radius = PROTON_HZ_PER_T * 8e-3 / (2 * np.pi * 2000)
    assert np.ptp(echo.wave.k_per_m, axis=1) == pytest.approx(2 * radius, rel=5e-3)
    assert not any(roles.reference.wave_axes)
    assert {(True, False), (False, True)} < {family.wave_axes for family in roles.others}


def test_a_played_sequence_gives_its_matrix_echoes_reference_and_noise():
    scan = read(played(exported()))
    (slab,) = scan.slabs
    assert scan.echo_times_s == pytest.approx((5e-3, 9e-3), abs=6e-6)
    assert [echo.readout.backward for echo in slab.echoes] == [False, True]
    assert [(echo.grid.shape, len(echo.lines)) for echo in slab.echoes] == [((24, 20, 16), 80)] * 2
    assert (len(slab.reference.lines), slab.reference.wave) == (144, None)
    assert slab.noise.shape == (4, 16 * 48)
    assert scan.warnings == ()


def test_a_played_sequence_lies_where_the_truth_does():
    path = played(exported(None, acceleration=(1, 1)))
    truth = nibabel.load(path.parent / "truth" / "magnitude.nii.gz")
    for echo in read(path).slabs[0].echoes:
        expected = resampled([truth.get_fdata()], truth.affine, echo.grid)[0]
        image = np.linalg.norm(coil_images(echo), axis=0)
        for axis in range(3):
            for wrong in (np.roll(np.flip(image, axis), 1, axis), np.roll(image, 1, axis)):
                assert error(image, expected) < error(wrong, expected)


def test_projections_move_the_wave_to_the_one_that_was_played():
    path = played(exported())
    truth = np.array(json.loads((path.parent / "truth" / "wave.json").read_text())["k_per_m"])
    unused = edited(exported(), (r"^(\d+) ([24]) SET$", r"\1 1 NAV"), (r" 0 SET$", " 0 NAV"))
    calibrated, nominal = (
        (first_echo(path, sequence=sequence).wave.k_per_m - truth).std(axis=1)
        for sequence in (exported(), unused)
    )
    assert np.all(calibrated < 0.1 * nominal)


def test_labels_are_not_needed(tmp_path):
    file = Editable.of(played(exported()))
    file.headers["EvalInfoMask"], file.headers["Counter"] = 8, 0
    file.counters["Lin"] = np.arange(len(file.lines))
    bare = edited(exported(), (r"(?s)^extension LABELSET.*?\n\n", ""))
    scan = read(file.save(tmp_path / "bare.dat"), sequence=bare)
    assert_same(scan, read(played(exported())))
    assert scan.slabs[0].noise.shape == (4, 16 * 48)
    assert len(scan.slabs[0].reference.lines) == 144 + 8 + 4  # and the ends of the projections


@pytest.mark.parametrize(
    "change",
    [
        (r"^Name .*", "WaveAmplitude_mTm 20\nWaveCycles 3\nNy 64\nTE 0.1"),
        (r"^FOV .*", "FOV 216 180 176"),
        (r"^Matrix .*\n", ""),
        (r"$", " \r"),
        (r" ", "\t"),
        (r"^\n", ""),
        (r"\A", "\ufeff"),
        (r"^revision .*", "revision 1"),
        (r" ECO$", " OFF"),
        (r"^\[SHAPES\]", "extension RF_SHIMS 9\n1 2 1 0 1 0\n\n[SHAPES]"),
    ],
)
def test_definitions_and_spelling_change_nothing(change):
    path = played(exported())
    assert_same(read(path, sequence=edited(exported(), change)), read(path))


def test_a_changed_file_gets_a_warning(tmp_path):
    (changed := tmp_path / "changed.seq").write_text(exported().read_text().replace("_gre", "_a"))
    assert "changed after it was signed" in read(played(exported()), sequence=changed).warnings[0]


def test_any_line_order_gives_the_same_image():
    centric = sorted(LINES, key=lambda line: abs(line - 10))
    straight = first_echo(recorded(LINES), sequence=two_d())
    found = first_echo(recorded(centric), sequence=two_d(order=centric))
    assert (found.grid.shape, found.readout.length) == ((24, 20, 1), 48)
    np.testing.assert_array_equal(coil_images(found), coil_images(straight))


@pytest.mark.parametrize("minor", [2, 3])
def test_formats_without_block_durations_are_read(minor, tmp_path):
    end = " 0" * (minor == 3)
    shots = [f"{3 * n + 1} 0 1 0 0 0 0{end}\n{3 * n + 2} 1 0 1 {3 + n} 0 0{end}\n" for n in LINES]
    blocks = "".join(f"{shot}{3 * n + 3} 0 0 2 0 0 1{end}\n" for n, shot in enumerate(shots))
    encodes = "".join(f"{3 + n} {(n - 10) / 0.18e-3} 100 900 100 0\n" for n in LINES)
    (sequence := tmp_path / "old.seq").write_text(
        f"[VERSION]\nmajor 1\nminor {minor}\nrevision 1\n[DEFINITIONS]\nFOV 216 180 5\n"
        f"[BLOCKS]\n{blocks}[RF]\n1 250 1 2 100 0 0\n"
        f"[TRAP]\n1 -57870.4 100 900 100 0\n2 46296.3 100 2400 100 0\n{encodes}"
        "[ADC]\n1 48 50000 100 0 0\n[DELAYS]\n1 2000\n[SHAPES]\n"
        "shape_id 1\nnum_samples 200\n1\n0\n0\n197\nshape_id 2\nnum_samples 200\n0\n0\n198\n"
    )
    scan, expected = (
        read(recorded(LINES), sequence=sequence),
        read(recorded(LINES), sequence=two_d()),
    )
    assert scan.echo_times_s == pytest.approx((0.1e-3 + 2e-3 + 1.3e-3,), abs=1e-6)
    found, expected = (coil_images(one.slabs[0].echoes[0]) for one in (scan, expected))
    np.testing.assert_array_equal(found, expected)


def test_a_readout_along_y_turns_the_affine():
    usual, turned = (first_echo(recorded(LINES), sequence=two_d(axes=a)) for a in ("xyz", "yxz"))
    assert turned.grid.shape == usual.grid.shape
    np.testing.assert_allclose(turned.grid.affine[:3, :3], usual.grid.affine[:3, [1, 0, 2]])


def test_slices_are_placed_by_the_frequency_of_their_pulses():
    """Pulseq's z points to the feet."""
    sequence = two_d(slices_mm=(0, 12, 6))
    slabs = read(recorded(np.repeat(LINES, 3)), sequence=sequence).slabs
    assert [slab.echoes[0].grid.affine[2, 3] for slab in slabs] == pytest.approx([0, -6, -12])
    assert slabs[0].echoes[0].grid.voxel_size_mm[2] == pytest.approx(6)


def test_lines_that_are_played_twice_are_averaged_with_a_warning():
    scan = read(recorded(LINES * 2), sequence=two_d(repeats=2))
    once = first_echo(recorded(LINES), sequence=two_d())
    np.testing.assert_array_equal(all_samples(scan.slabs[0].echoes[0]), all_samples(once))
    assert "averaged" in scan.warnings[-1]


@pytest.mark.parametrize(
    ("kind", "cause"),
    [("epi", "EPI"), ("radial", "radial"), ("spin echo", "spin echoes"), ("fid", "spectroscopy")],
)
def test_other_sequences_are_refused_by_name(kind, cause):
    with pytest.raises(InputError, match=cause):
        read(recorded(LINES), sequence=two_d(kind=kind))


def test_a_sequence_that_does_not_match_is_refused():
    shifted = LINES[10:] + LINES[:10]
    for path, sequence, cause in [
        (recorded(LINES[:15]), two_d(), "20 readouts, and the scan has 15"),
        (recorded(LINES), edited(two_d(), (r"^1 48 ", "1 44 ")), "44 samples"),
        (recorded(LINES), two_d(order=shifted), "does not peak"),
        (played(exported()), exported(caipi_shift=0), "LIN labels"),
    ]:
        with pytest.raises(InputError, match=f"does not match.*{cause}"):
            read(path, sequence=sequence)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ((r"(?s)\[VERSION.*", "hello"), "not a Pulseq file"),
        ((r"^minor .*", "minor 9"), "format 1.9"),
        ((r"(?s)\[SHAPES\].*", ""), "damaged"),
        ((r"^num_samples .*", "num_samples 999999999999"), "claims"),
        ((r"^1 1 1 0$", "1 1 1 1"), "extensions"),
    ],
)
def test_a_damaged_sequence_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        read(played(exported()), sequence=edited(exported(), change))
