"""The multi-hop model behind the seam."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym import _checks as checks
from aoi_gym._multihop import estimates
from aoi_gym._multihop.baselines import scored
from aoi_gym._multihop.baselines.compiled import CompiledRule
from aoi_gym._multihop.baselines.frequencies import Schedule, best_schedule
from aoi_gym._multihop.baselines.index import IndexRule
from aoi_gym._multihop.baselines.optimal import table_policy
from aoi_gym._multihop.baselines.pilots import best_of, tuned
from aoi_gym._multihop.baselines.randomized import RandomizedRule
from aoi_gym._multihop.baselines.routing import routings
from aoi_gym._multihop.learning import MultiHopLearning
from aoi_gym._multihop.network import MultiHopNetwork
from aoi_gym._multihop.scene import MultiHopScene
from aoi_gym._multihop.sim.policy import Policy
from aoi_gym._multihop.sim.simulator import MultiHopSimulator
from aoi_gym._multihop.sim.state import Model, new_model
from aoi_gym._multihop.solvers.bounds import lower_bound
from aoi_gym._multihop.solvers.optimum import QUICK, solve
from aoi_gym._multihop.solvers.policy_cost import policy_cost
from aoi_gym._problem import Bound, Decide, Problem, Rule

_SCORED = {
    "age-difference": scored.age_difference,
    "max-weight": scored.max_weight,
    "age-debt": scored.age_debt,
}


class MultiHopProblem(Problem):
    network: MultiHopNetwork
    baselines = ("randomized", *_SCORED)

    def __init__(self, network: MultiHopNetwork) -> None:
        self.network, self.graph = network, network._graph
        self._policies: dict[str, Policy] = {}

    @functools.cached_property
    def model(self) -> Model:
        return new_model(self.graph)

    @functools.cached_property
    def schedule(self) -> Schedule:
        """Randomized's."""
        return best_schedule(self.graph, self.model, self.graph.shortest)

    @functools.cached_property
    def _routings(self) -> list[scored.Routing]:
        return routings(self.graph, self.model, self.schedule)

    def simulator(self, runs: int, reward: str = "age", discount: float = 1.0) -> MultiHopSimulator:
        return MultiHopSimulator(self.network, self.model, runs, reward, discount)

    def scene(self, simulator: MultiHopSimulator, run: int) -> MultiHopScene:
        return MultiHopScene(self.network, simulator, run)

    @property
    def is_random(self) -> bool:
        return bool(self.graph.success.min() < 1)

    def settling_frames(self) -> float:
        """Randomized's update waits about a period at each hop."""
        hops = np.array([len(path) for path in self.graph.shortest.paths])
        return float((estimates.periods(self.graph) * (hops + 1) / 2).max())

    def rule(self, name: str) -> Rule:
        if name == "randomized":
            return RandomizedRule(self.network, self.model, self.schedule)
        if name == "optimal":
            with checks.within_limits("the optimal policy", "use max-weight"):
                policy = table_policy(
                    self.graph, self.schedule, solve(self.graph, self.model, None)
                )
            return CompiledRule(self.network, self.model, policy)
        if name not in self._policies:
            tried = [_SCORED[name](self.graph, routing) for routing in self._routings]
            self._policies[name] = (tuned if name == "age-debt" else best_of)(self.model, tried)
        return CompiledRule(self.network, self.model, self._policies[name])

    def index_rule(self, function: Callable[..., Any], arguments: list[str]) -> Rule:
        return IndexRule(self.network, self.model, function, arguments)

    def reference(self) -> str:
        return "max-weight"

    def optimum(self, frames: int | None) -> float:
        with checks.within_limits("optimum", "use lagrangian_bound"):
            return solve(self.graph, self.model, frames).value

    def lagrangian_bound(self, frames: int | None) -> float:
        return lower_bound(self.graph, frames)

    def expected_cost(self, decide: Decide, rule: Rule | None, frames: int | None) -> float:
        read = np.ones(self.graph.edges.vertices, dtype=bool)
        if isinstance(rule, CompiledRule) and rule.network == self.network:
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
