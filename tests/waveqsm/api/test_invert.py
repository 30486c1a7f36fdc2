import json
import subprocess
import sys

import nibabel
import numpy as np
import pytest
from pydantic import ValidationError

import waveqsm
from inversion.methods import METHODS
from tests.inversion.sources import OBLIQUE, SPREAD, balls, changed, difference, solve
from waveqsm.protocol.inversion import InversionSettings

PROBLEM, _ = balls(voxel_size_mm=(2, 2.5, 3))
FIELD, MAGNITUDE = PROBLEM.orientations[0].field_ppm, PROBLEM.orientations[0].weight
CHI = solve(PROBLEM).chi_ppm
# The slab is tilted so that the magnet's axis lies along OBLIQUE in voxel axes.
AFFINE = np.eye(4)
AFFINE[:3, :3] = np.array([(0.8, 0.6, 0), (-0.48, 0.64, 0.6), OBLIQUE]) * PROBLEM.voxel_size_mm
SAGITTAL = [[2, -1], [0, 1], [1, -1]]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, data, storage=((0, 1), (1, 1), (2, 1))):
    nibabel.Nifti1Image(np.float32(data), AFFINE).as_reoriented(storage).to_filename(name)
    return name


def invert(field=FIELD, **options):
    defaults = {
        "fields": save("field.nii", field),
        "mask": save("mask.nii", PROBLEM.mask),
        "magnitude": save("magnitude.nii", MAGNITUDE),
        "te_ms": 25,
        "b0_t": 3,
        "output": "out/chi.nii.gz",
    }
    result = waveqsm.invert(**defaults | options)
    return nibabel.load(result.map).get_fdata(), result


def test_b0_comes_from_the_affine_and_the_sidecar_tells_every_setting():
    chi, result = invert()
    assert difference(chi, CHI) < 1e-3
    np.testing.assert_allclose(nibabel.load(result.map).affine, AFFINE, atol=1e-6)
    sidecar = json.loads(result.sidecar.read_text())
    assert sidecar["B0Directions"] == [pytest.approx(OBLIQUE)]
    assert sidecar["Settings"] == result.settings
    assert (sidecar["Method"], sidecar["EchoTime"], result.warnings) == ("ndi", 0.025, ())


def test_sagittal_storage_of_any_input_gives_the_same_map():
    _, result = invert(fields=save("sagittal.nii.gz", FIELD, SAGITTAL))
    expected = nibabel.load(save("expected.nii", CHI, SAGITTAL))
    assert difference(nibabel.load(result.map).get_fdata(), expected.get_fdata()) < 1e-3


def test_each_b0_direction_is_in_the_voxel_axes_of_its_own_file():
    problem, _ = balls(SPREAD[1:3], voxel_size_mm=PROBLEM.voxel_size_mm)
    first, second = problem.orientations
    x, y, z = second.b0_direction
    chi, _ = invert(
        fields=[save("1.nii", first.field_ppm), save("2.nii", second.field_ppm, SAGITTAL)],
        b0_directions=[np.multiply(first.b0_direction, 7), (y, -z, -x)],
    )
    assert difference(chi, solve(problem).chi_ppm) < 1e-3


def test_numpy_numbers_give_the_same_map_as_pythons():
    chi, _ = invert(
        te_ms=np.float32(25),
        b0_t=np.int64(3),
        b0_directions=np.array([OBLIQUE]),
        settings={"damping": np.float64(0.01), "iterations": np.int64(6)},
    )
    assert difference(chi, solve(PROBLEM, damping=0.01, iterations=6).chi_ppm) < 1e-3


def test_magnitude_is_optional():
    uniform = changed(PROBLEM, weight=np.ones_like(FIELD))
    assert difference(invert(magnitude=None)[0], solve(uniform).chi_ppm) < 1e-3


@pytest.mark.parametrize("offset", [0, np.pi])
def test_single_step_reads_wrapped_phase_in_radians(offset):
    shim = 0.5 * np.arange(FIELD.shape[2])
    phase = np.angle(np.exp(1j * (20.06 * FIELD + shim))) + offset
    chi, result = invert(phase, method="single-step")
    assert difference(chi, solve(PROBLEM, "single-step").chi_ppm) < 0.01
    assert result.warnings == ()


def test_doubtful_units_zeros_and_nans_are_told():
    assert "Check that it is in ppm" in invert(FIELD + 0.04)[1].warnings[0]
    assert "phase in radians" in invert(method="single-step")[1].warnings[0]
    assert "eroded mask" in invert(FIELD * (np.arange(FIELD.shape[2]) > 4))[1].warnings[0]
    assert "NaN" in invert(np.where(FIELD > 0.03, np.nan, FIELD))[1].warnings[0]


