"""Clients' tables, and how they share the channels."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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
