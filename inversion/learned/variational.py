"""VaNDI as the paper sizes it: 10 steps of a variational network with 24 filters K of 9x9x9.

chi <- chi - step * (gradient of the data term) - sum K' activation(K chi)

Polak et al., NMR Biomed 2020;33:e4271, doi:10.1002/nbm.4271.
"""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor, nn

from inversion.grid import fast_size
from inversion.learned.layers import Activation
from inversion.learned.physics import Batch
from inversion.learned.slabs import in_slabs

STEPS, FILTERS, SIDE, RAMPS = 10, 24, 9, 5


class VariationalNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.steps = nn.ModuleList(_Step() for _ in range(STEPS))

    def forward(self, batch: Batch) -> Tensor:
        chi = batch.chi
        for step in self.steps:
            chi = step(batch, chi)
        return chi


class _Step(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.step = nn.Parameter(torch.ones(()))
        self.filters = nn.Parameter(torch.randn(FILTERS, 1, SIDE, SIDE, SIDE) / SIDE**1.5)
        self.activation = Activation(FILTERS, RAMPS)
        nn.init.zeros_(self.activation.slopes)

    def forward(self, batch: Batch, chi: Tensor) -> Tensor:
        (prior_gradient,) = in_slabs(partial(self._regulariser, batch.conditions), [chi], SIDE - 1)
        return chi - self.step * batch.images(chi, floor=None)[:, 1:2] - prior_gradient

    def _regulariser(self, conditions: Tensor, inputs: Sequence[Tensor]) -> Sequence[Tensor]:
        """Filters this large are applied fastest by FFT."""
        (chi,) = inputs
        shape = [fast_size(length + SIDE - 1) for length in chi.shape[2:]]
        filters = torch.fft.rfftn(self.filters[:, 0], shape)
        responses = torch.fft.irfftn(filters * torch.fft.rfftn(chi, shape), shape)
        spectra = torch.fft.rfftn(self.activation(responses, conditions), shape)
        prior_gradient = torch.fft.irfftn(
            (filters.conj() * spectra).mean(dim=1, keepdim=True), shape
        )
        return [prior_gradient[..., *map(slice, chi.shape[2:])]]
