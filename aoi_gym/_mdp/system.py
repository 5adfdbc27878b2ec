"""Clients' tables, how they share the channels, and the rows that say so on average."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from aoi_gym import _checks as checks
from aoi_gym._linprog import Rows
from aoi_gym._problem import Floats
from aoi_gym.models._table import Table

_CLIQUES_PER_CONFLICT = 4  # A graph can have exponentially many maximal cliques.


class Limit(NamedTuple):
    """A long-run constraint: sign × (the mean usage a slot − level) ≤ 0."""

    usage: str
    client: int | None  # None for the sum over all clients.
    level: float
    sign: int  # 1 for "at most", and −1 for "at least".


class Capacity(NamedTuple):
    """At most `size` clients take one of its actions in a slot."""

    action: str | None  # None for every action but waiting.
    size: int

    def covers(self, table: Table) -> list[int]:
        """The actions of `table` that count against it."""
        return [a for a, name in enumerate(table.actions) if a and self.action in (None, name)]


@dataclass(frozen=True, eq=False)
class System:
    """A weakly coupled MDP: the clients move independently, and only their actions are tied."""

    tables: Sequence[Table]
    channels: int | Mapping[str, int] = 1  # In all, or for each action by its name.
    idle: bool = True  # If not, every channel is used in every slot.
    conflicts: Sequence[tuple[int, int]] = ()
    limits: Sequence[Limit] = ()
    names: Sequence[str] = ()  # The clients' names in messages; by default their numbers.

    @cached_property
    def capacities(self) -> list[Capacity]:
        """An action that `channels` does not name has no channel."""
        if not isinstance(self.channels, Mapping):
            return [Capacity(None, self.channels)]
        used = (name for table in self.tables for name in table.actions[1:])
        sizes = dict.fromkeys(used, 0) | dict(self.channels)
        return [Capacity(name, size) for name, size in sizes.items()]

    @cached_property
    def cliques(self) -> list[tuple[int, ...]]:
        """The maximal cliques of conflicts or, if they are too many, enough to hold each one."""
        if not len(self.conflicts):
            return []
        import networkx as nx

        graph = nx.Graph([(int(i), int(j)) for i, j in self.conflicts])
        most = 2_000 + min(_CLIQUES_PER_CONFLICT * graph.number_of_edges(), 20_000)
        found = list(itertools.islice(nx.find_cliques(graph), most + 1))
        if len(found) > most:
            found, covered = [], set[tuple[int, ...]]()
            for edge in sorted(map(sorted, graph.edges)):
                if tuple(edge) not in covered:
                    clique, common = edge, set(graph[edge[0]]) & set(graph[edge[1]])
                    while common:
                        clique.append(min(common))
                        common &= set(graph[clique[-1]])
                    covered.update(itertools.combinations(sorted(clique), 2))
                    found.append(clique)
        return sorted(tuple(sorted(clique)) for clique in found)


class InfeasibleError(ValueError):
    """No policy meets the rows."""


class Group(NamedTuple):
    """Clients with one table and the same place in every row, which can be solved as one."""

    table: Table
    members: list[int]
    usages: tuple[str, ...]  # Its amounts are each action but waiting, and then these.
    columns: slice  # Where those are in the rows' matrix.

    def amounts(self) -> Floats:
        """`[kind, state, action]`."""
        actions = np.eye(len(self.table.actions))[1:, None, :].repeat(self.table.size, axis=1)
        return np.array([*actions, *(self.table.usage[name] for name in self.usages)])


class Coupling(NamedTuple):
    """The rows are the capacities, then the cliques, then the limits."""

    groups: list[Group]
    rows: Rows
    shared: int  # How many rows are not limits.
    units: Floats  # What each limit's row was divided by.


def couple(system: System) -> Coupling:
    tables, capacities, limits = system.tables, system.capacities, system.limits
    shared, units = len(capacities) + len(system.cliques), limit_units(system)
    cliques: list[list[int]] = [[] for _ in tables]
    for row, clique in enumerate(system.cliques, len(capacities)):
        for client in clique:
            cliques[client].append(row)
    own: list[list[int]] = [[] for _ in tables]
    for k, limit in enumerate(limits):
        for client in limited(system, limit):
            own[client].append(k)
    members: dict[Any, list[int]] = {}
    for client, table in enumerate(tables):
        members.setdefault((table, tuple(cliques[client]), tuple(own[client])), []).append(client)

    groups: list[Group] = []
    entries: list[tuple[int, int, float]] = []
    end = 0
    for (table, in_cliques, in_limits), clients in members.items():
        acts = len(table.actions) - 1
        usages = tuple(dict.fromkeys(limits[k].usage for k in in_limits))
        for row, capacity in enumerate(capacities):
            entries += [(row, end + action - 1, 1) for action in capacity.covers(table)]
        entries += [(row, end + action, 1) for row in in_cliques for action in range(acts)]
        for k in in_limits:
            column = end + acts + usages.index(limits[k].usage)
            entries.append((shared + k, column, limits[k].sign / units[k]))
        groups.append(Group(table, clients, usages, slice(end, end + acts + len(usages))))
        end = groups[-1].columns.stop

    levels = [capacity.size for capacity in capacities] + [1] * len(system.cliques)
    all_levels = np.concatenate([levels, limit_levels(system) / units])
    row_of, column_of, weights = map(np.array, zip(*entries, strict=True))
    matrix = sparse.csr_array((1.0 * weights, (row_of, column_of)), shape=(len(all_levels), end))
    exact = (np.arange(len(all_levels)) < len(capacities)) & (not system.idle)
    return Coupling(groups, Rows(matrix, all_levels, exact), shared, units)


def limited(system: System, limit: Limit) -> list[int]:
    """The clients whose usage counts towards a limit."""
    clients = range(len(system.tables)) if limit.client is None else [limit.client]
    return [client for client in clients if limit.usage in system.tables[client].usage]


def limit_levels(system: System) -> Floats:
    """Each limit as an upper one."""
    return np.array([limit.sign * limit.level for limit in system.limits], float)


def limit_units(system: System) -> Floats:
    """The largest amount of each limit's usage, so that no row's size depends on its unit."""
    sizes = [
        [abs(system.tables[client].usage[limit.usage]).max() for client in limited(system, limit)]
        for limit in system.limits
    ]
    return np.array([max(found, default=0) or 1.0 for found in sizes])


def infeasible(system: System, positions: list[int]) -> InfeasibleError:
    """The refusal of these limits, or of all if none is singled out."""
    limits = [system.limits[k] for k in positions] or system.limits
    if not limits:
        return InfeasibleError("no policy can keep every channel busy; use idle=True")
    names, named = system.names or range(len(system.tables)), []
    for usage, client, level, sign in limits[:4]:
        whose = "in total" if client is None else f"for client {checks.shown(names[client])}"
        named.append(f"{usage} of at {'most' if sign > 0 else 'least'} {level:g} {whose}")
    more = f", and {len(limits) - 4:,} more" if len(limits) > 4 else ""
    channels = checks.counted(sum(capacity.size for capacity in system.capacities), "channel")
    return InfeasibleError(
        f"no policy can meet these limits with {channels}: {', '.join(named)}{more}; loosen "
        + ("them" if len(limits) > 1 else "it")
    )
