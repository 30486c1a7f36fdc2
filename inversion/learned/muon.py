"""Muon (Jordan et al. 2024): momentum, with each layer's update made orthogonal.

torch's own takes no convolutions, and works in bfloat16, which most processors only emulate.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

MOMENTUM, DECAY = 0.95, 0.01


class Muon(torch.optim.Optimizer):
    def __init__(self, filters: Iterable[Tensor], rate: float) -> None:
        super().__init__(filters, {"lr": rate})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        for filters in group["params"]:
            momentum = self.state[filters].setdefault("momentum", torch.zeros_like(filters))
            momentum.lerp_(filters.grad, 1 - MOMENTUM)
            update = _orthogonal(filters.grad.lerp(momentum, MOMENTUM).flatten(1))
            filters.mul_(1 - DECAY * group["lr"]).sub_(
                update.view(filters.shape), alpha=group["lr"]
            )


def _orthogonal(matrix: Tensor) -> Tensor:
    """Return the matrix with its singular values brought near 1 by Newton-Schulz steps."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonal(matrix.T).T.contiguous()
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix
