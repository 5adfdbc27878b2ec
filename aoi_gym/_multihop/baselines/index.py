"""A user's own index: the pending candidate with the largest value. Ties go to the lowest."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.types import CPointer, float32, float64, int64

from aoi_gym._multihop.baselines.compiled import CompiledRule
from aoi_gym._multihop.graph import COLUMNS
from aoi_gym._multihop.network import MultiHopNetwork
from aoi_gym._multihop.sim.playing import score_rows
from aoi_gym._multihop.sim.policy import INDEX, OPTION, Policy
from aoi_gym._multihop.sim.sets import LINK
from aoi_gym._multihop.sim.state import PENDING, WIDTH, Model, records
from aoi_gym._own_index import Loop, OwnIndex
from aoi_gym._problem import AnyNetwork, Ints, Observations, Rollouts, Seeds


def _loop(model: Model) -> Loop:
    """It scores each row of one observation."""
    column = f"observation[{WIDTH} * i + {{}}]"
    source = f"""
def fill(observation, scores):
    valid, steps = 1, {model.steps}
    try:
        for i in range({len(model.candidates)}):
            pending = {column.format(PENDING)} > 0
            scores[i] = np.float64(function({{arguments}})) if pending else -np.inf
            valid &= scores[i] == scores[i]
    except Exception:
        return 0
    return valid
"""
    return Loop(source, int64(CPointer(float32), CPointer(float64)), COLUMNS, column)


class IndexRule(CompiledRule):
    def __init__(
        self, network: MultiHopNetwork, model: Model, function: Callable[..., Any], names: list[str]
    ) -> None:
        loop = _loop(model)
        self._index = OwnIndex(function, names, loop)
        address, every = self._index.address(loop), np.arange(len(model.candidates))
        options = records(OPTION, factor=np.ones(len(every)), candidate=every, link=every)
        policy = Policy(INDEX, records(LINK, candidate=every), options=options, function=address)
        super().__init__(network, model, policy)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.policy = self.policy._replace(function=self._index.address(_loop(self.model)))

    def decide(self, observations: Observations, seeds: Seeds, count: int, memory: Any) -> Ints:
        scores = np.empty((len(observations), len(self.model.candidates) + 1))
        if not (self._index.compiles and score_rows(self.policy.function, observations, scores)):
            values = self._index.in_python(COLUMNS, observations[:, :-2], self.model.steps)
            scores[:, :-1] = values.reshape(-1, len(self.model.candidates))
        scores[:, -1] = -np.inf
        return np.where(scores.max(axis=1) > -np.inf, scores.argmax(axis=1), scores.shape[1] - 1)

    def rollouts(self, network: AnyNetwork, runs: int, steps: int) -> Rollouts | None:
        return super().rollouts(network, runs, steps) if self._index.compiles else None

    def mismatches(self, network: AnyNetwork) -> list[str]:
        return []  # It reads all that it needs from the observation.

    def explain_failure(self, observation: Observations) -> None:
        """Repeat the calls in Python, where the function's own error can be seen."""
        self._index.in_python(COLUMNS, observation[:-2], self.model.steps)
        raise ValueError("the compiled index function failed; it must accept every row's values")
