"""Built-in policies in the form that the kernels read, and the rule that plays one."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym._markov.batch import Compiled, MarkovBatch
from aoi_gym._markov.network import MarkovNetwork
from aoi_gym._markov.sim import arrays, deciding
from aoi_gym._markov.tables import Tables
from aoi_gym._problem import AnyNetwork, Floats, Ints, Observations, Rollouts, Rule, Seeds
from aoi_gym._simulator import in_own_memory
from aoi_gym.models._table import Table

Scorer = Callable[
    [Table], Floats
]  # One client's values `[state, action, ...]` on any of its tables.

_HUGE = 1e280  # Stands in for an infinite score, which could not be summed.
_INTS, _ITEMS = np.zeros(0, np.int64), np.zeros(0, np.uint32)
_NO_RANKING = arrays.Ranking(
    _INTS, np.zeros((0, 0)), _INTS, _ITEMS, np.zeros((0, 0, 0)), np.zeros((0, 0, 0)), False
)
_NO_SAMPLER = arrays.Sampler(
    _INTS,
    _INTS,
    _INTS,
    _INTS,
    np.zeros((0, 0)),
    np.zeros((0, 0), np.int64),
    _INTS,
    _ITEMS,
    np.zeros(0),
)


class Ranker:
    """The policy that takes the best feasible set, by each client's `scores[state, action]`.

    Unless `work_conserving`, it takes only scores above 0. A score that looks `margin` slots ahead
    is not used nearer than that to a table's edge. A scorer that gives NaN has a method `check`,
    which raises the reason. See `arrays.Ranking` for the other arguments.
    """

    def __init__(
        self,
        scorers: Sequence[Scorer],
        work_conserving: bool = False,
        effects: Sequence[Scorer] = (),
        prices: Floats | None = None,
        margin: int = 1,
    ) -> None:
        self._scorers, self._effects, self._prices = scorers, effects, prices
        self._work_conserving, self._margin = work_conserving, margin
        self._scores: dict[tuple[int, Table], Floats] = {}  # Of the tables that came last.
        self.reads_debts = bool(effects)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_scores": {}}

    def __call__(self, tables: Tables) -> Compiled:
        network, effects, known = tables.network, self._effects, self._scores
        rows: dict[tuple[int, ...], int] = {}  # Clients with the same arrays share their rows.
        scores: dict[tuple[int, Table], Floats] = {}
        kept, parts, firsts, size = [], [], [], 0
        faulty = np.zeros(len(tables.ages), bool)
        for c, (table, scorer) in enumerate(zip(tables.of, self._scorers, strict=True)):
            key, own = (
                (id(table), id(scorer), id(effects[c]) if effects else 0),
                (id(scorer), table),
            )
            if key not in rows:
                rows[key], size = size, size + table.size
                scores[own] = known[own] if own in known else np.asarray(scorer(table), float)
                faulty[tables.first_states[c] :][: table.size] = np.isnan(scores[own]).any(axis=1)
                kept.append(c)
                parts.append(scores[own])
            firsts.append(rows[key])
        self._scores = scores
        joined = tables.joined(parts)
        legal = tables.joined([tables.legal_in(tables.of[c]) for c in kept]) & ~np.isnan(joined)
        least = -np.inf if network.idle else -_HUGE
        joined = np.where(legal, np.clip(joined, least, _HUGE), -np.inf)
        work_conserving, best = self._work_conserving or not network.idle, joined.max(axis=1)
        acts = best > (-np.inf if work_conserving else 0)
        ranks = 1 + np.unique(best, return_inverse=True)[1].astype(np.int64)
        ranking = _NO_RANKING._replace(
            shifts=np.array(firsts, np.int64) - tables.first_states,
            scores=joined,
            priorities=np.where(acts, ranks * arrays.PRIORITY_UNIT, 0),
            best_actions=joined.argmax(axis=1).astype(np.uint32),
            work_conserving=work_conserving,
        )
        if effects:
            ranking = ranking._replace(
                effects=tables.joined([effects[c](tables.of[c]) for c in kept]),
                prices=np.array(self._prices, order="C"),
            )
        policy = arrays.Policy(arrays.RANK, ranking, _NO_SAMPLER)
        return Compiled(tables, policy, self._margin, faulty, self._scorers)


class Drawer:
    """A policy that draws its set. The draw may depend on the states in `solved` tables."""

    reads_debts = False

    def __init__(self, policy: arrays.Policy, solved: Sequence[Table] = ()) -> None:
        self._policy, self._solved = policy, solved

    def __call__(self, tables: Tables) -> Compiled:
        policy = in_own_memory(self._policy)
        if self._solved:
            pairs = zip(self._solved, tables.of, strict=True)
            digits = [solved.nearest(table.values) for solved, table in pairs]
            shifts = np.cumsum([0, *map(len, digits[:-1])]) - tables.first_states
            sampler = policy.sampler._replace(shifts=shifts, digits=np.concatenate(digits))
            policy = policy._replace(sampler=sampler)
        return Compiled(tables, policy)


def systematic_policy(shares: Floats, exact_sum: int | None) -> arrays.Policy:
    """The policy that draws items with these probabilities, by systematic sampling."""
    cumulative = np.cumsum(shares)
    if exact_sum is not None:
        cumulative[np.flatnonzero(shares)[-1] :] = exact_sum + 1
    sampler = _NO_SAMPLER._replace(cumulative=cumulative[None])
    return arrays.Policy(arrays.DRAW_SYSTEMATIC, _NO_RANKING, sampler)


def sampling_policy(
    sets: Sequence[NDArray[Any]], choices: Ints, probabilities: Floats, **others: Any
) -> arrays.Policy:
    """The policy that in each joint state draws among `sets[choices[state]]`."""
    sampler = _NO_SAMPLER._replace(
        codes=np.zeros(1, np.int64),
        cumulative=np.ascontiguousarray(np.cumsum(probabilities, axis=1), float),
        sets=np.array(choices, np.int64, order="C"),
        first_item=np.cumsum([0, *map(len, sets)], dtype=np.int64),
        items=np.concatenate(sets).astype(np.uint32),
    )
    return arrays.Policy(arrays.DRAW_SET, _NO_RANKING, sampler._replace(**others))


class MarkovRule(Rule):
    """Plays a policy. `shares` are given for Randomized, and `optimal` marks the optimum."""

    network: MarkovNetwork

    def __init__(
        self,
        network: MarkovNetwork,
        source: Ranker | Drawer,
        shares: Floats | None = None,
        optimal: bool = False,
    ) -> None:
        self.network, self._source, self._shares, self.optimal = network, source, shares, optimal
        self._compiled: Compiled | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": None}

    def on(self, tables: Tables) -> Compiled:
        """The policy's arrays for these tables."""
        compiled = self._compiled
        if compiled is None or compiled.tables is not tables:
            compiled = self._compiled = self._source(tables)
        return compiled

    @property
    def is_blind(self) -> bool:
        return self._shares is not None

    @property
    def reads_debts(self) -> bool:
        return self._source.reads_debts

    def shares(self) -> Floats:
        assert self._shares is not None
        return self._shares.copy()

    def decide(self, observations: Observations, seeds: Seeds, count: int, memory: Any) -> Ints:
        tables, states = self.network._problem.growth.locate(observations)
        compiled = self.on(tables)
        compiled.check(states)
        cells = np.zeros((len(observations), self.network.clients), arrays.CELL)
        actions = np.empty(len(observations), np.int64)
        cells["state"] = states
        work = arrays.new_scratch(tables.chains, tables.sharing)
        rules = (tables.chains, tables.sharing, compiled.policy)
        arguments = (*rules, cells, work, observations, np.array(seeds, np.uint64), count, actions)
        if not _DECIDE:
            _DECIDE.append(arrays.linked(deciding.decide, *arguments))
        _DECIDE[0](*arguments)
        return actions

    def rollouts(self, network: AnyNetwork, runs: int, steps: int) -> Rollouts | None:
        if self.mismatches(network):
            return None
        assert isinstance(network, MarkovNetwork)
        growth = network._problem.growth
        effort = 1 if self.network.steps_per_frame == 1 else 16
        work = effort * self.network.clients // self.network.steps_per_frame + 1
        return Rollouts(lambda seeds, _: MarkovBatch(growth, self.on, seeds), work)

    def mismatches(self, network: AnyNetwork) -> list[str]:
        if network == self.network:
            return []
        own, given = self.network._record(), network._record()
        return [k for k in own | given if k != "names" and own.get(k) != given.get(k)]


_DECIDE: list[Any] = []  # The compiled `decide`, whose arguments always have the same types.
