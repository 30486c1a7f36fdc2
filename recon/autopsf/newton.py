"""Gauss-Newton steps on the SENSE residual, with the image solved for at each PSF.

A change of the PSF changes the data by d(A) m. Most of that a change of the image can imitate; the
rest, J = (1 - A A^+) d(A) m, is what tells PSFs apart (variable projection).
"""

from dataclasses import dataclass

import numpy as np

from recon.autopsf.probes import data_power, explain
from recon.fast.lanes import to_lanes
from recon.fast.model import WaveModel
from recon.groups import FoldedScan, Group
from recon.kspace import Double
from recon.threads import in_parallel
from recon.autopsf.verdict import Misfit, smoothed


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The negative log-likelihood of coefficients p, (3 terms,), is p.curvature p / 2 - slope.p."""

    curvature: Double
    slope: Double
    misfit: Misfit  # at p = 0


def linearise(
    scan: FoldedScan, probes: list[Group], psf: Double, terms: Double, tolerance: float
) -> Quadratic:
    """Return the quadratic for adding p.reshape(3, -1) @ terms to the PSF."""
    wave_model = WaveModel(scan, psf)
    shapes = terms.astype(np.float32)[:, :, None, None]

    def products(group: Group) -> Double:
        """Return the inner products of J's columns and the residual, at each sample."""
        model = wave_model.of(group)
        image, residual = explain(model, to_lanes(group.data), tolerance / 10)
        columns = []
        for lever in (*scan.positions_m(group.voxels).T, np.ones(len(image))):
            change = model.encode((2j * np.pi * lever[:, None] * image).astype(np.complex64))
            columns += [explain(model, shape * change, tolerance)[1] for shape in shapes]
        vectors = np.stack([*columns, residual]).transpose(2, 0, 1, 3, 4)
        vectors = vectors.reshape(*vectors.shape[:2], -1)
        return np.asarray(vectors @ vectors.mT, dtype=np.float64)

    gram = np.asarray(sum(in_parallel(products, probes)))
    misfit = Misfit(data_power(probes), gram[:, -1, -1])
    width = 3 * scan.readout.length // scan.grid.shape[0]
    # Errors of the coil maps swell the residual at the centre of k-space; far out, J is all noise.
    precision = 2 * len(probes) * scan.coils.count / smoothed(misfit.residual, width)
    signal_share = np.clip(1 - misfit.noise / smoothed(misfit.data, width), 0, 1)
    return Quadratic(
        curvature=np.tensordot(precision * signal_share**2, gram[:, :-1, :-1], 1),
        slope=(precision * signal_share) @ gram[:, :-1, -1],
        misfit=misfit,
    )
