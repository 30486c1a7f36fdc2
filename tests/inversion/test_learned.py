"""What holds for a network whatever its weights, and what the shipped ones make of spheres."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from inversion.learned.examples import Example, random_patch
from inversion.learned.frame import NetworkFrame
from inversion.learned.model import METHOD_OF, Model
from inversion.learned.networks import arrays_of, untrained
from inversion.learned.physics import UNIT_PPM, Batch, padded
from inversion.learned.start import NdiStart
from inversion.metrics import nrmse_percent, slope
from inversion.problem import DataError, Orientation, Problem
from tests.inversion.sources import (
    OBLIQUE,
    SPREAD,
    balls,
    changed,
    difference,
    plain_ndi,
    random_model,
    solve,
)

PROBLEM, TRUTH = balls(voxel_size_mm=(2, 2.5, 3))


def run(problem, model):
    return solve(replace(problem, model=model), METHOD_OF[model.network]).chi_ppm


@pytest.mark.parametrize("network", METHOD_OF)
def test_an_untrained_network_starts_from_plain_ndi(network):
    model = Model(network, arrays_of(untrained(network, 0, "cpu")))
    assert difference(run(PROBLEM, model), plain_ndi(PROBLEM).chi_ppm) < 0.1


def test_the_papers_steps_do_not_diverge_with_many_orientations_and_a_steep_magnitude():
    problem, _ = balls(3 * SPREAD, voxel_size_mm=(3, 3, 3))
    steep = np.exp(np.linspace(-2, 2, len(problem.mask), dtype="f"))[:, None, None] * problem.mask
    scans = tuple(replace(scan, weight=steep) for scan in problem.orientations)
    problem = replace(problem, orientations=scans)
    model = Model("vandi-paper", arrays_of(untrained("vandi-paper", 0, "cpu")))
    assert difference(run(problem, model), plain_ndi(problem).chi_ppm) < 0.1


def test_only_a_network_of_synthetic_heads_gets_the_root_of_the_magnitude():
    (scan,), model = PROBLEM.orientations, random_model("vandi")
    squared, expected = changed(PROBLEM, weight=scan.weight**2), run(PROBLEM, model)
    assert difference(run(squared, replace(model, synthetic=True)), expected) < 1e-3
    assert difference(run(squared, model), expected) > 0.01


def test_a_network_that_overflows_makes_no_map():
    huge = {name: 1e9 * values for name, values in random_model("unet").parameters.items()}
    with pytest.raises(DataError, match="not finite"):
        run(PROBLEM, Model("unet", huge))


def test_torch_running_out_of_memory_is_a_memory_error(monkeypatch):
    monkeypatch.setattr(Batch, "images", lambda *_: torch.empty(2**60))
    with pytest.raises(MemoryError):
        solve(PROBLEM, "vandi")


def test_a_start_that_had_not_converged_is_reported(monkeypatch):
    monkeypatch.setattr("inversion.ndi.MAX_ITERATIONS", 2)
    assert "had not converged" in solve(PROBLEM, "vandi").warnings[0]


def test_the_presets_have_the_sizes_of_the_paper():
    paper, unet = (arrays_of(untrained(name, 0, "cpu")) for name in ("vandi-paper", "unet"))
    assert [one.shape for one in paper.values() if one.ndim == 5] == 10 * [(24, 1, 9, 9, 9)]
    assert {len(one) for one in unet.values() if one.shape[2:] == (3, 3, 3)} == {32, 64, 128, 256}


@pytest.mark.parametrize("network", METHOD_OF)
def test_slabs_leave_no_seams(network, monkeypatch):
    problem, _ = balls(voxel_size_mm=(0.7, 3, 3))
    monkeypatch.setattr(
        NetworkFrame, "of", lambda _: NetworkFrame((0, 1, 2), (1, 1, 1))
    )  # the long axis first
    whole = run(problem, random_model(network))
    monkeypatch.setattr("inversion.learned.slabs.SLAB_VOXELS", 200)
    assert np.abs(run(problem, random_model(network)) - whole).max() < 1e-4 * np.abs(whole).max()
    assert difference(whole, plain_ndi(problem).chi_ppm) > 0.05


@settings(max_examples=8)
@given(st.permutations(range(3)), st.tuples(*3 * [st.sampled_from((1, -1))]))
def test_the_storage_order_has_no_bearing_on_the_map(order, signs):
    def stored(volume):
        return volume[tuple(slice(None, None, sign) for sign in signs)].transpose(order).copy()

    (scan,) = PROBLEM.orientations
    b0 = tuple(scan.b0_direction[axis] * signs[axis] for axis in order)
    turned = Problem(
        (Orientation(stored(scan.field_ppm), stored(scan.weight), b0, scan.radians_per_ppm),),
        stored(PROBLEM.mask),
        tuple(PROBLEM.voxel_size_mm[axis] for axis in order),
    )
    expected = stored(solve(PROBLEM, "vandi").chi_ppm)
    assert difference(solve(turned, "vandi").chi_ppm, expected) < 0.01


@pytest.mark.parametrize("seed", range(4))
def test_in_a_turned_patch_the_truth_leaves_no_residual(seed):
    """So B0 and the voxel size turn with the patch. The field is a closed form."""
    problem, truth = balls(noise_ppm=0, voxel_size_mm=(1, 1.2, 1.4))
    (scan,), weights = problem.orientations, np.float32(problem.mask[None])
    blank = NdiStart(
        0 * truth, -scan.field_ppm[None], weights, (OBLIQUE,), (20,), (1, 1.2, 1.4), 0.01
    )
    patch = random_patch([Example(blank, truth)], 99, np.random.default_rng(seed))
    batch = Batch([patch.start], torch.device("cpu"))
    target = padded(patch.target_ppm, batch.shape)[None, None] / UNIT_PPM
    before, after = (batch.images(chi, None)[0, 2].norm() for chi in (batch.chi, target))
    assert after < 0.1 * before


@pytest.mark.parametrize("b0", [(0, 0, 1), (1, 0, 0), OBLIQUE])
@pytest.mark.parametrize(
    ("voxel_size_mm", "radians_per_ppm"),
    [((0.7, 0.7, 0.7), 35.0), ((1, 1, 2), 20.0), ((2, 2, 2), 8.0)],
)
def test_shipped_weights_beat_their_start_in_any_geometry(b0, voxel_size_mm, radians_per_ppm):
    problem, truth = balls([b0], voxel_size_mm=voxel_size_mm)
    problem = changed(problem, radians_per_ppm=radians_per_ppm)
    vandi, ndi = solve(problem, "vandi").chi_ppm, plain_ndi(problem).chi_ppm
    errors = [nrmse_percent(chi, truth, problem.mask) for chi in (vandi, ndi)]
    assert errors[0] < 0.7 * errors[1]
    assert slope(vandi, truth, problem.mask) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(("radius_mm", "chi_ppm"), [(6, 1.0), (8, 2.0), (4, -0.3), (3, -3.0)])
def test_shipped_weights_give_a_strong_sphere_its_value(radius_mm, chi_ppm):
    problem, truth = balls(sources=[((0, 0, 0), radius_mm, chi_ppm)], voxel_size_mm=(1, 1, 1))
    chi = solve(problem, "vandi").chi_ppm
    contrast = chi[truth == np.float32(chi_ppm)].mean() - np.median(chi[problem.mask])
    assert contrast == pytest.approx(chi_ppm, rel=0.2)


def test_shipped_weights_draw_no_anatomy_into_noise():
    problem, _ = balls(sources=[((0, 0, 0), 5, 1e-50)], noise_ppm=0.002)
    vandi, ndi = (solve(problem, method).chi_ppm[problem.mask] for method in ("vandi", "ndi"))
    assert vandi.std() < ndi.std()
    assert np.abs(vandi).max() < 0.015
