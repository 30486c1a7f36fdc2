"""Train VaNDI or the UNet."""

from dataclasses import dataclass
from pathlib import Path

from inversion.learned.model import METHOD_OF, Model
from waveqsm.api.paths import Paths, as_paths
from waveqsm.io.fingerprint import digest
from waveqsm.io.weights import SHIPPED, require_learned
from waveqsm.model.errors import InputError
from waveqsm.model.progress import Progress, silent
from waveqsm.pipeline.models import check_device, read_model
from waveqsm.training.heads import Head, held_out
from waveqsm.training.site import MIN_ORIENTATIONS, site_heads
from waveqsm.training.synthetic import synthetic_heads


@dataclass(frozen=True)
class Training:
    """The files that `train` wrote, and how it went."""

    weights: Path
    plot: Path
    held_out_losses: tuple[float, ...]  # before the first step, then at each checkpoint


def train(
    results: Paths = (),
    *,
    synthetic: int = 0,
    network: str = "vandi",
    target: str | None = None,
    steps: int = 3000,
    seed: int = 0,
    start_from: str | Path | None = None,
    device: str = "cpu",
    output: str | Path,
    progress: Progress = silent,
) -> Training:
    """Train on the output folders of `run`, or on a number of `synthetic` heads.

    `network` is "vandi", "vandi-paper" or "unet". `target` is the method that makes a subject's
    target from all orientations: "ndi", the default, or "cosmos". `start_from` is a weights file
    to go on from, or "shipped". The same call resumes a run that was cut short in `output`.
    """
    require_learned("Training")
    from waveqsm.training.run import TrainingRun

    if network not in METHOD_OF:
        raise InputError(f"There is no network {network!r}. Choose one of {', '.join(METHOD_OF)}.")
    for name, value, least in (("steps", steps, 1), ("seed", seed, 0), ("synthetic", synthetic, 0)):
        if not (least <= value < 2**32 and value % 1 == 0):
            raise InputError(f"{name} is {value}. Give a whole number from {least} to 4 billion.")
    steps, seed = int(steps), int(seed)
    first = _first_model(network, seed, start_from, device)
    heads, target = _heads(as_paths(results), int(synthetic), target, seed)
    settings = {
        "network": network,
        "target": target,
        "heads": len(heads),
        "steps": steps,
        "seed": seed,
        "start_from": first.about.get("Checksum"),
        "data": digest([head.key for head in heads]),
        "held_out": held_out(heads, seed),
    }
    course = TrainingRun(Path(output), settings)
    losses = course.run(first, heads, progress)
    return Training(course.weights, course.plot, tuple(loss.held_out for loss in losses))


def _heads(
    folders: tuple[Path, ...], synthetic: int, target: str | None, seed: int
) -> tuple[list[Head], str]:
    if bool(folders) == bool(synthetic):
        raise InputError("Give either output folders of `waveqsm run`, or --synthetic 100.")
    if synthetic and target:
        raise InputError("A synthetic head's target is its truth. Leave --target out.")
    if synthetic:
        return synthetic_heads(synthetic, seed), "synthetic"
    if (target := target or "ndi") not in MIN_ORIENTATIONS:
        raise InputError(f"There is no target {target!r}. Choose {' or '.join(MIN_ORIENTATIONS)}.")
    return site_heads(folders, target), target


def _first_model(network: str, seed: int, start_from: str | Path | None, device: str) -> Model:
    from inversion.learned.networks import arrays_of, untrained

    if start_from is None:
        check_device(device)
        return Model(network, arrays_of(untrained(network, seed, "cpu")), device)
    path = SHIPPED["vandi"] if start_from == "shipped" else Path(start_from)
    model = read_model(path, device)
    if model.network != network:
        raise InputError(
            f"{path} holds the network {model.network}, not {network}. "
            f"Give --network {model.network}, or other weights."
        )
    return model
