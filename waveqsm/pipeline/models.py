"""From a method's name and a weights file to a network that is known to run."""

from pathlib import Path
from typing import TYPE_CHECKING

from inversion.learned.model import METHOD_OF, Model, ModelError
from waveqsm.io.weights import RESTORES_DETAIL, SHIPPED, read_weights, require_learned
from waveqsm.model.errors import InputError, blame

if TYPE_CHECKING:  # pydantic would slow the start of `invert`
    from waveqsm.protocol.inversion import InversionSettings


def weights_file(method: str, given: Path | None) -> Path | None:
    """Return the weights that a method runs on. One that is not learned has none."""
    if method not in METHOD_OF.values():
        return None
    require_learned(f"The method {method}")
    if not given and method not in SHIPPED:
        raise InputError(
            f"No weights ship for {method}. Train some: waveqsm train --network {method} "
            f"--synthetic 100 -o {method}. Then add --weights {method}/weights.safetensors."
        )
    return given or SHIPPED[method]


def check_model(settings: "InversionSettings", *, here: bool = True) -> None:
    """Refuse before a run what its last stage would. A cluster's device cannot be tried here."""
    load_model(settings.method, settings.weights, settings.device if here else "cpu")


def load_model(method: str, given: Path | None, device: str) -> Model | None:
    if (path := weights_file(method, given)) is None:
        return None
    model = read_model(path, device)
    if (other := METHOD_OF[model.network]) != method:
        raise InputError(f"{path} holds weights for {other}, not {method}. Use --method {other}.")
    return model


def read_model(path: Path, device: str) -> Model:
    weights = read_weights(path)
    if "losses" in weights.training:
        raise InputError(
            f"{path} is a checkpoint. Let `waveqsm train` finish, and give its weights.safetensors."
        )
    from inversion.learned.networks import trained

    check_device(device)
    about = {"Network": weights.network, "Checksum": weights.checksum, "Training": weights.training}
    synthetic = weights.training.get("target") == "synthetic"
    restores_detail = bool(weights.training.get(RESTORES_DETAIL))
    model = Model(weights.network, weights.arrays, device, about, synthetic, restores_detail)
    with blame(path, ModelError):
        trained(model)
    return model


def check_device(device: str) -> None:
    from inversion.learned.networks import usable

    with blame("device", ModelError):
        usable(device)
