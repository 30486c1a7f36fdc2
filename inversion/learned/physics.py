"""NDI's data term in torch, for a change to NDI's map.

The residual is r = r0 + D (chi - chi0). That is exact for a whole head, and on a patch it holds the
rest of the head at NDI's map.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from inversion.grid import MaskGrid
from inversion.kernels import dipole_kernel
from inversion.learned.start import NdiStart
from inversion.problem import FloatVolume

UNIT_PPM = 0.03
"""Maps and fields are in this unit inside a network. A brain's susceptibility varies by about 1."""

BLOCK = 8
"""Volumes are padded to a multiple of this, so that they can be halved three times."""

IMAGES, CONDITIONS = 4, 5


class Batch:
    """Heads or patches, each with its own physics. Maps are (batch, 1, x, y, z)."""

    def __init__(self, starts: Sequence[NdiStart], device: torch.device) -> None:
        largest = np.max([start.chi_ppm.shape for start in starts], axis=0)
        self.shape = tuple((largest + -largest % BLOCK).tolist())
        chi = torch.stack([padded(start.chi_ppm, self.shape) for start in starts])
        self.chi = chi[:, None].to(device) / UNIT_PPM
        self.conditions = torch.tensor([_conditions(start) for start in starts], device=device)
        self._terms = [_DataTerm(start, self.shape, device) for start in starts]

    def images(self, chi: Tensor, floor: Tensor | float | None) -> Tensor:
        """Return what a network sees, as channels. See `_DataTerm.images`."""
        heads = zip(self._terms, chi[:, 0], self.chi[:, 0], strict=True)
        images = [term.images(now, first, floor) for term, now, first in heads]
        return (torch.stack(images) if len(images) > 1 else images[0][None]).movedim(-1, 1)


class _DataTerm:
    def __init__(self, start: NdiStart, shape: tuple[int, ...], device: torch.device) -> None:
        self.residuals = padded(start.residuals_ppm, shape).to(device).div_(UNIT_PPM)
        self.weights = padded(start.weights, shape).to(device)
        self.radians = [scale * UNIT_PPM for scale in start.radians_per_ppm]
        grid = MaskGrid.around(np.ones(shape, bool), start.voxel_size_mm)
        self.grid_shape, self.box = grid.shape, tuple(map(slice, shape))
        self.kernels = [
            torch.from_numpy(dipole_kernel(grid.frequencies(), b)).to(device)
            for b in start.b0_directions
        ]
        self.coverage = torch.stack(self.kernels).square().sum(dim=0)

    def images(self, chi: Tensor, first_chi: Tensor, floor: Tensor | float | None) -> Tensor:
        """Return chi, the gradient, the mean residual, and chi times the mean weight less one.

        The gradient is sum D W^2 sin(s r) / s. With a `floor` it is divided by sum d^2 + floor in
        k-space, which makes one step do the work of many. Without, it is divided by the number of
        orientations, so that a step of 1 cannot diverge.
        """
        change = torch.fft.rfftn(chi - first_chi, self.grid_shape)
        gradient, mean_residual = torch.zeros_like(change), torch.zeros_like(chi)
        terms = zip(self.kernels, self.residuals, self.weights, self.radians, strict=True)
        for kernel, first_residual, weight, s in terms:
            residual = weight * torch.sin(s * (first_residual + self._volume(kernel * change))) / s
            gradient += kernel * torch.fft.rfftn(weight * residual, self.grid_shape)
            mean_residual += residual / len(self.kernels)
        gradient = gradient * (1 / (len(self.kernels) if floor is None else self.coverage + floor))
        unreliable_chi = chi * (self.weights.mean(dim=0) - 1)
        return torch.stack([chi, self._volume(gradient), 5 * mean_residual, unreliable_chi], dim=-1)

    def _volume(self, spectrum: Tensor) -> Tensor:
        volume: Tensor = torch.fft.irfftn(spectrum, self.grid_shape)[self.box]
        return volume


def padded(volumes: FloatVolume, shape: tuple[int, ...], value: float = 0) -> Tensor:
    """Return the volumes with their last three axes lengthened to `shape`."""
    whole = np.full((*volumes.shape[:-3], *shape), value, np.float32)
    x, y, z = volumes.shape[-3:]
    whole[..., :x, :y, :z] = volumes
    return torch.from_numpy(whole)


def _conditions(start: NdiStart) -> list[float]:
    """Return the data's flaws, the number of orientations and the voxel size, each of order 1."""
    sizes = (2 * math.log(np.clip(size, 0.4, 4)) for size in start.voxel_size_mm)
    return [math.log(start.damping / 0.01), 2 / len(start.b0_directions) - 1.5, *sizes]
