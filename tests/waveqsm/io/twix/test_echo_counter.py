"""A prototype sequence may leave the echo counter at 0."""

import numpy as np
import pytest

from tests.waveqsm.io.twix.files import Editable, all_samples, read, simulated
from waveqsm.model.errors import InputError
from waveqsm.simulate.quirks import Quirks


def uncounted(path):
    file = Editable.of(path)
    file.counters["Eco"] = 0
    return file


@pytest.mark.parametrize(("averages", "bipolar"), [(1, False), (2, True)])
def test_the_visits_to_a_line_are_its_echoes(averages, bipolar, tmp_path):
    path = simulated(Quirks(averages=averages), bipolar=bipolar, echo_times_ms=(3, 7, 11))
    clean, found = read(path), read(uncounted(path).save(tmp_path / "a.dat"))
    assert found.echo_times_s == clean.echo_times_s
    assert "echo counter" in found.warnings[0]
    for ours, expected in zip(found.slabs[0].echoes, clean.slabs[0].echoes, strict=True):
        np.testing.assert_array_equal(all_samples(ours), all_samples(expected))


def test_uneven_visits_are_refused_with_the_counters_name(tmp_path):
    file = uncounted(simulated(Quirks(), echo_times_ms=(3, 7, 11))).keep(slice(-1))
    with pytest.raises(InputError, match=r"a\.dat plans 3 echoes.*\(Eco\) stays at 0"):
        read(file.save(tmp_path / "a.dat"))
