"""Of several orientations, a spoiled one counts less."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from inversion.methods import invert
from inversion.metrics import nrmse_percent
from tests.waveqsm.qc import subjects
from waveqsm.model.progress import silent
from waveqsm.model.volume import TissueField, b0_direction
from waveqsm.phase.alignment import IDENTITY, align
from waveqsm.phase.dipole_pattern import measure_pattern
from waveqsm.phase.orientation_weights import field_error, orientation_weights
from waveqsm.simulate import geometry
from waveqsm.simulate.field import tissue_field

TILTS_DEG = ((0, 0, 0), (20, 0, 0), (0, 20, 0))


@cache
def seen(number, noise_ppm):
    head = subjects.adult()
    brain, tilted = head.tissues.brain, geometry.pose(TILTS_DEG[number]) @ head.affine
    noise = np.random.default_rng(number).normal(0, noise_ppm, brain.shape)
    field = ((tissue_field(head.tissues.chi_ppm, tilted) + noise) * brain).astype(np.float32)
    weight, b0 = brain.astype(np.float32), b0_direction(tilted)
    volumes = field, brain, brain, weight, weight, None
    pattern = measure_pattern(field, brain, (3, 3, 3), b0)
    return TissueField(*volumes, head.affine, 10.0, given_b0_direction=b0, pattern=pattern)


def weights(*fields):
    return orientation_weights([*map(field_error, fields)])


def test_sound_orientations_count_alike():
    assert weights(seen(0, 0.002), seen(1, 0.002), seen(2, 0.002)) == (1, 1, 1)


def test_a_small_excess_of_error_counts_only_against_a_head_that_moved():
    better, worse = seen(0, 0.01), seen(0, 0.012)
    assert weights(worse, better) == (1, 1)
    lowered, kept = weights(*(replace(one, head_moved=True) for one in (worse, better)))
    assert lowered < 0.5
    assert kept == 1


def test_an_orientation_too_small_to_measure_takes_no_weight_from_others():
    assert weights(replace(seen(0, 0.002), pattern=None), seen(1, 0.03)) == (1, 1)


@pytest.mark.parametrize("method", ["ndi", "tkd"])
def test_a_spoiled_orientation_does_little_harm_once_it_is_weighed(method):
    fields, tissues = [seen(0, 0.002), seen(1, 0.03), seen(2, 0.002)], subjects.adult().tissues

    def error(some, **options):
        chi_ppm = invert(align(some, [IDENTITY] * len(some), **options), method, {}, silent).chi_ppm
        return nrmse_percent(chi_ppm, tissues.chi_ppm, tissues.brain)

    assert error(fields) < 0.6 * error(fields, weigh=False)
    assert error(fields) < 1.1 * error(fields[::2])
