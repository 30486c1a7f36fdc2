import numpy as np
import pytest

from tests.inversion.sources import difference
from tests.waveqsm.phase.heads import head, scan
from waveqsm import InputError, arrays
from waveqsm.phase.field import tissue_field
from waveqsm.protocol.phase import PhaseSettings

GEOMETRY = {"voxel_size_mm": (4, 4, 4), "b0_direction": (0, 0, 1)}
X, Y, Z = np.meshgrid(*[np.linspace(-1, 1, 24)] * 3, indexing="ij")
BALL, PHASE = X**2 + Y**2 + Z**2 < 0.9, 6 * X + 5 * Y * Z
WRAPPED = np.angle(np.exp(1j * PHASE))
ECHOES = np.exp(1j * np.stack([PHASE, 2 * PHASE]))
TIMING = {"voxel_size_mm": (4, 4, 4), "te_ms": (10, 20), "b0_t": 3}


def frozen(array, dtype):
    array = np.array(array, dtype, order="F")
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(("times_ms", "method"), [((6, 12, 18), "vsharp"), ((15,), "pdf")])
def test_the_steps_give_the_field_of_the_commands(times_ms, method):
    image = scan(head(voxel_mm=(4, 4, 4)), times_ms)
    expected = tissue_field(image, PhaseSettings(background=method))
    echoes = frozen(image.echoes, np.complex128)
    brain = arrays.brain_mask(frozen(np.linalg.norm(echoes, axis=0), float), **GEOMETRY)
    assert np.mean(brain != expected.brain_mask) < 1e-4
    total = arrays.combine_echoes(echoes, frozen(brain, np.uint8), **TIMING | {"te_ms": times_ms})
    tissue = arrays.remove_background(
        frozen(total.field_ppm, float),
        total.mask,
        magnitude=total.weight,
        single_echo=total.single_echo,
        method=method,
        **GEOMETRY,
    )
    assert np.mean(tissue.mask != expected.mask) < 1e-4
    assert difference(tissue.field_ppm, expected.field_ppm) < 0.02


@pytest.mark.parametrize("method", ["path", "laplacian"])
def test_unwrapping_gives_back_a_smooth_phase(method):
    unwrapped = arrays.unwrap(frozen(WRAPPED, float), BALL, method=method)
    assert np.ptp((unwrapped - PHASE)[BALL]) < 0.05


def test_a_phase_that_grows_with_time_is_a_positive_field_in_ppm():
    total = arrays.combine_echoes(ECHOES, BALL, **TIMING)
    expected_ppm = PHASE / (2 * np.pi * 42.577478 * 3 * 0.010)
    assert np.ptp((total.field_ppm - expected_ppm)[BALL]) < 1e-3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: arrays.unwrap(np.degrees(WRAPPED), BALL), "not wrapped phase in radians"),
        (lambda: arrays.unwrap(np.where(X > 0, np.nan, WRAPPED), BALL), "phase_rad is NaN"),
        (lambda: arrays.unwrap(WRAPPED, BALL, method="romeo"), "one of path, laplacian"),
        (lambda: arrays.brain_mask(ECHOES[0], **GEOMETRY), "magnitude is complex"),
        (lambda: arrays.brain_mask(WRAPPED, **GEOMETRY), "magnitude is not positive"),
        (lambda: arrays.combine_echoes(abs(ECHOES), BALL, **TIMING), "echoes is real"),
        (lambda: arrays.combine_echoes(ECHOES.T, BALL, **TIMING), "along the first axis"),
        (lambda: arrays.combine_echoes(ECHOES[0], BALL, **TIMING), "one time for each echo"),
        (lambda: arrays.combine_echoes(ECHOES, BALL, **TIMING | {"te_ms": (0.01, 0.02)}), "milli"),
        (lambda: arrays.remove_background(9 * PHASE, BALL, single_echo=False, **GEOMETRY), "Hz"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call()
