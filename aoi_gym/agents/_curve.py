"""The learning curve: the deterministic policy's cost on fixed episodes, as training goes on."""

import functools
import os
from typing import Any

import numpy as np

from aoi_gym._evaluation.evaluation import evaluate_on
from aoi_gym._evaluation.exact import cheap_cost
from aoi_gym._evaluation.plots import new_figure, save_figure, series_style
from aoi_gym._evaluation.results import Evaluation
from aoi_gym._evaluation.statistics import interval
from aoi_gym._learners.recipes import Recipe
from aoi_gym._learners.run_folder import Progress
from aoi_gym._seeds import episode_seeds

# The shares of a run after which it is scored. Most is learned early.
MARKS = (0, 0.005, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 0.8, 1)
_TRUNCATION_STEPS, _TRUNCATION_RUNS = 2000, 4
_FEW_CLIENTS = 2


class Validation:
    """A few short episodes that neither training nor `evaluate` uses. They select nothing."""

    def __init__(self, recipe: Recipe) -> None:
        self.network = recipe.network
        # Scoring should take a small part of a run's time, and a short run has few copies.
        # Its `steps` would not do: resuming may change them, and with them the curve's scale.
        steps = min(400, max(20, recipe.settings["copies"] * self.network.clients))
        self.frames = max(2, min(recipe.settings["frames"], steps // self.network.steps_per_frame))
        runs = 8 if recipe.wrapper_name else min(64, max(4, 256 // self.network.clients))
        self.seeds = episode_seeds("validate", recipe.seed, runs)

    def score(self, policy: Any) -> Evaluation:
        return self._played(policy, self.frames, self.seeds)

    def _played(self, policy: Any, frames: int, seeds: list[int]) -> Evaluation:
        return evaluate_on(
            policy, self.network, frames, seeds, threads=1, counted=False, exact=False
        )

    def point(self, policy: Any) -> tuple[float, tuple[float, float], list[float]]:
        """J, its interval and each episode's cost. An exact J has NaN for each of those."""
        if (cost := self._exact(policy)) is not None:
            return cost, (cost, cost), [np.nan] * len(self.seeds)
        result = self.score(policy)
        return result.mean, result.interval, result.per_run.tolist()

    def _exact(self, policy: Any) -> float | None:
        """A learner's expected cost, where that is cheap and can be set against the optimum."""
        cheap = self.network.clients <= _FEW_CLIENTS and self._levels
        return cheap_cost(policy, self.network, self.frames) if cheap else None

    def truncation_warning(self, policy: Any) -> str | None:
        """What `evaluate` would say of a policy that leaves a client at the cap on its age."""
        if not self.network._problem.learning().truncates:
            return None
        frames = min(1000, max(200, _TRUNCATION_STEPS // self.network.steps_per_frame))
        return self._played(policy, frames, self.seeds[:_TRUNCATION_RUNS])._truncation

    def differences(self, progress: Progress, reference: str) -> tuple[Any, float | None]:
        """Rows of (steps, J less the reference's, its paired interval), and the optimum's J so."""
        costs, rows = self.score(reference).per_run, []
        optimum, expected = self._levels or (None, costs.mean())
        # A run of the first release has kept only its means, which leaves them unpaired.
        unpaired = [
            point[1] for point in progress.curve[: len(progress.curve) - len(progress.costs)]
        ]
        for (steps, mean, *_), own in zip(progress.curve, unpaired + progress.costs, strict=True):
            if np.isnan(own).any():
                rows.append([steps, *[mean - expected] * 3])
            else:
                rows.append([steps, float(np.mean(own - costs)), *interval(own - costs)])
        return np.array(rows), None if optimum is None else optimum - expected

    def plot(self, progress: Progress, path: os.PathLike[str]) -> None:
        """Draw the curve as paired differences from the reference baseline."""
        reference = self.network._problem.reference()
        rows, optimum = self.differences(progress, reference)
        steps, means, lows, highs = rows.T
        exact = bool(np.isnan(progress.costs).all()) and len(progress.costs) == len(rows)
        figure, axes = new_figure(size=(6.0, 3.9))
        axes.plot(steps, means, label="learned (exact)" if exact else "learned", **series_style(0))
        band = {"color": series_style(0)["color"], "alpha": 0.15, "linewidth": 0}
        if not exact:
            axes.fill_between(steps, lows, highs, label="paired 95% interval", **band)
        levels = {reference: 0.0}
        if optimum is not None:
            levels["optimum"] = optimum
        for index, (name, level) in enumerate(levels.items(), 1):
            axes.axhline(level, label=name, **series_style(index) | {"marker": None})
        # The untrained policy starves clients, and would flatten all the rest.
        low, high = min(*lows[-4:], *levels.values()), max(*highs[-4:], 0)
        margin = (high - low) or 1
        axes.set_ylim(low - 0.1 * margin, high + margin)
        axes.set_xlabel("training steps")
        runs = "" if exact else f"{len(self.seeds)} runs of "
        axes.set_ylabel(f"J less {reference}'s ({runs}{self.frames} frames)")
        figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize="small")
        save_figure(figure, path)

    @functools.cached_property
    def _levels(self) -> tuple[float, float] | None:
        """The optimum and the reference's expected cost, where both are exact and cheap."""
        problem = self.network._problem
        floor = None if problem.draws_networks else problem.floor(self.frames)
        if floor is None or floor.kind != "optimum" or floor.long_run:
            return None
        expected = cheap_cost(problem.reference(), self.network, self.frames)
        return None if expected is None else (floor.value, expected)
