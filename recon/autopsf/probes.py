"""The few groups on which a PSF is judged."""

import numpy as np

from recon.fast.lanes import to_lanes
from recon.fast.model import GroupModel, WaveModel
from recon.groups import FoldedScan, Group
from recon.kspace import Complex, DataError, Double, Float

DAMPING = 1e-4  # less than the image's, since it pulls the fit towards PSFs that give less signal


def choose_probes(scan: FoldedScan, count: int) -> list[Group]:
    """Return strong groups from all over the scan, in an order of which any start is a fair sample."""
    drawn = np.random.default_rng(0).permutation(scan.count)[: 2 * count]
    groups = scan.groups(drawn) or scan.groups(np.arange(scan.count))
    power = np.array([np.vdot(group.data, group.data).real for group in groups])
    if not power.any():
        raise DataError(
            "there is no signal where the reference scan shows the object. "
            "Check that the two belong together."
        )
    return [groups[i] for i in np.sort(np.argsort(power)[-count:])]


def explain(model: GroupModel, data: Float, tolerance: float) -> tuple[Complex, Float]:
    """Return the image that best explains the data, and what it leaves unexplained."""
    image, _ = model.solve(data, DAMPING, tolerance)
    return image, data - model.encode(image)


def power_along_readout(data: Float) -> Double:
    """Return |data|^2, summed over the coils, at each sample."""
    return np.asarray(np.einsum("bjpl,bjpl->j", data, data), dtype=np.float64)


def residual_power(model: WaveModel, probes: list[Group], tolerance: float) -> Double:
    """Return |data - model|^2, summed over groups and coils, at each sample."""

    def of(group: Group) -> Double:
        return power_along_readout(explain(model.of(group), to_lanes(group.data), tolerance)[1])

    return np.asarray(sum(map(of, probes)))


def data_power(probes: list[Group]) -> Double:
    return np.asarray(sum((abs(group.data) ** 2).sum(axis=0, dtype=np.float64) for group in probes))
