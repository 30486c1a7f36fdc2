"""The networks by name, and how each is trained."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from inversion.learned.losses import Loss, relative_error, squared_error
from inversion.learned.model import Model, ModelError
from inversion.learned.unet import UNet
from inversion.learned.vandi import Vandi
from inversion.learned.variational import VariationalNetwork
from inversion.problem import FloatVolume
from inversion.threads import thread_count


@dataclass(frozen=True)
class Recipe:
    build: Callable[[], nn.Module]
    loss: Loss
    batch: int
    patch: int  # voxels a side
    rate: float  # Muon's, at its peak


RECIPES = {
    "vandi": Recipe(Vandi, relative_error, batch=2, patch=48, rate=0.01),
    "vandi-paper": Recipe(VariationalNetwork, squared_error, batch=1, patch=40, rate=0.012),
    "unet": Recipe(UNet, relative_error, batch=2, patch=32, rate=0.012),
}


def untrained(name: str, seed: int, device: str) -> nn.Module:
    torch.set_num_threads(thread_count())
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = RECIPES[name].build()
    return network.to(usable(device), memory_format=torch.channels_last_3d)  # type: ignore[call-overload,no-any-return]


def trained(model: Model) -> nn.Module:
    network = untrained(model.network, 0, model.device)
    shapes = {name: tuple(values.shape) for name, values in network.state_dict().items()}
    if shapes != {name: values.shape for name, values in model.parameters.items()}:
        raise ModelError(
            f"its layers are not those of {model.network}. Give weights from `waveqsm train`."
        )
    network.load_state_dict(
        {name: torch.from_numpy(np.array(values)) for name, values in model.parameters.items()}
    )
    return network


def arrays_of(network: nn.Module) -> dict[str, FloatVolume]:
    return {name: as_array(values) for name, values in network.state_dict().items()}


def as_array(tensor: Tensor) -> FloatVolume:
    return np.array(tensor.cpu().numpy(), order="C")


def usable(device: str) -> torch.device:
    try:
        torch.fft.rfft(torch.ones(2, device=device)).cpu()
    except (AssertionError, ImportError, RuntimeError) as error:
        raise ModelError(
            f"torch cannot compute on {device!r}. Give cpu, or a device such as cuda or cuda:1 "
            "that this machine and this build of torch have."
        ) from error
    return torch.device(device)


@contextmanager
def memory_errors() -> Iterator[None]:
    """torch reports a lack of memory as a RuntimeError."""
    try:
        yield
    except RuntimeError as error:
        if isinstance(error, torch.OutOfMemoryError) or "DefaultCPUAllocator" in str(error):
            raise MemoryError from error
        raise
