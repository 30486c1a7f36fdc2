"""The small part of a scan on which a PSF is judged: on a lattice, a few aliasing groups."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from recon.fast.model import WaveModel
from recon.groups import FoldedScan
from recon.kspace import Complex, DataError, Double, Float, Grid, Readout
from recon.misfit import Misfit

GROUPS = 32
DAMPING = 1e-4  # less than the image's, since it pulls the fit towards PSFs that need less signal


class ProbeModel(Protocol):
    """The wave model A on one probe, for one PSF."""

    def encode(self, image: Complex) -> Float: ...

    def solve(self, data: Float, damping: float, tolerance: float) -> tuple[Complex, int]: ...


@dataclass(frozen=True, eq=False)
class Probe:
    data: Float  # (any, samples, real and imaginary, any)
    positions_m: tuple[Double, Double]  # y and z, to broadcast against the probe's image


@dataclass(frozen=True, eq=False)
class Probes:
    """Independent problems that share one PSF."""

    items: list[Probe]
    models: Callable[[Double, int], list[ProbeModel]]  # of the first so many items, for a PSF
    grid: Grid
    readout: Readout
    samples: slice  # the part of the readout that the items hold

    def first(self, count: int) -> "Probes":
        return replace(self, items=self.items[:count])

    def under(self, trajectory: Double) -> list[tuple[Probe, ProbeModel]]:
        return list(zip(self.items, self.models(trajectory, len(self.items)), strict=True))

    def data_power(self) -> Double:
        return np.asarray(sum(_power(probe.data) for probe in self.items))

    def misfit(self, trajectory: Double, tolerance: float) -> Misfit:
        left = (explain(model, probe.data, tolerance)[1] for probe, model in self.under(trajectory))
        return Misfit(self.data_power(), np.asarray(sum(map(_power, left))))


def group_probes(scan: FoldedScan) -> Probes:
    """Return strong groups from all over the scan, so shuffled that the first few are fair, too."""
    shuffled = np.random.default_rng(0).permutation(scan.count)
    groups = scan.groups(shuffled[: 2 * GROUPS]) or scan.groups(shuffled)
    power = np.array([_power(group.data).sum() for group in groups])
    if not power.any():
        raise DataError(
            "there is no signal where the reference scan shows the object. "
            "Check that the two belong together."
        )
    groups = [groups[i] for i in np.sort(np.argsort(power)[-GROUPS:])]

    def models(trajectory: Double, count: int) -> list[ProbeModel]:
        return list(map(WaveModel(scan, trajectory).of, groups[:count]))

    positions = (scan.positions_m(group.voxels) for group in groups)
    items = [Probe(g.data, (r[:, :1], r[:, 1:])) for g, r in zip(groups, positions, strict=True)]
    return Probes(items, models, scan.grid, scan.readout, slice(None))


def explain(model: ProbeModel, data: Float, tolerance: float) -> tuple[Complex, Float]:
    """Return the image that best explains the data, and what it leaves unexplained."""
    image, _ = model.solve(data, DAMPING, tolerance)
    return image, data - model.encode(image)


def _power(data: Float) -> Double:
    return np.asarray(np.einsum("bjpl,bjpl->j", data, data), dtype=np.float64)
