"""VaNDI: unrolled descent on NDI's data term, with a learned regulariser in each step.

    chi <- chi - step * (gradient of the data term) - regulariser(chi)

This is the form that does best on two cores. Its filters work on blocks of 2 and of 4 voxels a
side, and each step hands its features to the next.

Polak et al., NMR Biomed 2020;33:e4271, doi:10.1002/nbm.4271.
"""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor, nn

from inversion.learned.layers import Filters, convolution, doubling, halving, start_at_zero
from inversion.learned.physics import IMAGES, Batch
from inversion.learned.slabs import in_slabs

STEPS, FINE, COARSE = 4, 32, 48
REACH = 12  # voxels, of one step's regulariser


class Vandi(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.steps = nn.ModuleList(_Step() for _ in range(STEPS))

    def forward(self, batch: Batch) -> Tensor:
        chi, memory = batch.chi, list[Tensor]()
        for step in self.steps:
            chi, *memory = step(batch, chi, memory)
        return chi


class _Step(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.step, self.log_floor = nn.Parameter(torch.zeros(())), nn.Parameter(torch.tensor(-3.0))
        self.read, self.write = halving(IMAGES, FINE), doubling(FINE, 1)
        self.down, self.up = halving(FINE, COARSE), doubling(COARSE, FINE)
        self.coarse, self.fine = Filters(COARSE, COARSE), Filters(FINE, FINE)
        self.mix = convolution(FINE, FINE, 1)
        start_at_zero(self.write, self.up, self.mix)

    def forward(self, batch: Batch, chi: Tensor, memory: list[Tensor]) -> Sequence[Tensor]:
        images = batch.images(chi, self.log_floor.exp())
        return in_slabs(partial(self._descend, batch.conditions), [images, *memory], REACH)

    def _descend(self, conditions: Tensor, inputs: Sequence[Tensor]) -> Sequence[Tensor]:
        images, *memory = inputs
        features = sum(memory, self.read(images))
        features = features + self.up(self.coarse(self.down(features), conditions))
        features = features + self.mix(self.fine(features, conditions))
        chi, gradient = images[:, :1], images[:, 1:2]
        return chi - self.step * gradient - self.write(features), features
