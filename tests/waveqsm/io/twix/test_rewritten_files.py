"""Files from scanners and from the independent simulator, undersampled or stored another way."""

import nibabel
import numpy as np
import pytest

import waveqsm
from tests.waveqsm.io.twix.files import Editable, all_samples, first_echo, read
from waveqsm.io.kspace.readouts import reference_oversampling
from waveqsm.io.raw import open_raw
from waveqsm.protocol.sequence import SequenceSettings
from waveqsm.protocol.wave import WaveSettings


def magnitude(scan, output, **options):
    (path,) = waveqsm.reconstruct(scan, output=output, **options).magnitudes
    return nibabel.load(path).get_fdata()


@pytest.mark.parametrize("stored", ["unflagged", "integrated", "apart", "own file"])
def test_half_the_lines_and_24_central_ones_give_the_full_image(data, tmp_path, stored):
    whole, reference = data / "twix/brain_xa61_16ch.dat", None
    file = Editable.of(whole)
    line = file.counters["Lin"].astype(int) - len(file.lines) // 2
    is_central, is_even = (line >= -12) & (line < 12), line % 2 == 0
    if stored == "own file":
        reference = Editable.of(whole).keep(is_central).save(tmp_path / "centre.dat")
        file.keep(is_even)
    elif stored == "apart":
        centre = Editable.of(whole).keep(is_central).flag("PATREFSCAN").lines
        file.lines = np.concatenate([centre, file.lines[is_even]], dtype=centre.dtype)
    else:
        if stored == "integrated":
            file.flag("PATREFSCAN", is_central & ~is_even)
            file.flag("PATREFANDIMASCAN", is_central & is_even)
        file.keep(is_central | is_even)
    full = magnitude(whole, tmp_path / "full")
    half = magnitude(file.save(tmp_path / "half.dat"), tmp_path / "half", reference=reference)
    head = full > 0.15 * np.percentile(full, 99)
    assert np.linalg.norm((half - full)[head]) <= 0.05 * np.linalg.norm(full[head])


def test_the_centre_of_a_product_scan_serves_as_a_reference_file(data, tmp_path):
    whole = data / "twix/phantom_ve11_oblique.dat"
    centre = Editable.of(whole).keep(slice(68, 92)).save(tmp_path / "centre.dat")
    (slab,) = read(whole, reference=centre).slabs
    np.testing.assert_array_equal(slab.reference.lines, slab.echoes[0].lines[68:92])
    np.testing.assert_array_equal(slab.reference.grid.affine, slab.echoes[0].grid.affine)


@pytest.mark.parametrize("of_image", [3, 4, 6])
@pytest.mark.parametrize("orientation", [1, 2])
def test_the_samples_reference_lines_show_their_twofold_oversampling(data, orientation, of_image):
    path = data / f"wave/sample/ori-{orientation}_ref.dat"
    lines = open_raw(path).layout(SequenceSettings()).first
    assert reference_oversampling(lines.samples, lines.steps, of_image) == 2


def test_wave_lines_that_are_stored_reversed_are_turned_round(data, tmp_path):
    path, wave = data / "wave/sample/ori-1.dat", WaveSettings(amplitude_mT_m=4, cycles=7)
    file = Editable.of(path).flag("REFLECT", slice(1, None, 2))
    file.samples[1::2] = file.samples[1::2, :, ::-1].copy()
    scan = read(file.save(tmp_path / "mixed.dat"), wave=wave)
    found, clean = scan.slabs[0].echoes[0], first_echo(path, wave=wave)
    np.testing.assert_array_equal(all_samples(found), all_samples(clean))
    np.testing.assert_array_equal(found.wave.k_per_m, clean.wave.k_per_m)
    assert "both ways" in scan.warnings[0]
