"""What happens around a model while it learns: checkpoints, the curve, logs and a progress bar."""

import contextlib
import random
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback

from aoi_gym._progress import Report, showing_progress
from aoi_gym.agents._curve import MARKS, Validation
from aoi_gym.agents._learners import Recipe
from aoi_gym.agents._run_folder import Progress, RunFolder

CHECKPOINT_SECONDS = 5.0
_GENERATORS = threading.RLock()


class Monitor(BaseCallback):
    """Draws no random numbers, so that the clock never affects what is learned."""

    def __init__(
        self,
        recipe: Recipe,
        policy: Any,
        folder: RunFolder | None,
        progress: Progress,
        report: Callable[[float], None],
    ) -> None:
        super().__init__()
        self.validation = Validation(recipe)
        self._recipe, self._policy, self._folder = recipe, policy, folder
        self._progress, self._report = progress, report
        self._started = time.process_time() - progress.cpu_seconds
        self._saved = time.monotonic()

    def save(self) -> None:
        """Write a checkpoint, if the run has a folder."""
        self._progress.steps_done = self.model.num_timesteps
        self._progress.cpu_seconds = time.process_time() - self._started
        if self._folder:
            self._folder.save(self._recipe, self.model, self._progress)
        self._saved = time.monotonic()

    def _on_training_start(self) -> None:
        self.save()

    def _on_step(self) -> bool:
        done, total = self.model.num_timesteps, self._recipe.settings["steps"]
        curve = self._progress.curve
        last = curve[-1][0] if curve else -1
        if done < total and any(last < mark * total <= done for mark in MARKS):
            self._score()
        if time.monotonic() - self._saved >= CHECKPOINT_SECONDS:
            self.save()
        self._report(min(done / total, 1))
        return True

    def _on_training_end(self) -> None:
        if not self._progress.curve or self._progress.curve[-1][0] < self.model.num_timesteps:
            self._score()
        self.save()
        self._report(1.0)

    def _score(self) -> None:
        if self._folder or self.logger.output_formats:
            mean, (low, high), costs = self.validation.point(self._policy)
            self._progress.curve.append((self.model.num_timesteps, mean, low, high))
            self._progress.costs.append(costs)
            self.logger.record("validation/mean_cost", mean)
            self.logger.dump(self.model.num_timesteps)


def reporter(progress: bool | Report) -> contextlib.AbstractContextManager[Report]:
    """A function of the share done: the user's, or a bar's where someone can see it."""
    if callable(progress):
        return contextlib.nullcontext(progress)
    if progress:
        return showing_progress("Training", log=False)
    return contextlib.nullcontext(lambda share: None)


@contextlib.contextmanager
def isolated() -> Iterator[None]:
    """Runs torch on one thread, and puts back the generators that Stable-Baselines3 reseeds.

    Networks this small gain nothing from threads, and their number would change the rounding. The
    generators belong to the whole process, so Python's threads take turns here.
    """
    with _GENERATORS, torch.random.fork_rng(devices=[]):
        threads, python, numpy = torch.get_num_threads(), random.getstate(), np.random.get_state()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
            random.setstate(python)
            np.random.set_state(numpy)
