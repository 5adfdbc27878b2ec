"""The multi-hop model behind the seam."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym import _checks as checks
from aoi_gym._engine.sharing import Sharing
from aoi_gym._engine.simulator import Simulator
from aoi_gym._multihop import estimates
from aoi_gym._multihop.bounds import lower_bound
from aoi_gym._multihop.exact import QUICK, policy_cost, solve
from aoi_gym._multihop.frequencies import Schedule, best_schedule
from aoi_gym._multihop.game import Model, MultiHopGame, graph_sharing, new_model
from aoi_gym._multihop.learning import MultiHopLearning
from aoi_gym._multihop.network import MultiHopNetwork
from aoi_gym._multihop.rules import GraphRule, IndexRule, RandomizedRule
from aoi_gym._multihop.scene import MultiHopScene
from aoi_gym._multihop.tuning import Baselines
from aoi_gym._problem import Bound, Decide, Problem, Rule
from aoi_gym._progress import waiting


class MultiHopProblem(Problem):
    network: MultiHopNetwork
    baselines = ("randomized", "age-difference", "max-weight", "age-debt")

    def __init__(self, network: MultiHopNetwork) -> None:
        self.network, self.graph = network, network._graph

    @functools.cached_property
    def model(self) -> Model:
        return new_model(self.graph)

    @functools.cached_property
    def sharing(self) -> Sharing:
        return graph_sharing(self.graph)

    @functools.cached_property
    def schedule(self) -> Schedule:
        """Randomized's."""
        return best_schedule(self.graph, self.sharing, self.graph.shortest)

    @functools.cached_property
    def _scored(self) -> Baselines:
        return Baselines(self.network, self.model, self.sharing, self.schedule)

    def game(self, runs: int, shaped: bool) -> MultiHopGame:
        return MultiHopGame(self.network, self.model, self.sharing, runs, shaped)

    def scene(self, simulator: Simulator, run: int) -> MultiHopScene:
        return MultiHopScene(self.network, simulator, run)

    @property
    def has_ages(self) -> bool:
        return True

    @property
    def is_random(self) -> bool:
        return bool(self.graph.success.min() < 1)

    def settling_frames(self) -> float:
        """Randomized's update waits about a period at each hop."""
        hops = np.array([len(path) for path in self.graph.shortest.paths])
        return float((estimates.periods(self.graph) * (hops + 1) / 2).max())

    def rule(self, name: str) -> Rule:
        if name == "randomized":
            return RandomizedRule(self.network, self.model, self.sharing, self.schedule)
        if name == "optimal":
            with (
                checks.within_limits("the optimal policy", "use max-weight"),
                waiting("Finding the optimal policy"),
            ):
                return self._scored.optimal(solve(self.graph, self.model, None))
        with waiting(f"Tuning {name}"):
            return getattr(self._scored, name.replace("-", "_"))

    def index_rule(self, function: Callable[..., Any], arguments: list[str]) -> Rule:
        return IndexRule(self.network, self.model, self.sharing, function, arguments)

    def reference(self) -> str:
        return "max-weight"

    def optimum(self, frames: int | None) -> float:
        with checks.within_limits("optimum", "use lagrangian_bound"):
            return solve(self.graph, self.model, frames).value

    def lagrangian_bound(self, frames: int | None) -> float:
        return lower_bound(self.graph, frames)

    def expected_cost(self, decide: Decide, rule: Rule | None, frames: int | None) -> float:
        read = np.ones(self.graph.edges.vertices, dtype=bool)
        if isinstance(rule, GraphRule) and rule.network == self.network:
            read = rule.copies_read()
        with checks.within_limits("expected_cost", "estimate the cost with evaluate"):
            if isinstance(rule, RandomizedRule):
                return rule.expected_cost(self.network, frames)
            return policy_cost(self.network, self.model, decide, frames, read)

    def floor(self, frames: int) -> Bound | None:
        with contextlib.suppress(checks.TooLargeError):
            return Bound(solve(self.graph, self.model, frames, QUICK).value, "optimum")
        return Bound(lower_bound(self.graph, frames), "bound")

    def long_run_bound(self) -> float:
        return lower_bound(self.graph, None)

    def learning(self) -> MultiHopLearning:
        return MultiHopLearning(self.network, self.model.template)


problem_of = MultiHopProblem
