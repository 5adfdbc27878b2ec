"""The broadcast model behind the seam."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from aoi_gym._broadcast import bounds, exact, formulas
from aoi_gym._broadcast.game import drawn_network
from aoi_gym._broadcast.learning import BroadcastLearning
from aoi_gym._broadcast.network import BroadcastNetwork, Network, fixed
from aoi_gym._broadcast.numbering import AgeNumbering
from aoi_gym._broadcast.rules import FormulaRule, IndexRule, OptimalRule, RandomizedRule, new_game
from aoi_gym._broadcast.scene import BroadcastScene
from aoi_gym._broadcast.settling import settling_frames, stability_warnings, unseen_cost
from aoi_gym._engine.simulator import Simulator
from aoi_gym._problem import Bound, Decide, Game, Problem, Rule, Service

_INDICES = {
    "greedy": formulas.GREEDY,
    "max-weight": formulas.MAX_WEIGHT,
    "whittle": formulas.WHITTLE,
}
_BOUND_ADAPTS_TO = ("arrivals", "transmission_cost", "channels")


@dataclass(frozen=True)
class BroadcastProblem(Problem):
    network: BroadcastNetwork
    baselines = ("greedy", "randomized", "max-weight", "whittle")

    def game(self, runs: int, shaped: bool) -> Game:
        return new_game(self.network, runs)

    def scene(self, simulator: Simulator, run: int) -> BroadcastScene:
        return BroadcastScene(self.network, simulator, run)

    def episode_network(self, seed: int) -> Network:
        return drawn_network(self.network, seed)

    @property
    def draws_networks(self) -> bool:
        return not isinstance(self.network, Network)

    @property
    def has_ages(self) -> bool:
        return True

    @property
    def is_random(self) -> bool:
        return min(*self.network.success, *self.network.arrivals or (1,)) < 1

    def settling_frames(self) -> float:
        return settling_frames(self.network)

    def warnings(self) -> list[str]:
        return stability_warnings(self.network)

    def unseen_cost(self, service: Service | None, runs: int, frames: int) -> float:
        if not isinstance(self.network, Network) or service is None:
            return 0.0
        return unseen_cost(self.network, service, runs, frames)

    def numbering(self, max_age: Any) -> AgeNumbering:
        return AgeNumbering(fixed(self.network, "DiscreteStates"), max_age)

    def learning(self) -> BroadcastLearning:
        return BroadcastLearning(self.network)

    def rule(self, name: str) -> Rule:
        if name in _INDICES:
            return FormulaRule(self.network, _INDICES[name])
        return OptimalRule(self.network) if name == "optimal" else RandomizedRule(self.network)

    def randomized_rule(self, beta: Any) -> Rule:
        return RandomizedRule(self.network, beta)

    def index_rule(self, function: Callable[..., Any], arguments: list[str]) -> Rule:
        return IndexRule(self.network, function, arguments)

    def reference(self) -> str:
        return "whittle"

    def optimum(self, frames: int | None) -> float:
        return exact.optimum(self.network, frames)

    def lagrangian_bound(self, frames: int | None) -> float:
        return bounds.lagrangian_bound(self.network, frames)

    def expected_cost(self, decide: Decide, rule: Rule | None, frames: int | None) -> float:
        if not isinstance(rule, RandomizedRule):
            return exact.expected_cost(self.network, decide, frames)
        network = fixed(self.network, "expected_cost")
        if not rule.has_beta and not isinstance(rule.network, Network):
            rule = RandomizedRule(network)
        return exact.expected_randomized_cost(network, rule.shares(), frames)

    def floor(self, frames: int) -> Bound | None:
        return exact.floor(fixed(self.network, "a floor"), frames)

    def floors(
        self, frames: int, seeds: Sequence[int]
    ) -> Iterator[tuple[Bound | None, float | None]]:
        if isinstance(self.network, Network):
            return super().floors(frames, seeds)
        return bounds.drawn_floors(self.network, frames, seeds)

    def long_run_bound(self) -> float | None:
        return bounds.long_run_bound(fixed(self.network, "a bound"))

    @property
    def long_run_name(self) -> str:
        adapted = [name for name in self.network.options if name in _BOUND_ADAPTS_TO]
        name = "lower bound of Kadota et al."
        return f"{name}, adapted to {' and '.join(adapted)}" if adapted else name


problem_of = BroadcastProblem
