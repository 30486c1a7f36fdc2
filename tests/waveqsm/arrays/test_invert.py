import nibabel
import numpy as np
import pytest

import waveqsm
from tests.inversion.sources import OBLIQUE, SPREAD, balls, difference
from waveqsm import InputError, arrays

VOXEL_MM = (2, 2.5, 3)
PROBLEM, TRUTH = balls(voxel_size_mm=VOXEL_MM)
FIELD, MAGNITUDE = PROBLEM.orientations[0].field_ppm, PROBLEM.orientations[0].weight
GIVEN = {
    "field_ppm": FIELD,
    "mask": PROBLEM.mask,
    "magnitude": MAGNITUDE,
    "voxel_size_mm": VOXEL_MM,
    "b0_direction": OBLIQUE,
    "te_ms": 25,
    "b0_t": 3,
}


def invert(**changes):
    return arrays.invert(**GIVEN | changes)


def test_the_challenge_brain_gives_the_map_of_the_command(data, tmp_path):
    paths = [data / f"challenge2016/{name}.nii.gz" for name in ("phs_tissue", "msk", "magn")]
    field_ppm, mask, magnitude = (nibabel.load(path).get_fdata() for path in paths)
    size_mm = nibabel.affines.voxel_sizes(nibabel.load(paths[0]).affine)
    chi = arrays.invert(
        field_ppm,
        mask,
        magnitude=magnitude,
        voxel_size_mm=size_mm,
        b0_direction=(0, 0, 1),
        te_ms=25,
        b0_t=3,
    )
    written = waveqsm.invert(
        paths[0], mask=paths[1], magnitude=paths[2], te_ms=25, b0_t=3, output=tmp_path / "chi.nii"
    )
    np.testing.assert_array_equal(chi, nibabel.load(written.map).get_fdata())


def test_three_orientations_recover_balls_whose_field_is_a_closed_form():
    problem, truth = balls(SPREAD[:3], voxel_size_mm=VOXEL_MM)
    fields = [one.field_ppm for one in problem.orientations]
    chi = invert(field_ppm=fields, b0_direction=SPREAD[:3])
    assert difference(chi, truth * problem.mask) < 0.8 * difference(invert(), TRUTH * problem.mask)
    assert chi[truth == truth.max()].mean() == pytest.approx(truth.max(), rel=0.15)
    stacked = invert(field_ppm=np.stack(fields), b0_direction=np.array(SPREAD[:3]), te_ms=[25] * 3)
    np.testing.assert_array_equal(stacked, chi)


@pytest.mark.parametrize(
    "changes",
    [
        {"field_ppm": np.asfortranarray(FIELD, ">f8"), "mask": np.uint8(PROBLEM.mask) * 255},
        {"field_ppm": np.repeat(FIELD, 2, axis=1)[:, ::2], "mask": np.float64(PROBLEM.mask)},
        {"field_ppm": np.where(PROBLEM.mask, FIELD, np.nan), "magnitude": 1e-9 * MAGNITUDE},
        {"field_ppm": FIELD.tolist(), "magnitude": np.uint16(MAGNITUDE * 30000)},
        {"b0_direction": np.multiply(OBLIQUE, -3), "te_ms": [25], "b0_t": np.float32(3)},
    ],
)
def test_another_spelling_gives_the_same_map(changes):
    assert difference(invert(**changes), invert()) < 1e-3


def test_read_only_arguments_serve():
    frozen = {key: np.array(GIVEN[key], order="F") for key in ("field_ppm", "mask", "magnitude")}
    for array in frozen.values():
        array.flags.writeable = False
    np.testing.assert_array_equal(invert(**frozen), invert())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"field_ppm": FIELD * 127.7}, "field_ppm has a median size .* divide Hz"),
        ({"field_ppm": FIELD[1:]}, "field_ppm has shape"),
        ({"field_ppm": FIELD + 0j}, "field_ppm is complex"),
        ({"field_ppm": "field.nii"}, "field_ppm holds str"),
        ({"field_ppm": [FIELD, FIELD]}, "2 field.* three numbers for each"),
        ({"magnitude": [MAGNITUDE] * 2}, "2 magnitudes"),
        ({"magnitude": FIELD}, "magnitude is not positive"),
        ({"mask": MAGNITUDE}, "Threshold it"),
        ({"mask": 0 * PROBLEM.mask}, "mask is empty"),
        ({"voxel_size_mm": (0.002, 0.0025, 0.003)}, "in millimetres"),
        ({"voxel_size_mm": (1, 1)}, "no voxel size"),
        ({"b0_direction": (0, 0, 0)}, "no direction"),
        ({"b0_direction": None}, "b0_direction holds"),
        ({"te_ms": 0.025}, "in milliseconds"),
        ({"b0_t": 3000}, "in tesla"),
        ({"method": "best"}, "no method 'best'"),
        ({"method": "single-step"}, "wrapped phase"),
    ],
)
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        invert(**changes)


def test_a_doubt_is_a_warning_at_the_callers_line():
    field = FIELD.copy()
    field[14, 10, 8] = np.nan
    with pytest.warns(UserWarning, match="1 voxels .* NaN") as caught:
        invert(field_ppm=field)
    assert caught[0].filename == __file__
