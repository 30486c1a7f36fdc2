"""Building blocks. None has a bias, so a field of zero gives a map of zero."""

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from inversion.learned.physics import CONDITIONS


class Activation(nn.Module):
    """A learned curve through zero for each channel: a sum of smooth ramps.

    Where the ramps bend depends on the scan's conditions, as a threshold depends on the noise.
    """

    def __init__(self, channels: int, ramps: int = 1) -> None:
        super().__init__()
        bends = torch.arange(ramps) - (ramps - 1) / 2
        self.bends = nn.Parameter(bends[:, None].repeat(1, channels))
        self.shifts = nn.Parameter(torch.zeros(CONDITIONS, channels))
        self.slopes = nn.Parameter(torch.ones(ramps, channels) / ramps)

    def forward(self, features: Tensor, conditions: Tensor) -> Tensor:
        bends = (self.bends[:, None] + conditions @ self.shifts)[..., None, None, None]
        first, *others = (
            slope[:, None, None, None] * (silu(features - bend) - silu(-bend))
            for slope, bend in zip(self.slopes, bends, strict=True)
        )
        activated: Tensor = sum(others, first)
        return activated


class Filters(nn.Module):
    """A convolution, then a learned activation."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.filters, self.activation = convolution(inputs, outputs, 3), Activation(outputs)

    def forward(self, features: Tensor, conditions: Tensor) -> Tensor:
        activated: Tensor = self.activation(self.filters(features), conditions)
        return activated


def convolution(inputs: int, outputs: int, size: int) -> nn.Conv3d:
    layer = nn.Conv3d(inputs, outputs, size, padding=size // 2, bias=False)
    nn.init.kaiming_normal_(layer.weight)
    return layer


def halving(inputs: int, outputs: int) -> nn.Conv3d:
    """Return a layer that turns each block of 2x2x2 voxels into one voxel."""
    return nn.Conv3d(inputs, outputs, 2, stride=2, bias=False)


def doubling(inputs: int, outputs: int) -> nn.ConvTranspose3d:
    return nn.ConvTranspose3d(inputs, outputs, 2, stride=2, bias=False)


def start_at_zero(*layers: nn.Conv3d | nn.ConvTranspose3d) -> None:
    """An untrained network then leaves NDI's map as it is."""
    for layer in layers:
        nn.init.zeros_(layer.weight)
