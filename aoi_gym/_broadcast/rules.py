"""The rules behind the baselines of a broadcast network."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym import _checks as checks
from aoi_gym._broadcast import adapted, formulas
from aoi_gym._broadcast.constants import Constants, new_constants
from aoi_gym._broadcast.exact import optimal_plan
from aoi_gym._broadcast.game import SUCCESS, WEIGHT, PaperGame, channel_sharing
from aoi_gym._broadcast.network import BroadcastNetwork, Network, RandomNetworks, fixed
from aoi_gym._broadcast.options import COLUMNS, DEFAULT_OPTIONS
from aoi_gym._broadcast.shares import best_shares
from aoi_gym._broadcast.variants import ChannelsGame, VariantGame
from aoi_gym._compiled import by_run
from aoi_gym._engine import index
from aoi_gym._engine.choosing import InTurn, Largest, largest
from aoi_gym._engine.lotteries import Systematic, systematic
from aoi_gym._engine.playing import CompiledRule, Policy
from aoi_gym._observation import unpack
from aoi_gym._problem import AnyNetwork, Floats, Game, Ints, Observations, Rule, Seeds


def new_game(network: BroadcastNetwork, runs: int) -> PaperGame:
    if _is_variant(network):
        return VariantGame(network, runs)
    return (ChannelsGame if network.options else PaperGame)(network, runs)


def _is_variant(network: BroadcastNetwork) -> bool:
    return network.options not in ((), ("channels",))


def _columns(network: BroadcastNetwork) -> tuple[str, ...]:
    """Those that its game keeps."""
    return COLUMNS if _is_variant(network) else network._layout.columns


def _other_options(own: BroadcastNetwork, network: AnyNetwork) -> list[str]:
    return [x for x in DEFAULT_OPTIONS if getattr(network, x, None) != getattr(own, x)]


def _work(own: BroadcastNetwork, network: AnyNetwork) -> int | None:
    """A rule reads p, α and T from the observation, so it can play networks with others."""
    if not isinstance(network, BroadcastNetwork) or _other_options(own, network):
        return None
    if network.clients != own.clients:
        return None
    work = network.clients + 8  # A step has a fixed cost of about eight clients.
    if network.options:  # An index can then be this many times dearer.
        work *= 4 + (len(network.cost.table[0]) if network.cost.table else 0) // 8
    return work


def _chooser(network: BroadcastNetwork, scores: Floats, tie: float) -> Largest | InTurn:
    one = largest(scores, tie=tie)
    return one if network.channels == 1 else InTurn(one)


class FormulaRule(CompiledRule):
    """Greedy, Max-Weight or Whittle, by its number in `formulas`."""

    network: BroadcastNetwork

    def __init__(self, network: BroadcastNetwork, number: int) -> None:
        self.network, self._number = network, number
        self.sharing = channel_sharing(network)
        self._shown, self._kept = network._layout.columns, _columns(network)
        self._is_adapted = _is_variant(network)

    def policy(self, game: Game) -> Policy:
        values = game.arrays.seen.values
        shared = values if isinstance(game.network, RandomNetworks) else values[..., 0]
        return self._policy(game.runs, game.network.steps_per_frame, shared)

    def read(self, observations: Observations, memory: Any) -> tuple[Policy, Any]:
        seen = index.read_columns(observations, self._shown, self._kept)
        return self._policy(len(observations), index.frame_steps(observations), seen.values), seen

    def _policy(self, runs: int, steps: int, columns: Any) -> Policy:
        """`columns` lacks the axis of the runs if p and α are the same in all."""
        clients, number = self.network.clients, self._number
        rule: Any
        if self._is_adapted:
            lottery = Systematic(self.sharing.items, by_run(runs, clients + 1))
            terms, room = np.zeros((runs, clients), adapted.TERMS), np.zeros(clients)
            rule = adapted.Adapted(number, self._known(steps), terms, lottery.ends, room)
        else:
            slots = steps // self.network.channels
            rule, lottery = self._formula(columns[SUCCESS], columns[WEIGHT], slots)
        scores = by_run(runs, clients, dtype=float if self._is_adapted else np.float32)
        is_squared = number == formulas.GREEDY and not self._is_adapted
        tie = 2 * formulas.TIE if is_squared else formulas.TIE
        return Policy(rule, lottery, _chooser(self.network, scores, tie), scores)

    def _formula(self, success: Any, weights: Any, slots: int) -> tuple[Any, Systematic]:
        unused = Systematic(self.sharing.items, np.zeros((0,) * success.ndim))
        return formulas.INDICES[self._number](success, weights, slots), unused

    @functools.cached_property
    def _constants(self) -> Constants:
        return new_constants(self.network)

    def _known(self, steps: int) -> Constants:
        known = self._constants
        if steps == known.steps or self.network.channels > 1:
            return known
        return known._replace(slots=steps, steps=steps)

    def work(self, network: AnyNetwork) -> int | None:
        return _work(self.network, network)

    def mismatches(self, network: AnyNetwork) -> list[str]:
        return [] if self._number == formulas.GREEDY else _other_options(self.network, network)


class RandomizedRule(FormulaRule):
    """Its shares are the user's `beta`, or else the best where no formula gives them."""

    is_random = True

    def __init__(self, network: BroadcastNetwork, beta: Any = None) -> None:
        super().__init__(network, formulas.RANDOMIZED)
        self.has_beta = beta is not None
        if beta is not None:
            beta = checks.per_client("beta", beta, network.clients, checks.positive)
            self._given = np.array(beta) / sum(beta)
        else:
            self._given = best_shares(network) if isinstance(network, Network) else np.zeros(0)
        self._is_adapted = bool(network.options) and not len(self._given)

    def _formula(self, success: Any, weights: Any, slots: int) -> tuple[Any, Systematic]:
        unused = formulas.greedy(success[:0], weights[:0], slots)
        if not len(self._given):
            return unused, systematic(self.sharing, formulas.randomized_shares(success, weights))
        return unused, systematic(self.sharing, np.minimum(self._given * self.network.channels, 1))

    def shares(self) -> Floats:
        if len(self._given):
            return self._given.copy()
        game, seeds = new_game(fixed(self.network, "Randomized.shares"), 1), np.zeros(1, np.uint64)
        game.reset(slice(1), seeds, seeds)
        terms = np.zeros((1, self.network.clients), adapted.TERMS)
        adapted.fill_terms(self._constants, game.arrays.seen.values, terms, formulas.RANDOMIZED)
        return terms["share"][0].copy()


