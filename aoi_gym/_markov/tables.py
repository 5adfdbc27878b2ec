"""A network's tables laid end to end, as the kernels read them."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym import _checks as checks
from aoi_gym._markov.network import MarkovNetwork
from aoi_gym._markov.sim import arrays
from aoi_gym._problem import Floats, Ints, Observations
from aoi_gym.models._table import Table

# Under conflicts the best set is found exactly if there are at most so many sets to choose from.
MAX_SEARCHED = 2**20
_MAX_MOVES = 200_000_000


class Tables:
    """The arrays of one network, from a table for each client. They never change.

    Attributes:
        of: Each client's table.
        distinct: The same, each once. Their states are numbered in this order.
        first_states: The number of each client's first state.
        caps: The age up to which each client is listed, or 0 if its table is whole.
    """

    def __init__(self, network: MarkovNetwork, tables: Sequence[Table]) -> None:
        self.network, self.of = network, tuple(tables)
        self.distinct = list(dict.fromkeys(tables))
        self.caps = np.array([table.cap or 0 for table in tables], np.int64)
        self.grows = bool(self.caps.any())
        self.actions = max(len(table.actions) for table in self.distinct)
        self._sizes = [table.size for table in self.distinct]
        checks.whole(
            "the number of states times actions", sum(self._sizes) * self.actions, _MAX_MOVES
        )
        self._firsts = dict(zip(self.distinct, np.cumsum([0, *self._sizes]), strict=False))
        self.first_states = np.array([self._firsts[table] for table in tables], np.int64)
        self.has_ages = all(map(_has_ages, set(network._tables)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Tables, (self.network, self.of)

    def __deepcopy__(self, memo: Any) -> "Tables":
        return self

    def joined(self, parts: Sequence[NDArray[Any]], fill: Any = 0) -> NDArray[Any]:
        """Arrays `[state, action, ...]` end to end, with `fill` for actions that a client lacks."""
        shape = (sum(map(len, parts)), self.actions, *parts[0].shape[2:])
        whole, at = np.full(shape, fill, parts[0].dtype), 0
        for part in parts:
            whole[at : at + len(part), : part.shape[1]] = part
            at += len(part)
        return whole

    def each(self, part: Callable[[Table], NDArray[Any]]) -> NDArray[Any]:
        return self.joined([part(table) for table in self.distinct])

    @cached_property
    def usage(self) -> Floats:
        """`[state, action, name]`."""
        names = self.network._usages

        def amounts(table: Table) -> Floats:
            own = np.zeros((*table.costs.shape, len(names)))
            for name, values in table.usage.items():
                own[..., names.index(name)] = values
            return own

        return self.each(amounts)

    @cached_property
    def values(self) -> NDArray[np.float32]:
        """The columns that states give, `[state, field]`."""
        fields = self.network._state_fields
        values = np.zeros((sum(self._sizes), len(fields)), np.float32)
        for table, first in self._firsts.items():
            values[first : first + table.size, list(map(fields.index, table.fields))] = table.values
        return values + np.float32(0)  # Which makes -0.0 into 0.0.

    @cached_property
    def ages(self) -> Floats:
        return np.concatenate([table.ages for table in self.distinct])

    @property
    def age_field(self) -> int:
        return self.network._state_fields.index("age")

    @cached_property
    def headroom(self) -> Floats:
        """The fewest slots in which each state can reach its table's edge."""
        return np.concatenate([table.headroom for table in self.distinct])

    def renumbered(self, other: "Tables", states: Ints) -> Ints:
        """The numbers here of `states[..., client]`, which are numbered as in `other`."""
        return self._numbers(other.values[states])

    @cached_property
    def legal(self) -> NDArray[np.bool_]:
        """What may be picked at a slot's start, `[state, action]`. Waiting is not picked."""
        return self.each(self.legal_in)

    def legal_in(self, table: Table) -> NDArray[np.bool_]:
        sizes = self.network._channels
        usable = [isinstance(sizes, int) or sizes[name] > 0 for name in table.actions[1:]]
        return table.allowed & [False, *usable]

    @cached_property
    def chains(self) -> arrays.Chains:
        network, costs = self.network, self.each(lambda table: table.costs)
        outcomes = [np.zeros(1, arrays.OUTCOME)]  # So that no list of outcomes begins at 0.
        moves, starts, at = [], {}, 1
        for table, first in self._firsts.items():
            possible = np.flatnonzero(table.start)
            offsets = np.append(table.offsets, table.offsets[-1] + len(possible))
            own = np.zeros(offsets[-1], arrays.OUTCOME)
            own["bound"] = _bounds(np.append(table.probabilities, table.start[possible]), offsets)
            own["next"] = np.append(table.targets, possible) + first
            begin, counts = table.offsets[:-1], np.diff(table.offsets)
            move = np.zeros(len(begin), arrays.MOVE)
            move["bound"], move["outcomes"] = own["bound"][begin], (counts > 2) * (begin + at)
            move["next"] = np.stack([own["next"][begin], own["next"][begin + counts - 1]], axis=1)
            moves.append(move.reshape(table.costs.shape))
            outcomes.append(own)
            starts[table], at = at + offsets[-2], at + len(own)
        all_moves = self.joined(moves)
        np.subtract(costs, costs[:, :1], out=all_moves["cost"], where=np.isfinite(costs[:, :1]))
        stand_in = 0 if network.idle else self.legal.argmax(axis=1)[:, None]
        all_moves["played"] = np.where(self.legal, np.arange(self.actions), stand_in)
        states = np.zeros(len(costs), arrays.STATE)
        states["cost"], states["next"] = costs[:, 0], all_moves["next"][:, 0, 0]
        states["truncated"] = np.concatenate([t.truncated & ~t.edge for t in self.distinct])
        if self.has_ages:
            states["age"] = self.ages
        clients = np.zeros(network.clients, arrays.CLIENT)
        clients["states"], clients["start"] = (
            self.first_states,
            [starts[t] for t in self.of],
        )
        clients["items"] = network._first_actions[:-1]
        clients["actions"] = np.diff(network._first_actions)
        usage = np.pad(self.usage, ((0, 0), (0, 0), (0, len(network._usages) % 2)))
        usage[:, 1:] -= usage[:, :1]
        random_waiting = bool((all_moves["bound"][:, 0] < arrays.CERTAIN).any())
        joined = np.concatenate(outcomes, dtype=arrays.OUTCOME)
        return arrays.Chains(
            clients, states, all_moves, joined, usage, random_waiting, bool(usage[:, 0].any())
        )

    @cached_property
    def sharing(self) -> arrays.Sharing:
        network, sizes = self.network, self.network._channels
        items = np.zeros(network.idle_action, arrays.ITEM)
        items["client"] = network._action_candidates
        items["action"] = np.arange(len(items)) - network._first_actions[items["client"]] + 1
        if isinstance(sizes, dict):
            kinds = list(sizes)
            items["channel"] = [kinds.index(a) for t in network._tables for a in t.actions[1:]]
        capacities = np.array([*sizes.values()] if isinstance(sizes, dict) else [sizes], np.int64)
        pairs = np.array(network.conflicts, np.int64).reshape(-1, 2)
        ends, others = np.concatenate([pairs, pairs[:, ::-1]]).T
        order = np.argsort(ends, kind="stable")
        debts = [(network._usages.index(d.usage), d.sign, d.total) for d in network._debts]
        return arrays.Sharing(
            items,
            network._first_actions.astype(np.uint32),
            capacities,
            np.searchsorted(ends[order], np.arange(network.clients + 1)).astype(np.uint32),
            others[order].astype(np.uint32),
            np.array(debts, arrays.DEBT),
            np.array([d.levels for d in network._debts], float).reshape(-1, network.clients),
            network.steps_per_frame,
            network.idle,
            self._method(len(capacities)),
        )

    def _method(self, kinds: int) -> int:
        network = self.network
        if not network.conflicts:
            return arrays.LARGEST if kinds == 1 else arrays.MATCHING
        sizes = range(min(network.steps_per_frame, network.clients) + 1)
        counts = itertools.accumulate(math.comb(network.idle_action, size) for size in sizes)
        return arrays.GREEDY if any(n > MAX_SEARCHED for n in counts) else arrays.SEARCH

    @cached_property
    def _lookup(self) -> tuple[NDArray[np.uint64], Ints]:
        keys = _hashed(self.values, np.repeat(list(self._firsts.values()), self._sizes))
        order = np.argsort(keys)
        return keys[order], order

    def seen(self, observations: Observations) -> NDArray[np.float32]:
        """The fields of each client's state, `[row, client, field]`."""
        shape = (len(observations), self.network.clients, len(self.network._layout.columns))
        return observations[:, :-2].reshape(shape)[..., : self.values.shape[1]] + np.float32(0)

    def states(self, observations: Observations) -> Ints:
        """The number of each client's state, `[row, client]`."""
        return self._numbers(self.seen(observations))

    def _numbers(self, seen: NDArray[np.float32]) -> Ints:
        (keys, order), wanted = self._lookup, _hashed(seen, self.first_states)
        places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        for row, client in np.argwhere(keys[places] != wanted)[:1]:
            fields = zip(self.network._state_fields, seen[row, client], strict=True)
            raise ValueError(
                f"client {checks.shown(self.network.names[client])} has no state with "
                f"{', '.join(f'{name}={value:g}' for name, value in fields)}; was the policy made "
                "for another network, or the observation changed by a wrapper?"
            )
        return order[places]


def _has_ages(table: Table) -> bool:
    if "age" not in table.fields:
        return False
    ages = table.values[:, table.fields.index("age")]
    return bool(((ages >= 0) & (ages <= checks.MAX_AGE) & (ages % 1 == 0)).all())


def _bounds(probabilities: Floats, offsets: Ints) -> Ints:
    """The running sums within each row, in units of one draw. Each row ends at CERTAIN."""
    # Whole numbers add exactly, and differences stay right even when the sum wraps around.
    sums = np.cumsum(np.rint(probabilities * arrays.CERTAIN).astype(np.int64))
    bounds = sums - np.repeat(np.append(0, sums)[offsets[:-1]], np.diff(offsets))
    bounds[offsets[1:] - 1] = arrays.CERTAIN
    return bounds


def _hashed(values: NDArray[np.float32], first_states: Ints) -> NDArray[np.uint64]:
    keys = first_states.astype(np.uint64) << np.uint64(32)
    for bits in np.moveaxis(values.view(np.uint32), -1, 0):
        keys = (keys ^ bits) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(29)
    return keys
