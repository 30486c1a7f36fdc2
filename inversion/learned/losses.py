"""How far a batch of maps is from its targets. A target is NaN where it is not known."""

from collections.abc import Callable

from torch import Tensor

Loss = Callable[[Tensor, Tensor, Tensor], Tensor]
"""Takes the network's maps, NDI's maps and the targets."""

CONTRAST = 0.2
FLOOR = 0.003  # squared units: errors of under 2 ppb count little


def squared_error(chi: Tensor, start: Tensor, target: Tensor) -> Tensor:
    return _mean((chi - target.nan_to_num()).square(), target).mean()


def relative_error(chi: Tensor, start: Tensor, target: Tensor) -> Tensor:
    """Return the mean of log(error / NDI's error), so a clean scan counts as much as a noisy one.

    Least squares alone would shrink a map towards zero. The error therefore has a second part:
    (1 - slope)^2 times the target's variance.
    """
    truth = target.nan_to_num()
    contrast = truth - _mean(truth, target)

    def error(estimate: Tensor) -> Tensor:
        miss = estimate - truth
        lost = _mean(miss * contrast, target).square() / (_mean(contrast.square(), target) + FLOOR)
        return _mean(miss.square(), target) + CONTRAST * lost + FLOOR

    return (error(chi) / error(start)).log().mean()


def _mean(values: Tensor, target: Tensor) -> Tensor:
    known = target.isfinite()
    total = (values * known).sum(dim=(2, 3, 4), keepdim=True)
    return total / known.sum(dim=(2, 3, 4), keepdim=True)
