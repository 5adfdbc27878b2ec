"""What happens around a model while it learns: checkpoints, the curve, logs and a progress bar."""

import contextlib
import time
from collections.abc import Callable
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from aoi_gym._learners.recipes import Recipe
from aoi_gym._learners.run_folder import Progress, RunFolder
from aoi_gym._progress import Report, showing_progress
from aoi_gym.agents._curve import MARKS, Validation

CHECKPOINT_SECONDS = 5.0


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
