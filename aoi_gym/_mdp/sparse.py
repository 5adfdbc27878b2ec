"""A finite MDP as sparse rows, one for each state and allowed action, and the passes over it."""

import weakref
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from aoi_gym._compiled import bare_kernel, inlined
from aoi_gym._problem import Floats, Ints
from aoi_gym.models._table import Table

# The share of each step that is taken. Staying put otherwise removes every period.
STEP = 0.8
_SWEEPS = 12  # Of a fixed policy between backups, as in modified policy iteration. It is even.
CALL = 20_000  # What a call from Python costs, in operations.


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


class Model(Protocol):
    """An MDP as its Bellman operator. A policy is each state's choice, counted from 0."""

    start: Floats
    work: float  # The operations of one `backup`.
    unit: float  # The size of the smallest cost that is not 0.

    def backup(self, values: Floats) -> tuple[Floats, Any]:
        """min_a [c + P values], and the policy that attains it."""

    def push(self, policy: Any, mass: Floats) -> Floats:
        """The distribution one step later, under a policy."""

    def settle(self, policy: Any, values: Floats, change: Floats) -> Floats:
        """Values nearer to a policy's own, from their backup's change. Both may be reused."""


class Sweeps:
    """The `Model` of a sparse MDP. A policy is a `Model`'s, so 0 serves for a Markov chain."""

    def __init__(self, mdp: MDP) -> None:
        self.mdp, self.start = mdp, mdp.start
        self.work = float(len(mdp.targets) + 2 * len(mdp.costs) + CALL)
        self.unit = smallest(mdp.costs[:10_000])
        self._choice = np.uint8 if np.diff(mdp.first).max() <= 256 else np.int64
        # Room for one policy's chain, which is faster to sweep when it lies in one piece.
        self._chain = mdp._replace(
            offsets=np.zeros(mdp.size + 1, np.int64),
            targets=np.empty_like(mdp.targets),
            probabilities=np.empty_like(mdp.probabilities),
            costs=np.empty(mdp.size),
        )

    def rows(self, policy: Any) -> Ints:
        return self.mdp.first[:-1] + policy

    def backup(self, values: Floats) -> tuple[Floats, Any]:
        new, policy = np.empty_like(values), np.empty(len(values), self._choice)
        _backup(self.mdp, values, new, policy)
        return new, policy

    def push(self, policy: Any, mass: Floats) -> Floats:
        new = np.zeros_like(mass)
        push_mass(self.mdp, self.rows(policy), mass, new)
        return new

    def settle(self, policy: Any, values: Floats, change: Floats) -> Floats:
        _copy_chain(self.mdp, self.rows(policy), self._chain)
        values += np.multiply(change, STEP, out=change)
        _settle(self._chain, values, change, _SWEEPS)
        return values


def smallest(costs: Floats) -> float:
    """The size of the smallest cost that is not 0, or 1 if there is none."""
    sizes = abs(costs[costs != 0])
    return float(sizes.min()) if len(sizes) else 1.0


@inlined
def row_mean(mdp: MDP, row: int, values: Floats) -> float:
    """The mean of `values` after a row. Unsigned indices spare numba its test for negative ones."""
    mean = 0.0
    for k in range(np.uint64(mdp.offsets[row]), np.uint64(mdp.offsets[row + 1])):
        mean += mdp.probabilities[k] * values[np.uint32(mdp.targets[k])]
    return mean


@bare_kernel
def _backup(mdp: MDP, values: Floats, new: Floats, policy: Any) -> None:
    row = k = np.uint64(0)
    for state in range(len(new)):
        best, choice, first = np.inf, row, row
        while row < np.uint64(mdp.first[state + 1]):
            total, end = mdp.costs[row], np.uint64(mdp.offsets[row + np.uint64(1)])
            while k < end:
                total += mdp.probabilities[k] * values[np.uint32(mdp.targets[k])]
                k += np.uint64(1)
            if total < best:
                best, choice = total, row
            row += np.uint64(1)
        new[state], policy[state] = best, choice - first


@bare_kernel
def _copy_chain(mdp: MDP, rows: Ints, chain: MDP) -> None:
    used = np.uint64(0)
    for state, row in enumerate(rows):
        for k in range(np.uint64(mdp.offsets[row]), np.uint64(mdp.offsets[row + 1])):
            chain.targets[used], chain.probabilities[used] = mdp.targets[k], mdp.probabilities[k]
            used += np.uint64(1)
        chain.offsets[state + 1], chain.costs[state] = used, mdp.costs[row]


@bare_kernel
def _settle(chain: MDP, values: Floats, spare: Floats, sweeps: int) -> None:
    """Damped steps of a chain's own value iteration."""
    for _ in range(sweeps):
        k = np.uint64(0)
        for state in range(len(values)):
            total, end = chain.costs[state], np.uint64(chain.offsets[state + 1])
            while k < end:
                total += chain.probabilities[k] * values[np.uint32(chain.targets[k])]
                k += np.uint64(1)
            spare[state] = values[state] + STEP * (total - values[state])
        values, spare = spare, values


@bare_kernel
def push_mass(mdp: MDP, rows: Ints, mass: Floats, new: Floats) -> None:
    for state, row in enumerate(rows):
        if mass[state] > 1e-250:
            for k in range(mdp.offsets[row], mdp.offsets[row + 1]):
                new[mdp.targets[k]] += mdp.probabilities[k] * mass[state]


@bare_kernel
def circulate(mdp: MDP, rows: Ints, inflow: Floats, visits: Floats, least: float) -> None:
    """One Gauss-Seidel pass of a chain's balance equations.

    Mass that moves to a later state moves on within the pass. `visits` counts what passed.
    Mass up to `least` is left where it is.
    """
    for state, row in enumerate(rows):
        mass = inflow[state]
        visits[state] = mass
        if mass > least:
            inflow[state] = 0.0
            for k in range(mdp.offsets[row], mdp.offsets[row + 1]):
                inflow[mdp.targets[k]] += mdp.probabilities[k] * mass
