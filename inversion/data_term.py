"""The misfit that every method shares: |W (exp(i s D chi) - exp(i s f))|^2 / s^2, in ppm^2.

f is the field and s the radians per ppm. For small residuals it is |W (D chi - f)|^2.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from inversion.grid import MaskGrid, unmask
from inversion.kernels import dipole_kernel
from inversion.problem import FloatVolume, Mask, Orientation, Problem
from inversion.threads import in_threads

HIGHEST_WEIGHT = 2.0
"""In medians of the magnitude. Brighter voxels are no more reliable, so a hot one has no say."""


@dataclass(frozen=True, eq=False)
class DataTerm:
    """One orientation, on the grid."""

    kernel: FloatVolume  # D, on the half spectrum
    field_ppm: FloatVolume  # f, the mask's voxels
    squared_weight: FloatVolume  # W^2, the mask's voxels
    radians_per_ppm: float  # s; zero makes the misfit linear
    share: float = 1.0  # the orientation's, which W^2 includes

    @cached_property
    def typical_field_ppm(self) -> float:
        """The median of |f| where there are data."""
        return median(np.abs(self.field_ppm[self.squared_weight > 0]))

    def cost(self, residual_ppm: FloatVolume, voxels: slice = slice(None)) -> float:
        """Return the sum of W^2 (2 sin(s r / 2) / s)^2, where r = D chi - f."""
        chord = 2 * self._sine(residual_ppm / np.float32(2))
        return float(np.sum(self.squared_weight[voxels] * chord**2))

    def gradient(self, residual_ppm: FloatVolume, voxels: slice = slice(None)) -> FloatVolume:
        """Return W^2 sin(s r) / s, half the cost's derivative in r."""
        return self.squared_weight[voxels] * self._sine(residual_ppm)

    def _sine(self, ppm: FloatVolume) -> FloatVolume:
        s = np.float32(self.radians_per_ppm)
        return np.sin(s * ppm) / s if s else ppm


def data_terms(
    problem: Problem, grid: MaskGrid, highest_weight: float = HIGHEST_WEIGHT
) -> list[DataTerm]:
    def term(orientation: Orientation) -> DataTerm:
        return DataTerm(
            dipole_kernel(grid.frequencies(), orientation.b0_direction),
            _without_unwrapping_errors(orientation, problem.mask),
            relative_weight(orientation.weight, problem.mask, highest_weight) ** 2
            * np.float32(orientation.share),
            orientation.radians_per_ppm,
            orientation.share,
        )

    return in_threads(term, problem.orientations)


def relative_weight(
    magnitude: FloatVolume, mask: Mask, highest: float = HIGHEST_WEIGHT
) -> FloatVolume:
    """Return W = magnitude / median in the mask. This scale gives the penalties their meaning."""
    values = magnitude[mask]
    weight: FloatVolume = np.minimum(values / median(values[values > 0]), highest)
    return weight


def without_hot_voxels(grid: MaskGrid, term: DataTerm) -> DataTerm:
    """Give each voxel whose W is at the cap that of its brightest neighbour.

    A lone one hardly moves the cost's minimum, but slows conjugate gradients in the whole map.
    """
    hot = term.squared_weight >= HIGHEST_WEIGHT**2
    if not hot.any():
        return term
    weight = term.squared_weight.copy()
    volume = np.pad(unmask(weight, grid.inside), 1)
    weight[hot] = _neighbours(volume, np.flatnonzero(volume >= HIGHEST_WEIGHT**2)).max(axis=0)
    return replace(term, squared_weight=weight)


def median(values: FloatVolume) -> float:
    """Return the middle value. numpy.median is slower, and imports numpy.ma on top."""
    return float(np.partition(values, values.size // 2)[values.size // 2])


def _without_unwrapping_errors(orientation: Orientation, mask: Mask) -> FloatVolume:
    """Return the field in the mask, less 2 pi wraps that set a voxel off from its neighbours.

    The misfit is blind to such unwrapping errors, but the solvers' linear starts are not.
    """
    field, wrap_ppm = orientation.field_ppm, 2 * np.pi / orientation.radians_per_ppm
    values = field[mask]
    suspect = np.abs(values) > wrap_ppm / 2
    if suspect.any():
        around = _neighbours(field, np.flatnonzero(mask)[suspect])
        _, low, _, _, high, _ = np.sort(around, axis=0)
        wraps = np.rint((values[suspect] - (low + high) / 2) / wrap_ppm)
        values[suspect] -= wrap_ppm * wraps * (high - low < wrap_ppm / 4)
    return values


def _neighbours(volume: FloatVolume, flat_indices: NDArray[np.intp]) -> FloatVolume:
    """Return the six neighbours of each of these voxels, along the first axis."""
    voxels = np.array(np.unravel_index(flat_indices, volume.shape))
    offsets = np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)])[:, :, None]
    return np.array(
        [volume.flat[np.ravel_multi_index(at, volume.shape, "clip")] for at in voxels + offsets]
    )
