"""Gauss-Newton steps on the SENSE residual, with the image solved for at each PSF.

A change of the PSF changes the data by d(A) m. Most of that a change of the image can imitate; the
rest, J = (1 - A A^+) d(A) m, is what tells PSFs apart (variable projection).
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from recon.autopsf.probes import Probe, ProbeModel, Probes, explain, power
from recon.kspace import Double, Float
from recon.misfit import Misfit, smoothed
from recon.threads import in_parallel

TOLERANCE = 1e-2  # of the solutions behind J; the image's is a tenth of it
CURVATURE_PROBES = 8


@dataclass(frozen=True, eq=False)
class Quadratic:
    """Near a PSF, the cost of coefficients p is p.curvature p / 2 - slope.p, in nats."""

    curvature: Double
    slope: Double
    misfit: Misfit  # at p = 0


def linearise(probes: Probes, trajectory: Double, terms: Double, joint: Double) -> Quadratic:
    """Return the cost of adding p[:-1].reshape(3, -1) @ terms + p[-1] joint to the PSF.

    Each of J's columns takes a solution, so the curvature, which only sets the length of a step,
    is scaled up from a few probes. The slope needs none: J^T W r = (d(A) m)^T (1 - A A^+) W r.
    """
    shapes, joint = terms[:, probes.samples], joint[:, probes.samples]
    solved = list(in_parallel(_solve, probes.under(trajectory)))
    misfit = Misfit(probes.data_power(), np.asarray(sum(power(one.residual) for one in solved)))
    restore = np.eye(3 * len(shapes) + 1)
    if probes.samples != slice(None):
        shapes, joint, restore[-1, :-1] = _apart(shapes, joint, misfit.data)
    # Errors of the coil maps swell the residual at the centre of k-space; far out, J is all noise.
    width = 3 * probes.readout.length // probes.grid.shape[0]
    numbers = sum(np.count_nonzero(probe.data[:, 0]) for probe in probes.items)
    signal_fraction = np.clip(1 - misfit.noise / smoothed(misfit.data, width), 0, 1)
    weight = numbers / smoothed(misfit.residual, width) * signal_fraction

    def slope(one: _Solved) -> Double:
        _, pulled = explain(one.model, _each_sample(weight) * one.residual, TOLERANCE / 10)
        by_sample = np.einsum("abjpl,bjpl->aj", one.changes, pulled)
        return np.append(by_sample @ shapes.T, np.sum(by_sample * joint))

    def curvature(one: _Solved) -> Double:
        separate = (_each_sample(shape) * change for change in one.changes for shape in shapes)
        together = np.sum(_each_sample(joint) * one.changes, axis=0)
        changes = chain(separate, [together])
        columns = np.stack([explain(one.model, change, TOLERANCE)[1] for change in changes])
        columns *= _each_sample(np.sqrt(weight * signal_fraction))
        flat = columns.reshape(len(columns), -1)
        return np.asarray(flat @ flat.T, dtype=np.float64)

    strengths = np.array([power(probe.data) @ (weight * signal_fraction) for probe in probes.items])
    sampled = strengths[:CURVATURE_PROBES].sum()
    summed = np.asarray(sum(in_parallel(curvature, solved[:CURVATURE_PROBES])))
    return Quadratic(
        curvature=restore @ summed @ restore.T * (strengths.sum() / sampled if sampled else 1.0),
        slope=restore @ np.asarray(sum(in_parallel(slope, solved))),
        misfit=misfit,
    )


def _apart(shapes: Double, joint: Double, strength: Double) -> tuple[Double, Double, Double]:
    """Return both without their means, `joint` without its part along `shapes`, and that part.

    In a short window a change of frequency is almost one of gain and delay, or a constant, which
    the image absorbs. What tells them apart would be lost in the errors of their solutions.
    """
    shapes, joint = (
        one - np.average(one, axis=1, weights=strength, keepdims=True) for one in (shapes, joint)
    )
    along = np.linalg.lstsq((shapes * strength**0.5).T, (joint * strength**0.5).T)[0].T
    return shapes, joint - along @ shapes, along.ravel().astype(float)


@dataclass(frozen=True, eq=False)
class _Solved:
    model: ProbeModel
    residual: Float
    changes: Float  # d(A) m for one cycle, or one a metre, of wy, wz and c at every sample


def _solve(pair: tuple[Probe, ProbeModel]) -> _Solved:
    probe, model = pair
    image, residual = explain(model, probe.data, TOLERANCE / 10)
    levers = (*probe.positions_m, 1.0)
    changes = [model.encode((2j * np.pi * lever * image).astype(np.complex64)) for lever in levers]
    return _Solved(model, residual, np.stack(changes))


def _each_sample(factors: Double) -> Float:
    """Shape factors (..., samples) to multiply a probe's data."""
    return factors[..., None, :, None, None].astype(np.float32)
