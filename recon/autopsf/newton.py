"""Gauss-Newton steps on the SENSE residual, with the image solved for at each PSF.

A change of the PSF changes the data by d(A) m. Most of that a change of the image can imitate; the
rest, J = (1 - A A^+) d(A) m, is what tells PSFs apart (variable projection).
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from recon.autopsf.probes import Probe, ProbeModel, Probes, explain
from recon.kspace import Double
from recon.misfit import Misfit, smoothed
from recon.threads import in_parallel

TOLERANCE = 1e-2  # of the solutions behind J; the image's is a tenth of it


@dataclass(frozen=True, eq=False)
class Quadratic:
    """Near a PSF, the cost of coefficients p is p.curvature p / 2 - slope.p, in nats."""

    curvature: Double
    slope: Double
    misfit: Misfit  # at p = 0


def linearise(probes: Probes, trajectory: Double, terms: Double, joint: Double) -> Quadratic:
    """Return the cost of adding p[:-1].reshape(3, -1) @ terms + p[-1] joint to the PSF."""
    shapes = terms[:, probes.samples, None, None].astype(np.float32)
    joint_shapes = joint[:, probes.samples, None, None].astype(np.float32)

    def inner_products(pair: tuple[Probe, ProbeModel]) -> Double:
        """Return those of J's columns and the residual, (samples, columns + 1, columns + 1)."""
        probe, model = pair
        image, residual = explain(model, probe.data, TOLERANCE / 10)
        changes = [
            model.encode((2j * np.pi * lever * image).astype(np.complex64))
            for lever in (*probe.positions_m, 1.0)
        ]
        separate = (shape * change for change in changes for shape in shapes)
        together = np.asarray(sum(map(np.multiply, joint_shapes, changes)))
        columns = [explain(model, change, TOLERANCE)[1] for change in chain(separate, [together])]
        vectors = np.stack([column.swapaxes(0, 1) for column in (*columns, residual)], axis=1)
        vectors = vectors.reshape(*vectors.shape[:2], -1)
        return np.asarray(vectors @ vectors.mT, dtype=np.float64)

    products = np.asarray(sum(in_parallel(inner_products, probes.under(trajectory))))
    misfit = Misfit(probes.data_power(), products[:, -1, -1])
    # Errors of the coil maps swell the residual at the centre of k-space; far out, J is all noise.
    width = 3 * probes.readout.length // probes.grid.shape[0]
    numbers = sum(np.count_nonzero(probe.data[:, 0]) for probe in probes.items)
    precision = numbers / smoothed(misfit.residual, width)
    signal_fraction = np.clip(1 - misfit.noise / smoothed(misfit.data, width), 0, 1)
    return Quadratic(
        curvature=np.tensordot(precision * signal_fraction**2, products[:, :-1, :-1], 1),
        slope=(precision * signal_fraction) @ products[:, :-1, -1],
        misfit=misfit,
    )
