"""A 3D UNet of depth 4. It sees what VaNDI's first step sees, and never the data term again."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn.functional import max_pool3d

from inversion.learned.layers import Filters, convolution, doubling, start_at_zero
from inversion.learned.physics import IMAGES, Batch
from inversion.learned.slabs import fits, in_slabs

DEPTH, FILTERS = 4, 32  # the filters double at each level
FLOOR = 0.05


class UNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        last = convolution(FILTERS, 1, 1)
        start_at_zero(last)
        self.top = _Level(IMAGES, FILTERS, DEPTH, last)

    def forward(self, batch: Batch) -> Tensor:
        change: Tensor = self.top(batch.images(batch.chi, FLOOR), batch.conditions)
        return batch.chi + change


class _Pair(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.first, self.second = Filters(inputs, outputs), Filters(outputs, outputs)

    def forward(self, features: Tensor, conditions: Tensor) -> Tensor:
        result: Tensor = self.second(self.first(features, conditions), conditions)
        return result


class _Level(nn.Module):
    """One resolution, with all the coarser ones inside it."""

    def __init__(self, inputs: int, filters: int, depth: int, last: nn.Module) -> None:
        super().__init__()
        self.encode, self.decode = _Pair(inputs, filters), _Pair(2 * filters, filters)
        self.up, self.last = doubling(2 * filters, filters), last
        self.below = (
            _Level(filters, 2 * filters, depth - 1, nn.Identity())
            if depth > 2
            else _Pair(filters, 2 * filters)
        )

    def forward(self, features: Tensor, conditions: Tensor) -> Tensor:
        """A large volume is encoded twice, because there is no room to keep the skip."""
        if fits(features):
            skip = self.encode(features, conditions)
            return self._rise(skip, self.below(max_pool3d(skip, 2), conditions), conditions)
        (pooled,) = in_slabs(partial(self._down, conditions), [features], reach=2)
        coarse = self.below(pooled, conditions)
        return in_slabs(partial(self._up, conditions), [features, coarse], reach=4)[0]

    def _down(self, conditions: Tensor, inputs: Sequence[Tensor]) -> Sequence[Tensor]:
        return [max_pool3d(self.encode(inputs[0], conditions), 2)]

    def _up(self, conditions: Tensor, inputs: Sequence[Tensor]) -> Sequence[Tensor]:
        return [self._rise(self.encode(inputs[0], conditions), inputs[1], conditions)]

    def _rise(self, skip: Tensor, coarse: Tensor, conditions: Tensor) -> Tensor:
        joined = torch.cat([skip, self.up(coarse)], dim=1)
        result: Tensor = self.last(self.decode(joined, conditions))
        return result
