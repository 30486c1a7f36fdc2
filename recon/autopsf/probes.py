"""The small part of a scan on which a PSF is judged: on a lattice, a few aliasing groups."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Protocol

import numpy as np

from recon.fast.model import WaveModel
from recon.groups import FoldedScan
from recon.kspace import Complex, DataError, Double, Float, Grid, Readout
from recon.misfit import Misfit
from recon.threads import in_parallel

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
        return np.asarray(sum(power(probe.data) for probe in self.items))

    def misfit(self, trajectory: Double, tolerance: float) -> Misfit:
        def left(pair: tuple[Probe, ProbeModel]) -> Double:
            return power(explain(pair[1], pair[0].data, tolerance)[1])

        return Misfit(self.data_power(), np.asarray(sum(in_parallel(left, self.under(trajectory)))))


def group_probes(scan: FoldedScan) -> Probes:
    """Return strong groups from all over the scan, so shuffled that the first few are fair, too."""
    shuffled = np.random.default_rng(0).permutation(scan.count)
    batches = np.split(shuffled, range(GROUPS, scan.count, GROUPS))
    crossing = chain.from_iterable(scan.groups(batch, compressed=True) for batch in batches)
    groups = list(islice(crossing, 2 * GROUPS))
    strengths = np.array([power(group.data).sum() for group in groups])
    if not strengths.any():
        raise DataError(
            "there is no signal where the reference scan shows the object. "
            "Check that the two belong together."
        )
    groups = [groups[i] for i in np.sort(np.argsort(strengths)[-GROUPS:])]

    def models(trajectory: Double, count: int) -> list[ProbeModel]:
        return list(map(WaveModel(scan, trajectory).of, groups[:count]))

    positions = (scan.positions_m(group.voxels) for group in groups)
    items = [Probe(g.data, (r[:, :1], r[:, 1:])) for g, r in zip(groups, positions, strict=True)]
    return Probes(items, models, scan.grid, scan.readout, slice(None))


def explain(model: ProbeModel, data: Float, tolerance: float) -> tuple[Complex, Float]:
    """Return the image that best explains the data, and what it leaves unexplained."""
    image, _ = model.solve(data, DAMPING, tolerance)
    return image, data - model.encode(image)


def power(data: Float) -> Double:
    """Return the power of a probe's data at each sample."""
    return np.asarray(np.einsum("bjpl,bjpl->j", data, data), dtype=np.float64)
