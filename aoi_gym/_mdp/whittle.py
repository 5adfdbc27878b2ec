"""Whittle indices, and whether a client has them.

The terms that pivoting needs come from sparse elimination, which keeps each state's relative
accuracy, or from a dense tableau where the chain is too entangled for that.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from aoi_gym._checks import TooLargeError
from aoi_gym._compiled import Records, U, record, step_kernel
from aoi_gym._mdp.elimination import MINUS, Elimination, eliminate, solve
from aoi_gym._mdp.pivoting import TERMS, ActsAgainError, Path, first_to_enter
from aoi_gym._mdp.sparse import MDP, client_mdp
from aoi_gym._problem import Floats, Ints
from aoi_gym._progress import interruptible, waiting
from aoi_gym.models._table import Table

MAX_STATES = 50_000  # The time grows with their square.
_MAX_WORK = 1e11  # Operations of elimination, over all pivots.
_MAX_DENSE = 25_000_000  # Entries of a tableau.
_STEEP = 1e7  # Over a wider range of costs, a tableau would lose the cheap states' digits.
_BLOCK = 48  # Updates of a tableau that are applied together.
_GROWTH = 1e3  # Of rounding errors over those updates, relative to the largest amount.
_HIDDEN = "rounding errors hide them"
_BATCH = 32  # Pivots between looks at how far the path has come.
_SMALL = (
    128  # States, up to which a loop of pivots is not worth the second that it takes to compile.
)
_PIVOT = record(state="i8", left="i8", charge="f8", error="f8")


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
    path = Path(mdp)
    try:
        _follow(mdp, path, float(discount or 1), rank[table.ages <= oldest])
    except ActsAgainError as error:
        state, charge = table.states[np.argmax(rank == error.state)], path.indices[error.state]
        raise NotIndexableError(
            f"{table.name} is not indexable: in {state}, waiting is best at charges just above "
            f"{charge:.6g}, but not at all higher ones"
        ) from None
    except TooLargeError as error:
        raise TooLargeError(
            f"the Whittle indices of {table.name} cannot be found: {error}"
        ) from None
    indices = np.array(path.indices)[rank] + 0.0
    actions = cells[path.acted][rank] % len(table.actions)
    return Indices(indices, np.where(indices > -np.inf, actions, 0))


def _follow(mdp: MDP, path: Path, discount: float, wanted: Ints) -> None:
    """Raise the charge to ∞, or if only some states are wanted, until they all wait."""
    size, rows = mdp.size, len(mdp.costs)
    source: _Sparse | _Tableau
    source = _Sparse(mdp, path, discount)
    may_be_dense = size < rows and size * max(size, rows - size) <= _MAX_DENSE
    if may_be_dense and not _is_steep(mdp.costs):
        source.chain.budget = 2e4 + 100.0 * size
    with waiting("Finding Whittle indices") as report:
        for _ in range(20 * rows // _BATCH + 50):  # More pivots would be running in a circle.
            try:
                source.advance()
            except TooLargeError:
                if isinstance(source, _Tableau) or not may_be_dense:
                    raise
                source = _Tableau(mdp, path, discount)
            if path.charge == np.inf:
                return
            if path.charge > -np.inf:
                idle = path.rows[wanted] == path.waits[wanted]
                if len(wanted) < size and idle.all():
                    return
                report(idle.mean())
    raise TooLargeError(_HIDDEN)


def _is_steep(costs: Floats) -> bool:
    sizes = np.sort(abs(costs[costs != 0]))
    return bool(len(sizes) and sizes[-1] > _STEEP * sizes[len(sizes) // 100])


class _Sparse:
    """The terms of each row's series, by elimination."""

    def __init__(self, mdp: MDP, path: Path, discount: float) -> None:
        self.chain = Elimination(mdp, _MAX_WORK / mdp.size, discount)
        self._moves = mdp.offsets, mdp.targets, mdp.probabilities
        self._path, self._discount = path, discount
        self._held = np.zeros(0)  # The amounts of the policy that was reduced last.
        self._was_plain = False  # Whether it had one class, and no ties.

    def advance(self) -> None:
        """Make a batch of pivots, or as many as are left."""
        path, left = self._path, _BATCH
        while left > 0 and path.charge < np.inf:
            path.pivot(self.terms())
            left -= 1
            if len(path.rows) > _SMALL and self._was_plain and -np.inf < path.charge < np.inf:
                left -= self._plain_pivots()

    def _plain_pivots(self) -> int:
        path, chain, made = self._path, self.chain, np.zeros(_BATCH, _PIVOT)
        assert path.moved is not None
        count = _plain_pivots(
            self._moves,
            (*chain.factors, chain.totals, chain.budget, chain.rare),
            (path.rows, path.states, path.waits, path.amounts, path.extra, path.tied, path.entries),
            self._discount,
            (self._held, np.zeros((1, 4)), np.empty(self._held.shape)),
            path.moved[0],
            path.charge,
            made,
        )
        for pivot in made[:count].tolist():
            path.note(*pivot)
        return count

    def terms(self, follows: bool = True) -> Iterator[int]:
        """`follows` says that the policy before this one was seen here too."""
        path, chain = self._path, self.chain
        if follows and path.moved:
            state = path.moved[0]
            chain.reduce(path.rows, state)
            self._held[state] = path.amounts[path.rows[state]]
        else:
            chain.reduce(path.rows)
            self._held = path.amounts[path.rows]
        amounts, (gains, values) = path.amounts, chain.values(self._held)
        if chain.classes > 1:
            self._fill(0 * amounts, 0 * gains, gains)
            self._was_plain = False
            yield -1
        for order in range(TERMS):
            if order:
                amounts = (MINUS * values)[path.states]
                gains, values = chain.values(MINUS * values)
            self._fill(amounts, gains, values)
            self._was_plain = chain.classes == 1 and not order
            yield order

    def _fill(self, amounts: Floats, gains: Floats, values: Floats) -> None:
        path = self._path
        wanted = path.rows, path.states, path.tied
        _fill(*self._moves, *wanted, self._discount, amounts, gains, values, path.extra)


