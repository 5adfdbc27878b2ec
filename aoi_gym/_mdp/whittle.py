"""Whittle indices, and whether a client has them."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from aoi_gym._checks import TooLargeError
from aoi_gym._mdp import elimination as el
from aoi_gym._mdp import pivoting
from aoi_gym._mdp.sparse import MDP, client_mdp
from aoi_gym._problem import Floats, Ints
from aoi_gym.models._table import Table

MAX_STATES = 50_000  # The time grows with their square.
MAX_DENSE = 25_000_000  # Entries of a tableau.
_STEEP = 1e7  # Over a wider range of costs, a tableau would lose the cheap states' digits.
_BLOCK = 48
_GROWTH = 1e3  # Of rounding errors over the updates, relative to the largest amount.


class NotIndexableError(ValueError):
    """Some state waits at one charge, and acts at a higher one."""


class Indices(NamedTuple):
    indices: Floats  # −∞ where waiting is always best, and ∞ where it never is.
    actions: Ints  # The best just below the index.


def whittle_indices(
    table: Table, discount: float | None = None, costs: Floats | None = None, oldest: float = np.inf
) -> Indices:
    """The charge at which waiting becomes best in each state, under the table's costs or these.

    Without a discount, it is the limit of the discounted index as the discount tends to 1. The
    indices of states above the age `oldest` are not wanted, and may be wrong.
    """
    if table.size > MAX_STATES:
        raise TooLargeError(
            f"{table.name} has {table.size:,} states, and Whittle indices are found for at most "
            f"{MAX_STATES:,}"
        )
    mdp, cells, rank = client_mdp(table)
    if costs is not None:
        mdp = mdp._replace(costs=costs.ravel()[cells] * 1.0)
    path = pivoting.new_path(mdp)
    wanted = rank[table.ages <= oldest]
    status = _walk(mdp, path, 1.0 if discount is None else float(discount), wanted, table.name)
    if status == pivoting.NOT_INDEXABLE:
        state = path.last[0]
        raise NotIndexableError(
            f"{table.name} is not indexable: in {table.states[np.argmax(rank == state)]}, waiting "
            f"is best at charges just above {path.indices[state]:.6g}, but not at all higher ones"
        )
    indices = path.indices[rank] + 0.0
    return Indices(indices, cells[path.acted[rank]] % len(table.actions) * (indices > -np.inf))


def _walk(mdp: MDP, path: pivoting.Path, discount: float, wanted: Ints, name: str) -> int:
    """Raise the charge from −∞, by sparse elimination while that is cheap and else densely."""
    size, rows = mdp.size, len(mdp.costs)
    fits_densely = size < rows and size * max(size, rows - size) <= MAX_DENSE
    most, batch = 1e11 / size, max(10, min(rows, 20_000_000 // len(mdp.targets)))
    cheap = 2e4 + 100.0 * size if fits_densely and not _is_steep(mdp.costs) else most
    dense, ties = fits_densely and len(mdp.targets) > cheap, False
    factors = el.new_factors(size, 16 * size)
    work, extra = np.zeros((4, size, 4)), np.zeros((rows, 4))
    left = 20 * (rows + 5 * batch)  # Pivots. More would mean that they run in a circle.
    while (left := left - (1 + batch // 20 if dense else batch)) > 0:
        status = Tableau(mdp, path, discount, ties).follow(rows, extra) if dense else None
        if status in (None, pivoting.MULTICHAIN):  # A tableau needs a single recurrent class.
            budget = most if dense else cheap
            status = pivoting.follow(mdp, path, factors, discount, budget, batch, work, extra)
        waiting = path.rises[0] > 0 and (path.rows[wanted] == mdp.first[wanted]).all()
        if len(wanted) < size and waiting:
            return pivoting.FINISHED
        if status in (pivoting.FINISHED, pivoting.NOT_INDEXABLE):
            return status
        if status in (pivoting.TIED_WITH_WAITING, pivoting.TIED_ACTIONS):
            ties = True
        elif status == el.NO_ROOM:
            factors = el.new_factors(size, 4 * len(factors.places))
        elif status == el.OVER_BUDGET:
            if dense or not fits_densely:
                raise TooLargeError(
                    f"the {size:,} states of {name} are too entangled for Whittle indices"
                )
            dense = True
    raise TooLargeError(f"rounding errors hide the Whittle indices of {name}")


def _is_steep(costs: Floats) -> bool:
    sizes = abs(costs[costs != 0])
    return bool(len(sizes) and sizes.max() > _STEEP * np.quantile(sizes, 0.01))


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
