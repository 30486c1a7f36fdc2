"""Preconditioned conjugate gradients on the whole volume, with or without the wavelet penalty.

    minimise  |A m - samples|^2 / 2 + damping |m|^2 / 2 + STIFFNESS sum of huber(W m)

W is the undecimated wavelet transform. STIFFNESS huber(c) is threshold |c|, but for a round corner
within threshold / STIFFNESS of zero. So the cost has a gradient, and nonlinear conjugate gradients
(Polak and Ribiere) need a fraction of the iterations that proximal methods do. Each takes one
product with A^H A and one pass through the wavelets.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import caxpy

from recon.fast.wavelets import clipped
from recon.kspace import Complex
from recon.region import Region

STIFFNESS = 3.0  # where A^H A is 1 on its diagonal
FIRST_THRESHOLD, EASING = 5.0, 0.8  # a larger threshold clears the aliasing sooner

Operator = Callable[[Complex], Complex]


@dataclass(frozen=True, eq=False)
class Iterate:
    """Its arrays change with the next iteration."""

    image: Complex
    pull: Complex | None  # the gradient of the penalty
    residual: float  # the norm of the cost's gradient, over that of A^H samples
    change: float  # the norm of the last step over the image's; infinite while the threshold eases

    def finished(self) -> Complex:
        """Return the image. What the round corner left of the small coefficients is removed."""
        return self.image if self.pull is None else self.image - self.pull / np.float32(STIFFNESS)


def descend(
    normal: Operator,
    precondition: Operator,
    slope: Complex,
    damping: float,
    region: Region,
    threshold_of: Callable[[Complex], float] | None = None,
) -> Iterator[Iterate]:
    """Yield the iterates, from zero on. `slope` is A^H samples, and is used up."""
    image, pull = np.zeros_like(slope), np.zeros_like(slope) if threshold_of else None
    first_power, factor = dot(slope, slope), FIRST_THRESHOLD if threshold_of else 1.0
    direction = precondition(slope)
    power, penalty_curvature = dot(slope, direction), 0.1 * STIFFNESS if threshold_of else 0.0
    while power > 0:
        bend = normal(direction)  # the Hessian times the direction
        _add(bend, damping, direction)
        length, downhill = dot(direction, direction), dot(slope, direction)
        curvature = dot(direction, bend)
        step = downhill / (curvature + penalty_curvature * length)
        if threshold_of and pull is not None:  # a secant, since the last curvature is a good guess
            trial = image + np.float32(step) * direction
            rise = clipped(trial, factor * threshold_of(trial) / STIFFNESS)
            del trial
            rise *= region.inside
            _add(rise, -1 / STIFFNESS, pull)
            rise *= np.float32(STIFFNESS / step)
            penalty_curvature = max(dot(direction, rise), 0) / length
            step = downhill / (curvature + penalty_curvature * length)
            _add(pull, step, rise)
            bend += rise
            del rise
        _add(image, step, direction)
        _add(slope, -step, bend)
        change = abs(step) * np.sqrt(length / dot(image, image)) if factor == 1 else np.inf
        yield Iterate(image, pull, np.sqrt(dot(slope, slope) / first_power), change)

        factor, steepest = max(factor * EASING, 1), precondition(slope)
        momentum, power = max(-step * dot(bend, steepest) / power, 0), dot(slope, steepest)
        _add(steepest, momentum, direction)
        direction = steepest
        del bend


def dot(a: Complex, b: Complex) -> float:
    """Return Re <a, b>. Rows are summed in double precision."""
    return float(np.vecdot(a, b).real.sum(dtype=np.float64))


def _add(total: Complex, factor: float, other: Complex) -> None:
    """total += factor other, without a third array. Both are contiguous."""
    caxpy(other.ravel(), total.ravel(), a=factor)