@step_kernel
def _fill(
    offsets: Ints,
    targets: Any,
    probabilities: Floats,
    rows: Ints,
    states: Ints,
    tied: Any,
    discount: float,
    amounts: Floats,
    gains: Floats,
    values: Floats,
    extra: Floats,
) -> None:
    """Each tied row's amounts and the mean of the values after it, less its state's own."""
    for row in range(len(states)):
        state = U(states[row])
        if row == rows[state] or not tied[row]:
            continue
        gain = min(state, U(len(gains) - 1))
        a = amounts[row, 0] - (values[state, 0] + gains[gain, 0])
        b = amounts[row, 1] - (values[state, 1] + gains[gain, 1])
        c = amounts[row, 2] + (values[state, 2] + gains[gain, 2])
        d = amounts[row, 3] + (values[state, 3] + gains[gain, 3])
        for k in range(U(offsets[row]), U(offsets[row + 1])):
            to, weight = np.uint32(targets[k]), discount * probabilities[k]
            a, b = a + weight * values[to, 0], b + weight * values[to, 1]
            c, d = c + weight * values[to, 2], d + weight * values[to, 3]
        extra[row, 0], extra[row, 1], extra[row, 2], extra[row, 3] = a, b, c, d


@step_kernel
def _plain_pivots(
    moves: Any,
    chain: Any,
    path: Any,
    discount: float,
    own: Any,
    state: int,
    charge: float,
    made: Records,
) -> int:
    """The same steps in one call, for as long as policies have one class and no ties.

    `state` is the one that changed last. Returns how many pivots it has put into `made`.
    """
    offsets, targets, probabilities = moves
    nodes, links, lists, totals, budget, rare = chain
    rows, states, waits, amounts, extra, tied, entries = path
    held, gain, values = own
    for count in range(len(made)):
        top: Any = np.int64(nodes[state].place)
        rest, work, classes, _, time = eliminate(
            offsets, targets, probabilities, rows, discount, nodes, links, lists, top
        )
        if rest >= 0 or work > budget or classes > 1 or time >= rare:
            return count
        for column in range(4):
            held[state, column] = amounts[rows[state], column]
        solve(nodes, links, lists, totals, top, classes, held, classes > 1, gain, values)
        for row in range(len(tied)):
            tied[row] = True
        _fill(
            offsets,
            targets,
            probabilities,
            rows,
            states,
            tied,
            discount,
            amounts,
            gain,
            values,
            extra,
        )
        row, entry, error, _, any_tie = first_to_enter(
            rows, states, waits, extra, charge, tied, entries
        )
        if any_tie or entry == np.inf:
            return count
        state, charge, pivot = states[row], max(charge, entry), made[count]
        pivot.state, pivot.left, pivot.charge, pivot.error = state, rows[state], entry, error
        rows[state] = row
    return len(made)


class _Tableau:
    """How a unit of cost in each state changes the extra cost of each row outside the policy.

    Each pivot is a rank-one update, as in Gast, Gaujal and Khun (arXiv:2203.05207). Ties need the
    relative values too, and from the first tie those follow as one more row for each state. A
    tableau needs a single recurrent class, so other policies are left to elimination.
    """

    def __init__(self, mdp: MDP, path: Path, discount: float) -> None:
        self._mdp, self._path, self._discount = mdp, path, discount
        self._sparse = _Sparse(mdp, path, discount)
        self._has_values = self._is_valid = False

    def advance(self) -> None:
        """Make a batch of pivots, or as many as are left."""
        for _ in range(_BATCH):
            if self._path.charge < np.inf:
                self._path.pivot(self.terms())

    def terms(self) -> Iterator[int]:
        path, multichain = self._path, self._sparse.chain.classes > 1
        self._is_valid = self._is_valid and path.moved is not None and self._update(*path.moved)
        if not self._is_valid and (multichain or not self._build()):
            yield from self._sparse.terms(follows=multichain)
            return
        count, sizes = len(self._others), self._sizes
        path.extra[self._others, :2], path.extra[:, 2:] = self._extra[:count], sizes
        yield 0
        if not self._has_values:
            self._has_values = True
            if not self._build():
                raise TooLargeError(_HIDDEN)
        values = self._extra[count:]
        for order in range(1, TERMS):
            if order > 1:
                values = -self._effect(slice(count, None), values)
            slots = np.flatnonzero(path.tied[self._others])
            sizes = np.maximum(sizes, _GROWTH * abs(values).max(axis=0))
            path.extra[self._others[slots], :2] = -self._effect(slots, values)
            path.extra[self._others[slots], 2:] = sizes
            yield order

    def _build(self) -> bool:
        """Start afresh from the path's policy. Returns whether that has a single class."""
        mdp, path = self._mdp, self._path
        self._others = others = np.setdiff1d(np.arange(len(mdp.costs)), path.rows)
        self._states = path.states[others]
        moves = self._discount * mdp.matrix()
        own = moves[path.rows].toarray()
        changes = moves[others].toarray() - own[self._states]
        if self._has_values:
            changes = np.vstack([changes, np.eye(mdp.size)])
        equations = np.eye(mdp.size) - own
        equations[:, 0], changes[:, 0] = 1, 0  # State 0 has value 0, and its unknown is the gain.
        effects = interruptible("Solving a dense chain", lambda: _divided(changes, equations))
        self._is_valid = effects is not None
        if effects is not None:
            self._effects = effects
            amounts = path.amounts[:, :2]
            held = amounts[path.rows]
            self._extra = self._effects @ held
            self._extra[: len(others)] += amounts[others] - held[self._states]
            self._sizes = _GROWTH * abs(np.vstack([amounts, self._extra])).max(axis=0)
            # The updates that are yet to be applied to the effects.
            self._columns, self._rows = (
                np.empty((_BLOCK, len(changes))),
                np.empty((_BLOCK, mdp.size)),
            )
            self._pending = 0
        return self._is_valid

    def _update(self, state: int, left: int) -> bool:
        """Follow one pivot. Returns whether that could be done accurately."""
        columns, rows, k = self._columns, self._rows, self._pending
        slot = (self._others == self._path.rows[state]).argmax()
        column = self._effects[:, state] + rows[:k, state] @ columns[:k]
        divisor = 1 - column[slot]
        if not 1e-3 < divisor < 1e3:
            return False
        column[: len(self._others)][self._states == state] -= 1
        columns[k] = column / divisor
        columns[k, slot] = -1 - 1 / divisor  # The row that left takes the slot.
        rows[k] = self._effects[slot] + columns[:k, slot] @ rows[:k]
        self._extra += columns[k][:, None] * self._extra[slot]
        self._others[slot], self._pending = left, (k + 1) % _BLOCK
        if not self._pending:
            self._effects += columns.T @ rows
        return True

    def _effect(self, slots: Ints | slice, amounts: Floats) -> Floats:
        pending = self._columns[: self._pending, slots].T @ (self._rows[: self._pending] @ amounts)
        return self._effects[slots] @ amounts + pending


def _divided(matrix: Floats, divisor: Floats) -> Floats | None:
    """`matrix` times the inverse of `divisor`, or None if that has none. Both are overwritten."""
    factors, order, _ = lapack.dgetrf(divisor.T, overwrite_a=True)
    if abs(factors.diagonal()).min() < 1e-11:
        return None
    return lapack.dgetrs(factors, order, matrix.T, overwrite_b=True)[0].T
