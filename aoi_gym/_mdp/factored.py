"""The joint MDP of clients with many outcomes each, whose transitions are too many to write.

The clients move independently, so an expectation can be taken over one client at a time.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from aoi_gym._mdp.sweeps import STEP, smallest
from aoi_gym._mdp.system import System
from aoi_gym._problem import Floats, Ints

MAX_STATES = 5_000_000
MAX_BACKUP = 5e8  # Operations.
FORBIDDEN = 1e280  # The cost of an action that is not allowed. Infinity times 0 would be NaN.


class Factored:
    """A `Model` over the whole product of the clients' states, numbered by their codes."""

    def __init__(self, system: System, actions: Ints, work: float) -> None:
        tables = system.tables
        self.actions, self.work = actions, work
        self.start = np.ones(1)
        for table in tables:
            self.start = np.outer(self.start, table.start).ravel()
        self.unit = smallest(np.concatenate([table.costs.ravel() for table in tables]))
        self._matrices = [
            [m.toarray() if table.size**2 < 30 * m.nnz else m for m in table.transitions]
            for table in tables
        ]
        self._costs = [np.where(table.allowed, table.costs, FORBIDDEN) for table in tables]
        self._bans = [FORBIDDEN * ~table.allowed for table in tables]

    def backup(self, values: Floats, costs: bool = True) -> tuple[Floats, Any]:
        best, policy = np.full(len(values), np.inf), np.zeros(len(values), np.uint16)
        paid = self._costs if costs else self._bans
        for k, totals in action_values(self._matrices, paid, self.actions, values):
            policy[totals < best] = k
            np.minimum(best, totals, out=best)
        return best, policy

    def expect(self, policy: Any, values: Floats) -> Floats:
        means = np.empty_like(values)
        for k, totals in action_values(self._matrices, self._bans, self.actions, values):
            np.copyto(means, totals, where=policy == k)
        return means

    def push(self, policy: Any, mass: Floats) -> Floats:
        return self.spread(lambda k: mass * (policy == k))

    def settle(self, policy: Any, values: Floats, change: Floats) -> Floats:
        return values + STEP * change

    def spread(self, taking: Callable[[int], Any], client: int = 0, among: Any = None) -> Floats:
        """The next distribution, from the mass `taking(k)` that takes each joint action."""
        among = range(len(self.actions)) if among is None else among
        if client == len(self._matrices):
            return taking(among[0])
        total: Any = 0.0
        for action, group in itertools.groupby(among, lambda k: self.actions[k, client]):
            matrix = self._matrices[client][action]
            # Each client in turn, from the last, is the last axis, and leaves as the first.
            later = self.spread(taking, client + 1, list(group)).reshape(-1, matrix.shape[0])
            total = total + matrix.T @ later.T
        return total.ravel()


def action_values(
    matrices: Sequence[Any],
    costs: Sequence[Any],
    actions: Ints,
    values: Floats,
    client: int = 0,
    among: Any = None,
) -> Iterator[tuple[int, Floats]]:
    """Each of the sorted joint `actions` by its number, with its cost plus the mean of `values`.

    `matrices[client][action]` need not be square, and `costs[client]` is `[state, action]`.
    """
    among = range(len(actions)) if among is None else among
    if client == len(matrices):
        yield among[0], values.ravel()
        return
    for action, group in itertools.groupby(among, lambda k: actions[k, client]):
        matrix = matrices[client][action]
        # Each client in turn is the first axis, and leaves as the last.
        means = values.reshape(matrix.shape[1], -1).T @ matrix.T
        means = np.add(means, costs[client][:, action], order="C")
        yield from action_values(matrices, costs, actions, means, client + 1, list(group))
