"""Pivoting for a client whose chain is too entangled for sparse elimination.

Each pivot is a rank-one update of a dense tableau, as in Gast, Gaujal and Khun
(arXiv:2203.05207). The updates are gathered, and applied in blocks.
"""

import numpy as np
from scipy.linalg import lapack

from aoi_gym._mdp import pivoting
from aoi_gym._mdp.sparse import MDP
from aoi_gym._problem import Floats, Ints

_BLOCK = 48
_GROWTH = 1e3  # Of rounding errors over the updates, relative to the largest amount.


class Tableau:
    """How a unit of cost in each state changes the extra cost of each row outside the policy.

    Ties need the relative values too. With `ties`, those follow as one more row for each state.
    """

    def __init__(self, mdp: MDP, path: pivoting.Path, discount: float, ties: bool) -> None:
        self.mdp, self.path, self.ties = mdp, path, ties
        self.others = np.setdiff1d(np.arange(len(mdp.costs)), path.rows)
        self.states = mdp.row_states()[self.others]
        moves = mdp.matrix()
        own = discount * moves[path.rows].toarray()
        changes = discount * moves[self.others].toarray() - own[self.states]
        changes = np.vstack([changes, np.eye(mdp.size)]) if ties else changes
        equations = np.eye(mdp.size) - own
        equations[:, 0], changes[:, 0] = 1, 0  # State 0 has value 0, and its unknown is the gain.
        factors, order, _ = lapack.dgetrf(equations.T, overwrite_a=True)
        self.multichain = bool(abs(factors.diagonal()).min() < 1e-11)
        if not self.multichain:
            self.effects = lapack.dgetrs(factors, order, changes.T, overwrite_b=True)[0].T
            amounts = np.stack([mdp.costs, np.ones(len(mdp.costs))], axis=1)
            amounts[mdp.first[:-1], 1] = 0
            held = amounts[path.rows]
            self.extra = self.effects @ held
            self.extra[: len(self.others)] += amounts[self.others] - held[self.states]
            self.sizes = _GROWTH * np.maximum(abs(amounts).max(axis=0), abs(self.extra).max(axis=0))
            self.columns, self.rows = np.empty((_BLOCK, len(changes))), np.empty((_BLOCK, mdp.size))

    def follow(self, pivots: int, extra: Floats) -> int:
        """Make up to so many pivots, but stop where a new tableau is needed."""
        if self.multichain:
            return pivoting.MULTICHAIN
        others, columns, rows, path = self.others, self.columns, self.rows, self.path
        extra[:, 2:] = self.sizes
        for pivot in range(pivots):
            k, held = pivot % _BLOCK, path.rows.copy()
            status = self._pivot(extra, k)
            if status != pivoting.GOING or not path.rises[0]:
                return status
            state = path.last[0]
            slot = (others == path.rows[state]).argmax()
            column = self.effects[:, state] + rows[:k, state] @ columns[:k]
            divisor = 1 - column[slot]
            if not 1e-3 < divisor < 1e3:
                return status
            column[: len(others)][self.states == state] -= 1
            columns[k] = column / divisor
            columns[k, slot] = -1 - 1 / divisor  # The row that left takes the slot.
            rows[k] = self.effects[slot] + columns[:k, slot] @ rows[:k]
            self.extra += columns[k][:, None] * self.extra[slot]
            others[slot] = held[state]
            if k == _BLOCK - 1:
                self.effects += columns.T @ rows
        return pivoting.GOING

    def _pivot(self, extra: Floats, updates: int) -> int:
        """One pivot, after as many terms of the series as its ties need."""
        others, count = self.others, len(self.others)
        extra[others, :2], values = self.extra[:count], self.extra[count:]
        status = pivoting.pivot(self.mdp, self.path, extra, pivoting.TIED_WITH_WAITING)
        if status < pivoting.TIED_WITH_WAITING or not self.ties:
            return status
        sizes = self.sizes
        for term in range(1, pivoting.TERMS):
            if term > 1:
                values = -self._effect(slice(count, None), values, updates)
            slots = np.flatnonzero(self.path.tied[others])
            sizes = np.maximum(sizes, _GROWTH * abs(values).max(axis=0))
            extra[others[slots], :2] = -self._effect(slots, values, updates)
            extra[others[slots], 2:] = sizes
            before = status if term < pivoting.TERMS - 1 else pivoting.GOING
            status = pivoting.pivot(self.mdp, self.path, extra, before)
            if status < pivoting.TIED_WITH_WAITING:
                break
        extra[:, 2:] = self.sizes
        return status

    def _effect(self, slots: Ints | slice, amounts: Floats, updates: int) -> Floats:
        pending = self.columns[:updates, slots].T @ (self.rows[:updates] @ amounts)
        return self.effects[slots] @ amounts + pending