@pytest.mark.parametrize("factor", [20.06, 127.7, 1e-6], ids=["radians", "hertz", "fraction"])
def test_the_real_field_in_another_unit_is_refused(data, factor):
    image = nibabel.load(data / "challenge2016" / "phs_tissue.nii.gz")
    nibabel.Nifti1Image(image.get_fdata(dtype="f4") * factor, image.affine).to_filename("other.nii")
    with pytest.raises(waveqsm.InputError, match=r"other\.nii .* in ppm"):
        invert(fields="other.nii", mask=data / "challenge2016" / "msk.nii.gz", magnitude=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fields": "absent.nii"}, "absent.nii does not exist"),
        ({"fields": []}, "No field"),
        ({"field": FIELD[1:]}, "mask.nii does not match field.nii"),
        ({"field": 0 * FIELD}, "field.nii is zero or NaN"),
        ({"field": np.stack([FIELD, FIELD], -1)}, "field.nii holds several volumes"),
        ({"field": 4096 * FIELD, "method": "single-step"}, "not wrapped phase"),
        ({"magnitude": "field.nii"}, "field.nii is not positive"),
        ({"magnitude": ["magnitude.nii"] * 2}, "2 magnitudes"),
        ({"fields": ["field.nii"] * 2}, "0 B0 direction"),
        ({"b0_directions": [(0, 0, 0)]}, "no direction"),
        ({"b0_directions": [(0, 1)]}, "no direction"),
        ({"method": "cosmos"}, "field.nii: COSMOS needs"),
        ({"method": "nid"}, "no method 'nid'"),
        ({"settings": {"lambda": 1}}, "no setting lambda"),
        ({"te_ms": 0.025}, "milliseconds"),
        ({"b0_t": 123.2}, "tesla"),
        ({"output": "out"}, "ends in .nii"),
        ({"output": "field.nii.gz"}, "would overwrite"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(tmp_path, options, message):
    with pytest.raises(waveqsm.InputError, match=message):
        invert(**options)
    assert {path.name for path in tmp_path.iterdir()} == {"field.nii", "mask.nii", "magnitude.nii"}


def test_inverting_imports_no_slow_library():
    code = "import sys, waveqsm.api.invert; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numba", "scipy.fft", "scipy.ndimage", "pydantic", "torch"} & set(
        loaded.stdout.split()
    )


def test_a_protocol_can_give_every_setting_and_only_those_of_its_method():
    every = {name for method in METHODS.values() for name in method.settings}
    assert set(InversionSettings.model_fields) == every | {"method", "weights", "device"}
    assert InversionSettings().overrides() == {}
    assert InversionSettings(method="tkd", threshold=0.2).overrides() == {"threshold": 0.2}
    with pytest.raises(ValidationError, match="no setting threshold"):
        InversionSettings(threshold=0.2)
    with pytest.raises(ValidationError, match="wrapped phase"):
        InversionSettings(method="single-step")


@pytest.mark.filterwarnings("error")
def test_vandi_takes_negative_magnitudes_for_zero():
    rough = np.where(PROBLEM.mask, MAGNITUDE, -1)
    rough[14, 10, 8] = -0.1
    maps = (
        invert(method="vandi", magnitude=save("m.nii", one))[0] for one in (rough, rough.clip(0))
    )
    assert difference(*maps) < 1e-3


def test_vandi_runs_on_shipped_weights_in_any_storage_order_and_names_them():
    chi, result = invert(method="vandi")
    assert difference(chi, solve(PROBLEM, "vandi").chi_ppm) < 0.01
    assert json.loads(result.sidecar.read_text())["Model"]["Training"]["target"] == "synthetic"
    sagittal, _ = invert(method="vandi", fields=save("sagittal.nii.gz", FIELD, SAGITTAL))
    assert difference(sagittal, nibabel.load(save("same.nii", chi, SAGITTAL)).get_fdata()) < 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "unet"}, "waveqsm train --network unet"),
        ({"method": "vandi", "device": "cuda:99"}, "cannot compute on 'cuda:99'"),
        ({"method": "vandi", "device": "meta"}, "cannot compute on 'meta'"),
        ({"weights": "some.safetensors"}, "ndi takes no weights"),
        ({"device": "cuda"}, "ndi takes no device"),
    ],
)
def test_a_network_that_cannot_run_is_refused(options, message):
    with pytest.raises(waveqsm.InputError, match=message):
        invert(**options)


def test_without_torch_only_the_networks_ask_for_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    assert difference(invert()[0], CHI) < 1e-3
    for call in (lambda: invert(method="vandi"), lambda: waveqsm.train(synthetic=2, output="t")):
        with pytest.raises(waveqsm.InputError, match=r"^.*pip install '\.\[learned\]'$"):
            call()
