"""Training, on small heads and patches."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import waveqsm
from inversion.learned.networks import RECIPES
from inversion.metrics import nrmse_percent, slope
from tests.inversion.sources import plain_ndi, solve
from tests.sessions import BORIS, simulate_session
from waveqsm.io.weights import RESTORES_DETAIL, SHIPPED, read_weights, write_weights
from waveqsm.pipeline.models import load_model, read_model
from waveqsm.training.heads import Head, held_out
from waveqsm.training.site import site_heads
from waveqsm.training.synthetic import synthetic_problem

QUICK = {"synthetic": 6, "steps": 60, "seed": 1}


@pytest.fixture(scope="module", autouse=True)
def small():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("waveqsm.simulate.random_heads.fields.MAX_VOXELS", 40)
        patch.setattr("inversion.learned.trainer.VALIDATION_BATCHES", 4)
        for name, recipe in RECIPES.items():  # small patches give noisy gradients
            side = 24 if name == "vandi" else 16
            patch.setitem(RECIPES, name, replace(recipe, patch=side, rate=recipe.rate / 2))
        yield


@pytest.fixture(scope="module")
def trained(small, tmp_path_factory):
    return waveqsm.train(**QUICK, output=tmp_path_factory.mktemp("trained"))


@pytest.fixture(scope="module")
def other_patient(tmp_path_factory):
    folder = tmp_path_factory.mktemp("other")
    scans = simulate_session(folder / "scans", identity=BORIS, snr=100)
    waveqsm.run(scans, protocol=scans / "protocol.toml", output=folder / "out")
    return folder / "out"


def test_training_lowers_the_loss_on_unseen_heads(trained):
    assert trained.held_out_losses[-1] < trained.held_out_losses[0] - 0.1
    assert trained.plot.read_bytes().startswith(b"\x89PNG")
    problem, truth = synthetic_problem(seed=99, number=0, orientations=1)
    vandi = solve(replace(problem, model=read_model(trained.weights, "cpu")), "vandi")
    errors = [
        nrmse_percent(one.chi_ppm, truth, problem.mask) for one in (vandi, plain_ndi(problem))
    ]
    assert errors[0] < 0.95 * errors[1]


@pytest.mark.parametrize("network", ["vandi-paper", "unet"])
def test_the_other_networks_learn_too(network, tmp_path):
    done = waveqsm.train(synthetic=4, steps=25, seed=1, network=network, output=tmp_path)
    assert done.held_out_losses[-1] < done.held_out_losses[0]
    assert read_model(done.weights, "cpu").network == network


def test_a_resumed_run_equals_an_unbroken_one(trained, tmp_path):
    steps = []

    def stop(stage, done, total):
        steps.append(done)
        if (stage, done) in stops:
            stops.remove((stage, done))
            raise KeyboardInterrupt

    stops = [("Preparing", 2), ("Training", 7), ("Training", 45)]
    while stops:
        with pytest.raises(KeyboardInterrupt):
            waveqsm.train(**QUICK, output=tmp_path, progress=stop)
    steps.clear()
    resumed = waveqsm.train(**QUICK, output=tmp_path, progress=stop)
    assert steps[QUICK["synthetic"] :] == list(range(41, 61))
    assert resumed.weights.read_bytes() == trained.weights.read_bytes()
    assert resumed.held_out_losses == trained.held_out_losses


def test_new_weights_ask_for_detail_but_not_those_of_a_run_finished_without_it(trained, tmp_path):
    assert read_model(trained.weights, "cpu").restores_detail
    checkpoint = read_weights(trained.weights.with_name("checkpoint.safetensors"))
    older = {key: value for key, value in checkpoint.training.items() if key != RESTORES_DETAIL}
    write_weights(tmp_path / "checkpoint.safetensors", replace(checkpoint, training=older))
    assert not read_model(waveqsm.train(**QUICK, output=tmp_path).weights, "cpu").restores_detail


def test_another_run_does_not_take_over_a_folder(trained, tmp_path):
    before = trained.weights.read_bytes()
    with pytest.raises(waveqsm.InputError, match="seed 1, not 2"):
        waveqsm.train(**QUICK | {"seed": 2}, output=trained.weights.parent)
    shutil.copy(trained.weights, tmp_path)
    with pytest.raises(waveqsm.InputError, match="would be overwritten"):
        waveqsm.train(**QUICK, output=tmp_path)
    assert trained.weights.read_bytes() == before == (tmp_path / trained.weights.name).read_bytes()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"synthetic": 0}, "either output folders"),
        ({"synthetic": 1}, "needs two"),
        ({"target": "cosmos"}, "Leave --target out"),
        ({"steps": 0}, "whole number"),
        ({"seed": -1}, "whole number"),
        ({"network": "resnet"}, "Choose one of vandi"),
        ({"network": "unet", "start_from": "shipped"}, "Give --network vandi"),
        ({"device": "abacus"}, "cannot compute on 'abacus'"),
    ],
)
def test_a_bad_request_writes_nothing(arguments, message, tmp_path):
    with pytest.raises(waveqsm.InputError, match=message):
        waveqsm.train(**QUICK | arguments, output=tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_run_that_never_took_a_step_leaves_its_folder_to_the_next(trained, tmp_path):
    def stop(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        waveqsm.train(**QUICK | {"seed": 2}, output=tmp_path, progress=stop)
    with pytest.raises(waveqsm.InputError, match="is a checkpoint"):
        read_model(tmp_path / "checkpoint.safetensors", "cpu")
    assert waveqsm.train(**QUICK, output=tmp_path).held_out_losses == trained.held_out_losses


def test_a_maps_warnings_are_repeated_before_training_on_it(finished, caplog):
    sidecar = finished / "sub-01/anat/sub-01_Chimap.json"
    about = json.loads(sidecar.read_text()) | {"Warnings": ["The map may be negated."]}
    sidecar.write_text(json.dumps(about))
    site_heads([finished], "ndi")
    assert "doubtful example. The map may be negated." in caplog.text


def test_weights_that_change_during_a_run_make_no_map(trained, scans, finished, tmp_path):
    weights = shutil.copy(trained.weights, tmp_path)

    def swap(*arguments):
        shutil.copy(SHIPPED["vandi"], weights)
        return load_model(*arguments)

    options = {"protocol": scans / "protocol.toml", "method": "vandi", "weights": weights}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("waveqsm.pipeline.inverting.load_model", swap)
        with pytest.raises(waveqsm.InputError, match="changed during the run"):
            waveqsm.run(scans, **options, output=finished)


def test_a_subjects_sessions_are_held_out_together():
    heads = [Head(f"sub-{n // 3}", str(n), 1, list) for n in range(60)]
    apart = [heads[number].subject for number in held_out(heads, seed=0)]
    assert [apart.count(subject) for subject in set(apart)] == [3, 3]
    assert held_out(heads, seed=0) != held_out(heads, seed=1)


def test_the_target_is_carried_back_to_each_head_position(unbroken):
    """Each position's own NDI map then lies on it to within a third of a voxel, front and back."""
    (head,) = site_heads([unbroken, unbroken], "ndi")
    examples = list(head.examples())
    assert len(examples) == head.count == 2
    for example in examples:
        own, target = example.start.chi_ppm, example.target_ppm
        known = np.isfinite(target)
        assert slope(own, target, known) == pytest.approx(0.85, abs=0.15)
        front = np.indices(known.shape)[1] < known.shape[1] // 2
        for step in (*np.eye(3), *-np.eye(3)):
            moved = ndimage.shift(own, 2 / 3 * step, order=5)
            for half in (known & front, known & ~front):
                assert slope(moved, target, half) < slope(own, target, half)


def test_a_site_tunes_the_shipped_weights_and_maps_with_them(
    unbroken, other_patient, finished, scans
):
    folder = finished.parent / "tuned"
    done = waveqsm.train([unbroken, other_patient], steps=20, start_from="shipped", output=folder)
    weights = read_weights(done.weights)
    assert done.held_out_losses[-1] < done.held_out_losses[0]
    assert (weights.training["target"], len(weights.training["held_out"])) == ("ndi", 1)
    assert (
        b"sub-" not in done.weights.read_bytes() + (folder / "checkpoint.safetensors").read_bytes()
    )

    protocol = scans / "protocol.toml"
    waveqsm.run(scans, protocol=protocol, method="vandi", weights=done.weights, output=finished)
    sidecar = json.loads((finished / "sub-01/anat/sub-01_Chimap.json").read_text())
    assert weights.checksum in json.dumps(sidecar)


def test_cosmos_needs_three_positions(unbroken, other_patient, tmp_path):
    with pytest.raises(waveqsm.InputError, match="0 usable subject"):
        waveqsm.train([unbroken, other_patient], target="cosmos", output=tmp_path)
