"""A training run in its folder. It goes on from the last checkpoint that it finds there."""

import logging
import shutil
import statistics
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from inversion.learned.examples import Example
from inversion.learned.model import Model, ModelError
from inversion.learned.trainer import Trainer
from waveqsm.io.locks import locked, refusing
from waveqsm.io.weights import RESTORES_DETAIL, Weights, read_weights, write_weights
from waveqsm.model.errors import InputError, blame, needing_memory
from waveqsm.model.progress import Progress
from waveqsm.report.losses import Loss, write_loss_plot
from waveqsm.training.example_cache import stocked
from waveqsm.training.heads import Head

CHECKPOINTS, MIN_GAP, MAX_GAP = 20, 20, 500  # the gaps are in steps

_log = logging.getLogger("waveqsm")


@dataclass(frozen=True)
class TrainingRun:
    folder: Path
    settings: Mapping[str, Any]  # all that the result depends on

    @property
    def weights(self) -> Path:
        return self.folder / "weights.safetensors"

    @property
    def plot(self) -> Path:
        return self.folder / "loss.png"

    @property
    def _checkpoint(self) -> Path:
        return self.folder / "checkpoint.safetensors"

    def run(self, first: Model, heads: Sequence[Head], progress: Progress) -> list[Loss]:
        """Return the losses at each checkpoint, from before the first step."""
        with self._exclusive(), blame(self.folder, ModelError), needing_memory("Training"):
            trainer, losses = self._resumed(first)
            if not losses or losses[-1].step < trainer.steps:
                self._save(trainer, losses)
                self._learn(trainer, losses, *self._examples(heads, progress), progress)
            write_loss_plot(self.plot, losses)
            self._write_result(trainer.result())
        return losses

    def _write_result(self, model: Model) -> None:
        """A run that an older waveqsm finished gives the weights that it gave."""
        training = dict(self.settings)
        if RESTORES_DETAIL in read_weights(self._checkpoint).training:
            training[RESTORES_DETAIL] = True
        write_weights(self.weights, Weights(model.network, model.parameters, training))

    def _learn(
        self,
        trainer: Trainer,
        losses: list[Loss],
        seen: Sequence[Example],
        unseen: Sequence[Example],
        progress: Progress,
    ) -> None:
        if not losses:
            losses.append(Loss(0, trainer.score(seen), trainer.score(unseen)))
        gap, recent = min(max(trainer.steps // CHECKPOINTS, MIN_GAP), MAX_GAP), []
        for done in range(losses[-1].step + 1, trainer.steps + 1):
            recent.append(trainer.learn(seen, done - 1))
            if done % gap == 0 or done == trainer.steps:
                losses.append(Loss(done, statistics.fmean(recent), trainer.score(unseen)))
                recent.clear()
                self._save(trainer, losses)
                write_loss_plot(self.plot, losses)
                _log.info("Step %d: loss %.3f, and %.3f on held-out subjects", *losses[-1])
            progress("Training", done, trainer.steps)

    def _examples(
        self, heads: Sequence[Head], progress: Progress
    ) -> tuple[list[Example], list[Example]]:
        apart = dict.fromkeys(heads[number].subject for number in self.settings["held_out"])
        _log.info("Preparing %d heads. Held out: %s", len(heads), ", ".join(apart))
        seen, unseen = list[Example](), list[Example]()
        for number, head in enumerate(heads):
            side = unseen if number in self.settings["held_out"] else seen
            side += stocked(self.folder / "examples", head)
            progress("Preparing", number + 1, len(heads))
        return seen, unseen

    def _save(self, trainer: Trainer, losses: Sequence[Loss]) -> None:
        model = trainer.result()
        training = {"settings": self.settings, "losses": losses, RESTORES_DETAIL: True}
        arrays = {**model.parameters, **trainer.moments()}
        write_weights(self._checkpoint, Weights(model.network, arrays, training))

    def _resumed(self, first: Model) -> tuple[Trainer, list[Loss]]:
        seed, steps = self.settings["seed"], self.settings["steps"]
        if not self._checkpoint.exists():
            return Trainer(first, seed, steps), []
        saved = read_weights(self._checkpoint, "Delete its folder to train afresh.")
        if other := _difference(saved.training.get("settings", {}), self.settings):
            if saved.training.get("losses") != []:
                raise InputError(
                    f"{self.folder} holds a run with {other}. Give the same command to resume it, "
                    "or another output folder."
                )
            shutil.rmtree(self.folder / "examples", ignore_errors=True)  # that run learned nothing
            return Trainer(first, seed, steps), []
        parameters = {name: saved.arrays[name] for name in first.parameters}
        trainer = Trainer(replace(first, parameters=parameters), seed, steps)
        trainer.restore({name: saved.arrays[name] for name in saved.arrays.keys() - parameters})
        losses = [Loss(*row) for row in saved.training["losses"]]
        _log.info("Going on from step %d of %d.", losses[-1].step if losses else 0, steps)
        return trainer, losses

    @contextmanager
    def _exclusive(self) -> Iterator[None]:
        """Without a checkpoint, nothing says whose weights or examples a folder holds."""
        for path in (self.weights, self.plot, self.folder / "examples"):
            if path.exists() and not self._checkpoint.exists():
                raise InputError(f"{path} would be overwritten. Choose another output folder.")
        refuse = refusing(f"{self.folder} is in use by another run. Wait for it.")
        with locked(self.folder / ".lock", refuse):
            for place in (self.folder, self.folder / "examples"):
                for path in list(place.glob(".partial-????????-*")):
                    path.unlink()
            yield


def _difference(earlier: Mapping[str, Any], settings: Mapping[str, Any]) -> str | None:
    digests = {"data": "other scans", "start_from": "other starting weights"}
    for name, value in settings.items():
        if earlier.get(name) != value:
            return digests.get(name, f"{name} {earlier.get(name)}, not {value}")
    return None
