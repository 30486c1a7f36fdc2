import pickle
import re
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
from hypothesis import given as for_all
from hypothesis import strategies

from tests.waveqsm.io.images.head import AFFINE, FIELD_T, SHAPE, TIMES_S, coil_echoes, echoes
from tests.waveqsm.io.images.spellings import SPELLINGS, file_an_echo, given, one_file, save
from waveqsm.io.images import ImageFiles, read_image
from waveqsm.io.images.phase_units import to_radians, wraps
from waveqsm.io.nifti import StoredVolume, onto_grid, read_stored, read_volume
from waveqsm.model.errors import InputError
from waveqsm.model.volume import Volume

NAME = Path("phase.nii")


def as_stored(image):
    """Return echoes on the head's grid, with the axes of a file: x, y, z, echo, coil."""
    values = np.moveaxis(image.echoes.T, (0, 2), (2, 0))
    return onto_grid(Volume(values, image.affine), SHAPE, AFFINE).data


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_echoes(tmp_path, spelling):
    image = read_image(SPELLINGS[spelling](tmp_path)).image
    assert (image.echo_times_s, image.field_strength_t) == (TIMES_S, FIELD_T)
    assert image.echoes.dtype == np.complex64
    signal = np.abs(echoes()) > 100
    np.testing.assert_allclose(as_stored(image)[signal], echoes()[signal], rtol=1e-3)
    assert np.isfinite(image.echoes).all()


@pytest.mark.parametrize(
    ("spelling", "note"),
    [
        ("0..4095", "0 to 4096"),
        ("degrees", "taken as -pi to pi"),
        ("wrong slope on radians", "taken as -pi to pi"),
        ("alternating slices", "jumped by pi"),
    ],
)
def test_a_certain_repair_is_a_note(tmp_path, spelling, note):
    loaded = read_image(SPELLINGS[spelling](tmp_path))
    (stated,) = loaded.notes
    assert note in stated
    assert loaded.warnings == ()


def test_a_range_of_no_known_convention_is_a_warning(tmp_path):
    (stated,) = read_image(one_file(tmp_path, encode=lambda z: 37 * np.angle(z))).warnings
    assert "taken as -pi to pi" in stated


@pytest.mark.parametrize("spelling", ["radians", "right slope", "a file an echo", "sagittal"])
def test_a_plain_file_draws_no_warning(tmp_path, spelling):
    assert read_image(SPELLINGS[spelling](tmp_path)).warnings == ()


@for_all(strategies.floats(1e-3, 1e3), strategies.floats(-2, 2), strategies.booleans())
def test_wrapped_phase_is_recovered_from_any_scale(scale, offset, masked):
    truth = np.angle(echoes()[..., 2])
    kept = (np.abs(echoes()[..., 2]) > 100) | (not masked)
    values = np.where(kept, scale * (truth + offset), 0).astype(np.float32)
    (phase,) = to_radians([NAME], [unscaled(values)], [], [])
    assert np.ptp((phase - truth)[kept]) < 0.07


def unscaled(values):
    return StoredVolume(values, 1.0, 0.0, AFFINE, ())


@pytest.mark.parametrize("peak", [0.3, 2.0, 40.0])
def test_radians_that_do_not_wrap_are_not_stretched(peak):
    inside = np.abs(echoes()[..., 0]) > 100
    ramp = np.broadcast_to(np.linspace(-peak, peak, SHAPE[2], dtype=np.float32), SHAPE)
    for values in (ramp, inside * ramp, inside * np.abs(ramp)):
        np.testing.assert_array_equal(to_radians([NAME], [unscaled(values)], [], [])[0], values)


def test_an_echo_without_wraps_takes_the_scale_of_a_later_one():
    late = np.angle(echoes()[..., 2]).astype(np.float32)
    early = np.linspace(-0.3, 0.5, late.size, dtype=np.float32).reshape(SHAPE)
    phases = to_radians(
        [NAME] * 2, [unscaled(np.degrees(early)), unscaled(np.degrees(late))], [], []
    )
    np.testing.assert_allclose(phases, [early, late], atol=1e-3)


def test_twelve_bit_phase_without_wraps_is_read_by_convention_and_says_so():
    values, warnings = np.linspace(1024, 3072, 1000, dtype=np.float32).reshape(10, 10, 10), []
    (phase,) = to_radians([NAME], [unscaled(values)], warnings, [])
    np.testing.assert_allclose([phase.min(), phase.max()], [-np.pi / 2, np.pi / 2], rtol=1e-6)
    assert "0 to 4096" in warnings[0]


def test_no_real_magnitude_is_taken_for_wrapped_phase(data):
    paths = [*data.glob("images/*/*_e?.nii"), data / "images/crop_3echo/Mag.nii"]
    assert not any(wraps(read_volume(path).data) for path in paths)
    assert wraps(read_volume(data / "images/crop_3echo/Phase.nii").data)


