"""Gradient steps on random patches. A step depends on the seed, its number and the state alone."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from inversion.learned.examples import Example, random_patch
from inversion.learned.model import Model, ModelError
from inversion.learned.muon import Muon
from inversion.learned.networks import RECIPES, arrays_of, as_array, memory_errors, trained
from inversion.learned.physics import UNIT_PPM, Batch, padded
from inversion.problem import FloatVolume

ADAM_RATE = 0.4  # of Muon's
WARM_UP_STEPS, DECAYING_FRACTION = 20, 0.7
VALIDATION_BATCHES = 24


class Trainer:
    def __init__(self, model: Model, seed: int, steps: int) -> None:
        self.model, self.seed, self.steps = model, seed, steps
        self.network, self.recipe = trained(model), RECIPES[model.network]
        parameters = list(self.network.parameters())
        self.muon = Muon([p for p in parameters if p.ndim == 5], self.recipe.rate)
        self.adam = torch.optim.Adam([p for p in parameters if p.ndim < 5], betas=(0.9, 0.99))

    @memory_errors()
    def learn(self, examples: Sequence[Example], step: int) -> float:
        """Take the step of this number, counted from zero, and return its loss."""
        rising, falling = (step + 1) / WARM_UP_STEPS, (1 - step / self.steps) / DECAYING_FRACTION
        rate = self.recipe.rate * min(1, rising, falling)
        self.muon.param_groups[0]["lr"], self.adam.param_groups[0]["lr"] = rate, ADAM_RATE * rate
        loss = self._loss(examples, np.random.default_rng([self.seed, 1, step]))
        self.network.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        if not nn.utils.clip_grad_norm_(self.network.parameters(), 1).isfinite():
            raise ModelError(f"training diverged at step {step + 1}. Try another seed.")
        self.muon.step()
        self.adam.step()
        return loss.item()

    @memory_errors()
    @torch.no_grad()
    def score(self, examples: Sequence[Example]) -> float:
        """Return the mean loss on patches that are the same at every call."""
        random = np.random.default_rng([self.seed, 2])
        losses = [self._loss(examples, random) for _ in range(VALIDATION_BATCHES)]
        return torch.stack(losses).mean().item()

    def moments(self) -> dict[str, FloatVolume]:
        """Return what the optimisers remember, which a resumed run needs besides the weights."""
        return {
            f"{name}:{key}": as_array(value)
            for name, parameter in self.network.named_parameters()
            for key, value in self._memory_of(parameter).items()
        }

    def restore(self, moments: Mapping[str, FloatVolume]) -> None:
        for label, values in moments.items():
            name, key = label.split(":")
            parameter, value = self.network.get_parameter(name), torch.from_numpy(np.array(values))
            like = value if key == "step" else torch.empty_like(parameter).copy_(value)
            self._memory_of(parameter)[key] = like

    def result(self) -> Model:
        return Model(self.model.network, arrays_of(self.network), self.model.device)

    def _memory_of(self, parameter: Tensor) -> dict[str, Tensor]:
        memory: dict[str, Tensor] = (self.muon if parameter.ndim == 5 else self.adam).state[
            parameter
        ]
        return memory

    def _loss(self, examples: Sequence[Example], random: np.random.Generator) -> Tensor:
        side, device = self.recipe.patch, torch.device(self.model.device)
        patches = [random_patch(examples, side, random) for _ in range(self.recipe.batch)]
        batch = Batch([patch.start for patch in patches], device)
        targets = [padded(patch.target_ppm, batch.shape, float("nan")) for patch in patches]
        target = torch.stack(targets)[:, None].to(device) / UNIT_PPM
        return self.recipe.loss(self.network(batch), batch.chi, target)
