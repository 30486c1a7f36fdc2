"""Wave scans through the reconstruction: however they are stored or described, one image."""

import numpy as np
import pytest

from recon.recipe import reconstruct
from tests.waveqsm.io.twix.files import WAVE, error, read, reference_of, simulated
from waveqsm.model.progress import silent
from waveqsm.simulate.quirks import Quirks

SCAN = {"acceleration": (2, 2), "coils": 12, "snr": 300, "reference_lines": 16}


def images(quirks, **settings):
    path = simulated(quirks, WAVE, **SCAN, echo_times_ms=(3, 6), **settings)
    (slab,) = read(path, reference=reference_of(path), wave=WAVE).slabs
    return np.abs(reconstruct(slab, progress=silent).echoes)


@pytest.mark.parametrize("software", ["VB", "XA"])
def test_all_quirks_at_once_give_the_clean_wave_image(software):
    quirks = Quirks(
        software=software,
        zero_length=True,
        adjustment_scans=True,
        sync_packets=True,
        extra_lines=True,
        channel_step=2,
        coil_scale=True,
        raw_data_correction=True,
        reflected=True,
        averages=2,
    )
    assert error(images(quirks, bipolar=True), images(Quirks())) < 0.05