def test_the_real_crop_gives_its_stored_radians_despite_its_slope(data):
    folder = data / "images/crop_3echo"
    files = ImageFiles((folder / "Mag.nii",), (folder / "Phase.nii",), (), (), TIMES_S, 7.0)
    stored = nibabel.load(folder / "Phase.nii").dataobj.get_unscaled()
    phase = np.angle(np.moveaxis(read_image(files).image.echoes, 0, -1))
    np.testing.assert_allclose(np.exp(1j * phase), np.exp(1j * stored), atol=1e-4)


def test_the_real_phase_with_nans_keeps_its_radians_beyond_pi(data, tmp_path):
    path = data / "images/crop_3echo/phase_with_nan.nii"
    stored = read_stored(path)
    magnitude = save(tmp_path / "a.nii", np.ones(stored.values.shape), stored.affine)
    loaded = read_image(replace(given([magnitude], [path]), echo_times_s=(0.004, 0.008)))
    known, found = np.isfinite(stored.values), np.moveaxis(loaded.image.echoes, 0, -1)
    np.testing.assert_allclose(found[known], np.exp(1j * stored.values[known]), atol=1e-5)
    assert np.isfinite(found).all()
    assert any(warning.startswith("1280 NaN") for warning in loaded.warnings)


def test_a_lone_nan_is_interpolated_and_a_region_of_them_blanked_in_every_echo(tmp_path):
    z = echoes().copy()
    z[20, 12, 18, 0], z[20, 14, 18, 2], z[10:13, 20:23, 17:20, 1] = np.nan, np.inf, np.nan
    found = as_stored(read_image(one_file(tmp_path, z=z)).image)
    np.testing.assert_allclose(found[20, 12:15, 18], echoes()[20, 12:15, 18], rtol=0.05)
    assert np.count_nonzero(found == 0) == found[10:13, 20:23, 17:20].size


@pytest.fixture
def field_map(data):
    folder = data / "images/siemens_fieldmap"
    return ImageFiles(tuple(sorted(folder.glob("*_e?.nii"))), tuple(folder.glob("*_ph.nii")))


@pytest.mark.parametrize("times_s", [(), (0.00519, 0.00765), (0.00246,)])
def test_the_real_field_map_is_one_echo_at_the_difference_of_its_times(field_map, times_s):
    image = read_image(replace(field_map, echo_times_s=times_s)).image
    assert image.echo_times_s == pytest.approx([0.00246])
    assert image.field_strength_t == pytest.approx(123.25483 / 42.577478)
    radians = nibabel.load(field_map.phase[0]).get_fdata() * np.pi / 4096
    np.testing.assert_allclose(image.echoes[0], abs(image.echoes[0]) * np.exp(1j * radians), 1e-5)


def test_a_phase_difference_passed_as_an_echo_is_refused(field_map):
    for files in (
        replace(field_map, magnitude=field_map.magnitude[1:], echo_times_s=(0.00765,)),
        replace(field_map, phase=2 * field_map.phase),
    ):
        with pytest.raises(InputError, match=r"e2_ph\.nii is a phase difference"):
            read_image(files)


def coils_in_one_file(folder):
    return one_file(folder, z=coil_echoes(4))


def coils_before_echoes(folder):
    return one_file(folder, z=coil_echoes(4).swapaxes(3, 4))


def coils_in_a_file_an_echo(folder):
    return file_an_echo(folder, z=coil_echoes(4))


def a_file_a_coil_and_echo(folder):
    coils = np.moveaxis(coil_echoes(4), -1, 0)
    each = [file_an_echo(folder, name=f"sub-1_coil-{n}", z=z) for n, z in enumerate(coils)]
    return ImageFiles(sum((e.magnitude for e in each), ()), sum((e.phase for e in each[::-1]), ()))


@pytest.mark.parametrize(
    "spell",
    [coils_in_one_file, coils_before_echoes, coils_in_a_file_an_echo, a_file_a_coil_and_echo],
)
def test_uncombined_coils_come_back_by_coil_and_echo(tmp_path, spell):
    loaded = read_image(spell(tmp_path))
    assert loaded.uncombined
    np.testing.assert_allclose(as_stored(loaded.image), coil_echoes(4), rtol=1e-5)


def swap(files):
    return replace(files, magnitude=files.phase, phase=files.magnitude)


def with_times(*times_s):
    return lambda folder: replace(one_file(folder), echo_times_s=times_s)


def with_phase(values, affine=AFFINE, **fields):
    def spell(folder):
        return replace(
            one_file(folder), phase=(save(folder / "c.nii", values(), affine, **fields),)
        )

    return spell


