"""The rows that tie a system's clients together, once each holds only on average."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from aoi_gym import _checks as checks
from aoi_gym._mdp.decomposition import Rows
from aoi_gym._mdp.system import Limit, System
from aoi_gym._problem import Floats
from aoi_gym.models._table import Table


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
