"""A finite MDP as sparse rows, one for each state and each action that it allows."""

import weakref
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from aoi_gym._problem import Floats, Ints
from aoi_gym.models._table import Table


class MDP(NamedTuple):
    """A Markov chain is the case of one row a state. A policy is the row that each state takes.

    The solvers are fastest if states are numbered in breadth-first order from the start. The
    arrays must be writable and of just these types, or the kernels compile again.
    """

    first: Ints  # State s has the rows from `first[s]` up to `first[s + 1]`, and at least one.
    offsets: Ints  # Row r has the outcomes from `offsets[r]` up to `offsets[r + 1]`.
    targets: NDArray[np.int32]  # A row may name one target several times.
    probabilities: Floats
    costs: Floats  # Of each row.
    start: Floats  # The probability of starting in each state.

    @property
    def size(self) -> int:
        return len(self.start)

    def row_states(self) -> Ints:
        """The state that each row belongs to."""
        return np.repeat(np.arange(self.size), np.diff(self.first))

    def matrix(self) -> csr_array:
        """The transitions `[row, next]`, in arrays of their own."""
        parts = (self.probabilities, self.targets, self.offsets)
        return csr_array(parts, shape=(len(self.costs), self.size), copy=True)

    def chain(self, rows: Ints) -> "MDP":
        """The Markov chain of a deterministic policy."""
        offsets, source = _gathered(self.offsets, rows)
        targets, probabilities = self.targets[source], self.probabilities[source]
        first = np.arange(self.size + 1)
        return MDP(first, offsets, targets, probabilities, self.costs[rows], self.start)

    def mixed(self, weights: Floats) -> "MDP":
        """The Markov chain of the policy that takes each row with this probability."""
        rows = np.flatnonzero(weights)
        offsets, source = _gathered(self.offsets, rows)
        return MDP(
            np.arange(self.size + 1),
            offsets[np.searchsorted(rows, self.first)],
            self.targets[source],
            self.probabilities[source] * np.repeat(weights[rows], np.diff(offsets)),
            np.add.reduceat(self.costs * weights, self.first[:-1]),
            self.start,
        )


def reachable(moves: Any, start: Floats) -> Ints:
    """The states that the CSR matrix `moves` can reach from the law `start`, nearest first."""
    size = len(start)  # One more state leads to every start.
    targets = np.concatenate([moves.indices, np.flatnonzero(start)], dtype=np.int32)
    offsets = np.append(moves.indptr, len(targets)).astype(np.int32)
    graph = csr_array((np.ones(len(targets)), targets, offsets), shape=(size + 1, size + 1))
    return csgraph.breadth_first_order(graph, size, return_predecessors=False)[1:].astype(np.int64)


def _gathered(offsets: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """The offsets of these rows alone, and where their outcomes come from."""
    lengths = offsets[rows + 1] - offsets[rows]
    new = np.concatenate([[0], np.cumsum(lengths)])
    return new, np.repeat(offsets[rows] - new[:-1], lengths) + np.arange(new[-1])


class ClientMDP(NamedTuple):
    """A table's allowed rows, with its states in breadth-first order."""

    mdp: MDP
    cells: Ints  # Each row's place in the table's flattened `[state, action]`.
    rank: Ints  # The number here of each of the table's states.


_CONVERTED: weakref.WeakKeyDictionary[Table, ClientMDP] = weakref.WeakKeyDictionary()


def client_mdp(table: Table) -> ClientMDP:
    """`table` in the solvers' form."""
    if table not in _CONVERTED:
        order, count = _breadth_first(table), len(table.actions)
        rank, allowed = np.argsort(order), table.allowed[order]
        cells = (order[:, None] * count + np.arange(count))[allowed]
        offsets, source = _gathered(table.offsets, cells)
        mdp = MDP(
            np.concatenate([[0], np.cumsum(allowed.sum(axis=1))]),
            offsets,
            rank.astype(np.int32)[table.targets[source]],
            table.probabilities[source],
            table.costs.ravel()[cells],
            table.start[order],
        )
        _CONVERTED[table] = ClientMDP(mdp, cells, rank)
    return _CONVERTED[table]


def _breadth_first(table: Table) -> Ints:
    """The states by their distance from the start, and then any that it cannot reach."""
    by_any_action = table.probabilities, table.targets, table.offsets[:: len(table.actions)]
    found = reachable(csr_array(by_any_action, shape=(table.size, table.size)), table.start)
    return np.concatenate([found, np.setdiff1d(np.arange(table.size), found, assume_unique=True)])