def with_sidecar(text):
    def spell(folder):
        (folder / "b.json").write_text(text)
        return replace(one_file(folder), echo_times_s=(), field_strength_t=None)

    return spell


def phase():
    return np.angle(echoes())


FAULTS = {
    "swapped radians": (lambda f: swap(one_file(f)), "swapped"),
    "swapped 0..4095": (lambda f: swap(SPELLINGS["0..4095"](f)), "swapped"),
    "swapped 0..2 pi": (lambda f: swap(SPELLINGS["0..2 pi"](f)), "swapped"),
    "swapped by their names": (lambda f: swap(file_an_echo(f)), "swapped"),
    "magnitude twice": (with_phase(lambda: np.abs(echoes())), "same image"),
    "unnamed real and imaginary": (
        lambda f: given([save(f / "a.nii", echoes().real)], [save(f / "b.nii", echoes().imag)]),
        "real and imaginary",
    ),
    "another matrix": (with_phase(lambda: phase()[1:]), "different grid"),
    "another position": (with_phase(phase, AFFINE + 2 * np.eye(4, k=3)), "different grid"),
    "an echo missing": (with_phase(lambda: phase()[..., :2]), "hold 2 volume"),
    "too few times": (with_times(0.004, 0.009), "2 echo time.*do not match"),
    "too many times": (with_times(0.004, 0.009, 0.014, 0.019), "4 echo time.*do not match"),
    "one time": (with_times(0.004), "1 echo time.*do not match"),
    "no times": (with_times(), "--te"),
    "seconds": (with_times(4e-6, 9e-6, 14e-6), "seconds.*--te 4,9,14"),
    "microseconds": (with_times(4, 9, 14), "Give milliseconds"),
    "NaN times": (with_times(0.004, np.nan, 0.014), "Give milliseconds"),
    "repeated times": (with_times(0.004, 0.004, 0.004), "repeat"),
    "milliseconds in a sidecar": (with_sidecar('{"EchoTime": [4, 9, 14]}'), "seconds"),
    "a word for a time": (with_sidecar('{"EchoTime": "short"}'), "not a number"),
    "a broken sidecar": (with_sidecar('{"EchoTime": '), "not valid JSON"),
    "no field strength": (with_sidecar('{"EchoTime": [0.004, 0.009, 0.014]}'), "--b0"),
    "megahertz": (lambda f: replace(one_file(f), field_strength_t=123.2), "tesla"),
    "coils for echoes": (lambda f: one_file(f, z=coil_echoes(3)[..., 0, :]), "as coils are"),
    "near coils for echoes": (lambda f: one_file(f, z=coil_echoes(8)[..., 0, :3]), "as coils are"),
    "as many coils as echoes": (lambda f: one_file(f, z=coil_echoes(3)), "taken for its echoes"),
    "unlabelled coils": (lambda f: file_an_echo(f, EchoTime=0.004), "another coil"),
    "a field map in Hz": (with_phase(phase, Units="Hz"), "field map"),
    "constant phase": (with_phase(lambda: 0 * phase()), "one value"),
    "no phase": (lambda f: replace(one_file(f), phase=()), "lacks its other part"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_bad_input_gets_an_error_that_names_a_file_and_the_cause(tmp_path, fault):
    spell, cause = FAULTS[fault]
    files = spell(tmp_path)
    with pytest.raises(InputError) as error:
        read_image(files)
    assert str(tmp_path) in str(error.value)
    assert re.search(cause, str(error.value).replace(str(tmp_path), ""))


def test_the_real_crop_is_refused_when_swapped(data):
    folder = data / "images/crop_3echo"
    with pytest.raises(InputError, match="swapped"):
        read_image(given([folder / "Phase.nii"], [folder / "Mag.nii"]))


@pytest.mark.parametrize(
    ("vendor", "known"), [("Siemens Healthineers", True), ("GE", False), ("", False)]
)
def test_only_siemens_phase_sign_is_known(tmp_path, vendor, known):
    loaded = read_image(file_an_echo(tmp_path, Manufacturer=vendor))
    assert (loaded.sign_known, loaded.warnings) == (known, ())


def test_given_settings_overrule_the_sidecars_with_a_warning(tmp_path):
    times = (0.005, 0.01, 0.015)
    loaded = read_image(replace(file_an_echo(tmp_path), echo_times_s=times, field_strength_t=7))
    assert (loaded.image.echo_times_s, loaded.image.field_strength_t) == (times, 7)
    assert len(loaded.warnings) == 2


def test_the_description_lists_every_file_and_survives_pickling(tmp_path):
    files = pickle.loads(pickle.dumps(file_an_echo(tmp_path)))
    assert sorted(files.paths) == sorted(tmp_path.rglob("*.*"))
