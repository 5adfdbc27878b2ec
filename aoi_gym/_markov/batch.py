"""Episodes of a Markov network that a baseline plays in compiled code, and their totals."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym._markov.growth import Growth
from aoi_gym._markov.network import MarkovNetwork
from aoi_gym._markov.sim import arrays, deciding
from aoi_gym._markov.tables import Tables
from aoi_gym._problem import Floats, Ints, Seeds, Totals
from aoi_gym._simulator import in_own_memory

_PILOT_RUNS, _PILOT_WORK = 8, 2_000_000


class Compiled:
    """A policy's arrays for some tables.

    It has no decision within `margin` slots of their edge, nor in the states that are `faulty`,
    whose errors each client's scorer can raise.
    """

    def __init__(
        self,
        tables: Tables,
        policy: arrays.Policy,
        margin: int = 1,
        faulty: NDArray[np.bool_] | None = None,
        scorers: Sequence[Any] = (),
    ) -> None:
        self.tables, self.policy, self.margin, self._scorers = tables, policy, margin, scorers
        self._faulty = faulty if faulty is not None and faulty.any() else None

    @cached_property
    def chains(self) -> arrays.Chains:
        """The clients' chains, which halt where the policy has no decision."""
        stops = (self.tables.headroom < self.margin) | (self._faulty is not None and self._faulty)
        return arrays.halted(self.tables.chains, stops) if stops.any() else self.tables.chains

    def check(self, states: Ints) -> None:
        """Raise the error of the first of `states[run, client]` that is faulty."""
        if self._faulty is not None:
            for run, client in np.argwhere(self._faulty[states])[:1]:
                own = states[run, client] - self.tables.first_states[client]
                self._scorers[client].check(self.tables.of[client], own)


class MarkovBatch:
    """A stretch in which a client halts at its table's edge is played again, on larger tables."""

    def __init__(self, growth: Growth, policy: Callable[[Tables], Compiled], seeds: Seeds) -> None:
        self._growth, self._policy, self._compiled = growth, policy, policy(growth.tables)
        tables = self._compiled.tables
        self._runs = arrays.new_runs(tables.chains, tables.sharing, seeds)
        self._runs.cells["state"] = tables.first_states
        self._work = arrays.new_scratch(tables.chains, tables.sharing)

    def play(self, start: int, end: int, histogram: Ints) -> None:
        while True:
            compiled, tables = self._compiled, self._compiled.tables
            runs = in_own_memory(self._runs) if tables.grows else self._runs
            counts, steps = np.zeros_like(histogram), tables.sharing.steps
            rules = compiled.chains, tables.sharing, compiled.policy
            deciding.play(*rules, runs, self._work, start // steps, end // steps, counts)
            states = runs.cells["state"]
            if (grown := self._growth.with_room(tables, states, compiled.margin)) is tables:
                break
            self._runs.cells["state"] = grown.renumbered(tables, self._runs.cells["state"])
            self._compiled = self._policy(grown)
        compiled.check(states)
        self._runs = runs
        histogram += counts

    def totals(self) -> Totals:
        return totals(self._compiled.tables, self._runs)


def pilot_costs(
    growth: Growth, policy: Callable[[Tables], Compiled], slots: tuple[int, int]
) -> Floats:
    """J in each of a few short runs. More clients get fewer slots, within this range."""
    network, (least, most) = growth.network, slots
    batch = MarkovBatch(growth, policy, np.arange(_PILOT_RUNS, dtype=np.uint64))
    played = min(max(_PILOT_WORK // (_PILOT_RUNS * network.clients), least), most)
    batch.play(0, played * network.steps_per_frame, np.zeros((0, 0), np.int64))
    return batch.totals().costs


def totals(tables: Tables, batch: arrays.Runs) -> Totals:
    network, slots = tables.network, np.maximum(batch.runs["slots"], 1)
    names = ["attempts", "truncated", *["ages"] * tables.has_ages]
    usage = {name: batch.used[..., k] / slots[:, None] for k, name in enumerate(network._usages)}
    return Totals(
        costs=batch.runs["cost"] / (network.clients * slots),
        wasted=int(batch.runs["wasted"].sum()),
        counts={name: batch.cells[name].astype(np.int64) for name in names},
        usage=usage,
        violations=_violations(network, usage) if network._debts else None,
    )


def _violations(network: MarkovNetwork, usage: dict[str, Floats]) -> Floats:
    """The excess over each limit as a fraction of it; over a limit of 0, the excess itself."""
    columns = []
    for debt in network._debts:
        levels = np.array([debt.levels[c] for c in debt.limited], float)
        used = usage[debt.usage]
        used = used.sum(axis=1, keepdims=True) if debt.total else used[:, debt.limited]
        columns.append(debt.sign * (used - levels) / np.where(levels, abs(levels), 1))
    return np.hstack(columns)