class IndexRule(index.IndexRule):
    network: BroadcastNetwork

    def __init__(
        self, network: BroadcastNetwork, function: Callable[..., Any], arguments: list[str]
    ) -> None:
        super().__init__(network, channel_sharing(network), function, arguments, COLUMNS)

    def chooser(self, scores: Floats) -> Largest | InTurn:
        return _chooser(self.network, scores, formulas.TIE)

    def work(self, network: AnyNetwork) -> int | None:
        return _work(self.network, network) if self.compiles else None


class OptimalRule(Rule):
    """At the rare ages beyond those that it was solved for, it acts as Whittle does."""

    network: Network

    def __init__(self, network: BroadcastNetwork) -> None:
        self.network = fixed(network, "Optimal")
        self._plan = optimal_plan(self.network)
        self._beyond = FormulaRule(self.network, formulas.WHITTLE)

    def decide(self, observations: Observations, seeds: Seeds, count: int, memory: Any) -> Ints:
        seen = unpack(observations, self.network)
        ages, pending = seen.age.astype(np.float64), seen.pending > 0
        # With several channels, the whole frame's choice is made from its starting ages.
        if self.network.channels == 1:
            ages *= pending
        slots_left = (seen.slots_per_frame - seen.slot).clip(1, checks.MAX_SLOTS).astype(np.int64)
        wanted = self._plan.wanted(ages, slots_left) & pending
        actions = np.where(wanted.any(axis=1), wanted.argmax(axis=1), self.network.idle_action)
        beyond = ~self._plan.covers(ages)
        if beyond.any():
            actions[beyond] = self._beyond.decide(observations[beyond], seeds[beyond], count, None)
        return actions

    def mismatches(self, network: AnyNetwork) -> list[str]:
        return [name for name in super().mismatches(network) if name != "initial_ages"]
