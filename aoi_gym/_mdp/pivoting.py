"""The optimal policy of one client, followed as the charge for acting rises.

Under a fixed policy, what another action would add to the cost is linear in the charge:
`extra[row, MORE] + charge * extra[row, SLOPE]`. The policy is optimal until the first of these
reaches 0, and then that one row enters it. This is the parametric simplex method.

As the discount tends to 1, that extra cost is a Laurent series in the interest rate (Puterman,
8.2 and 10.3). Its terms compare the gains, then the relative values, and then how early the costs
fall. A row is judged by its first term that is not 0 at every charge. So the policy is Blackwell
optimal between pivots, and the indices are the limits of the discounted ones.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._compiled import bare_kernel, inlined, subroutine
from aoi_gym._mdp import elimination as el
from aoi_gym._mdp.sparse import MDP
from aoi_gym._problem import Floats, Ints

# The columns of `extra`. A size bounds the terms that were summed, and so the rounding error.
MORE, SLOPE, MORE_SIZE, SLOPE_SIZE = range(4)
# A tie is between waiting and acting, or else only between two ways of acting.
GOING, FINISHED, NOT_INDEXABLE, MULTICHAIN, TIED_WITH_WAITING, TIED_ACTIONS = range(6)
TERMS = 8  # Of the series, from the relative values on. Rows that agree in all of them are equal.
_ROUNDING = 1e-13  # Relative to a size.
_CLEARLY = 1e3  # So many times the rounding error is no accident.
_MINUS = (-1.0, -1.0, 1.0, 1.0)
Four = tuple[float, float, float, float]


class Path(NamedTuple):
    """How far the charge has risen, and what each state has done on the way."""

    rows: Ints  # The policy. A state's first row is waiting.
    since: Ints  # How often the charge had risen when each state took its row.
    indices: Floats  # The charge up to which it acted.
    acted: Ints  # The row with which it last did so.
    waited: Ints  # Whether it has waited over some range of charges.
    tied: NDArray[np.bool_]  # For each row, whether it needs the series' next term.
    charge: Floats  # The charge, and its rounding error.
    rises: Ints  # One entry: how often the charge has risen by clearly more than that.
    last: Ints  # One entry: the state that changed last, or that acts again after waiting.


def new_path(mdp: MDP) -> Path:
    """A path at a charge of −∞, where each state takes its last action."""
    return Path(
        rows=mdp.first[1:] - 1,
        since=np.zeros(mdp.size, np.int64),
        indices=np.full(mdp.size, -np.inf),
        acted=mdp.first[:-1].copy(),
        waited=np.zeros(mdp.size, np.int64),
        tied=np.zeros(len(mdp.costs), bool),
        charge=np.array([-np.inf, 0]),
        rises=np.zeros(1, np.int64),
        last=np.zeros(1, np.int64),
    )


@inlined
def is_flat(extra: Floats, row: int) -> bool:
    return abs(extra[row, SLOPE]) <= _ROUNDING * extra[row, SLOPE_SIZE]


@inlined
def is_zero(extra: Floats, row: int) -> bool:
    """Whether a row's term is 0 at every charge."""
    small = abs(extra[row, MORE]) <= _CLEARLY * _ROUNDING * extra[row, MORE_SIZE]
    return is_flat(extra, row) and small


@inlined
def _error(extra: Floats, row: int, charge: float) -> float:
    return _ROUNDING * (extra[row, MORE_SIZE] + abs(charge) * extra[row, SLOPE_SIZE])


@inlined
def _entry(extra: Floats, row: int, charge: float) -> float:
    """The charge at which a row enters: −∞ if it is better already, and ∞ if it never will be."""
    more, slope = extra[row, MORE], extra[row, SLOPE]
    if is_flat(extra, row):
        return -np.inf if more < 0 else np.inf
    if slope < 0:
        return more / -slope
    if charge == -np.inf or more + charge * slope < -_CLEARLY * _error(extra, row, charge):
        return -np.inf
    return np.inf


@inlined
def _leave(mdp: MDP, path: Path, state: int) -> bool:
    """Note that a state gives up its row. Returns whether that is in keeping with an index."""
    row, lasted = path.rows[state], path.since[state] < path.rises[0]
    path.since[state], path.last[0] = path.rises[0], state
    if row == mdp.first[state]:
        path.waited[state] |= lasted
    elif not path.waited[state]:
        path.indices[state] = path.charge[0]
        if lasted:
            path.acted[state] = row
    elif lasted:
        return False
    return True


@inlined
def _improve_all(mdp: MDP, path: Path, extra: Floats) -> None:
    """A step of policy iteration at a charge of −∞, where the path has yet to begin."""
    for state in range(len(path.rows)):
        held, best = path.rows[state], (np.inf, np.inf)
        for row in range(mdp.first[state], mdp.first[state + 1]):
            if row != held and not path.tied[row] and _entry(extra, row, -np.inf) == -np.inf:
                rank = (0.0 if is_flat(extra, row) else -extra[row, SLOPE], extra[row, MORE])
                if rank < best:
                    path.rows[state], best = row, rank


@bare_kernel
def pivot(mdp: MDP, path: Path, extra: Floats, before: int) -> int:
    """Raise the charge until a row enters, or ask for the next term of the rows in `path.tied`.

    `before` is what the term before returned, or TIED_WITH_WAITING for the first, or GOING if no
    term follows. Ties between two ways of acting need only one term more than those with waiting.
    At a charge of −∞ many states may change at once.
    """
    charge, ties = path.charge[0], GOING
    first, chosen, entering = np.inf, 0, 0
    for state in range(len(path.rows)):
        held, wait = np.uint64(path.rows[state]), np.uint64(mdp.first[state])
        for row in range(wait, np.uint64(mdp.first[state + 1])):
            path.tied[row] = row != held and is_zero(extra, row)
            if path.tied[row]:
                if row == wait or held == wait:
                    ties = TIED_WITH_WAITING
                elif ties == GOING and before == TIED_WITH_WAITING:
                    ties = TIED_ACTIONS
            elif row != held:
                entry = _entry(extra, row, charge)
                if entry < first:
                    first, chosen = entry, state
                    entering = np.int64(row)  # type: ignore[assignment]
    if ties != GOING and before != GOING:
        return ties
    if first == np.inf:
        path.charge[0], path.rises[0] = np.inf, path.rises[0] + 1
        for state in range(len(path.rows)):
            if not _leave(mdp, path, state):
                return NOT_INDEXABLE
        return FINISHED
    if first > charge:
        error = _error(extra, entering, first) / -extra[entering, SLOPE]
        path.rises[0] += first - charge > _CLEARLY * (error + path.charge[1])
        path.charge[0], path.charge[1] = first, error
    elif charge == -np.inf:
        _improve_all(mdp, path, extra)
        return GOING
    if not _leave(mdp, path, chosen):
        return NOT_INDEXABLE
    path.rows[chosen] = entering
    return GOING


@inlined
def _sums(weights: Floats, places: Any, begin: int, end: int, amounts: Floats) -> Four:
    a = b = c = d = 0.0
    for k in range(np.uint64(begin), np.uint64(end)):
        weight, place = weights[k], np.uint32(places[k])
        a, b = a + weight * amounts[place, 0], b + weight * amounts[place, 1]
        c, d = c + weight * amounts[place, 2], d + weight * amounts[place, 3]
    return a, b, c, d


@subroutine
def _accumulate(f: el.Factors, amounts: Floats, totals: Floats) -> None:
    """As `elimination.accumulate`, from `amounts` into `totals`."""
    for i in range(len(amounts) - 1, -1, -1):
        later = _sums(f.weights, f.places, f.ends[2 * i + 2], f.ends[2 * i + 1], totals)
        visits = f.stays[i] if f.stays[i] > 0 else 1.0
        for c in range(4):
            totals[i, c] = (amounts[i, c] + later[c]) * visits


@subroutine
def _substitute(f: el.Factors, values: Floats, gain: Four) -> None:
    """Turn totals into relative values under one gain. They are 0 at the roots."""
    for i in range(len(values)):
        if f.stays[i] == 0:
            values[i, 0] = values[i, 1] = values[i, 2] = values[i, 3] = 0.0
    for i in range(len(values)):
        after = _sums(f.weights, f.places, f.ends[2 * i + 1], f.ends[2 * i], values)
        for c in range(4):
            own = values[i, c] + _MINUS[c] * gain[c] * f.times[i]
            values[i, c] = own + after[c] if f.stays[i] > 0 else 0.0


@subroutine
def _subtract_means(f: el.Factors, amounts: Floats, means: Floats) -> None:
    """Find the long-run mean amount from each place, and take it from that place's amount."""
    _accumulate(f, amounts, means)
    for i in range(len(amounts)):
        if f.stays[i] == 0:
            for c in range(4):
                means[i, c] /= f.times[i]
    for i in range(len(amounts)):
        after = _sums(f.weights, f.places, f.ends[2 * i + 1], f.ends[2 * i], means)
        for c in range(4):
            means[i, c] = after[c] if f.stays[i] > 0 else means[i, c]
            amounts[i, c] += _MINUS[c] * means[i, c]


@inlined
def _swap_head(f: el.Factors, array: Floats) -> None:
    for c in range(4):
        el.swap_head(f, array[:, c])


@subroutine
def _evaluate(f: el.Factors, classes: int, work: Floats) -> None:
    """The gains and the relative values of the amounts that the states pay in a slot."""
    amounts, gains, values, spare = work[0], work[1], work[2], work[3]
    _swap_head(f, amounts)
    if classes == 1:  # Then all states have the first one's gain, and a shift changes nothing.
        _accumulate(f, amounts, values)
        root = 0
        while f.stays[root] > 0:
            root += 1
        for c in range(4):
            gains[0, c] = values[root, c] / f.times[root]
        _substitute(f, values, (gains[0, 0], gains[0, 1], gains[0, 2], gains[0, 3]))
    else:
        for i in range(len(amounts)):
            for c in range(4):
                spare[i, c] = amounts[i, c]
        _subtract_means(f, spare, gains)
        _accumulate(f, spare, values)
        _substitute(f, values, (0.0, 0.0, 0.0, 0.0))
        _subtract_means(f, values, spare)
        _swap_head(f, gains)
    _swap_head(f, amounts)
    _swap_head(f, values)


@inlined
def _own(mdp: MDP, state: int, row: int) -> Four:
    sends = 1.0 * (row != mdp.first[state])
    return mdp.costs[row], sends, abs(mdp.costs[row]), sends


@subroutine
def _fill(
    mdp: MDP,
    path: Path,
    discount: float,
    classes: int,
    term: int,
    work: Floats,
    extra: Any,
) -> None:
    """Give each row that needs it this term of its series, or that of the gains if it has one."""
    amounts, gains, values = work[0], work[1], work[2]
    for state in range(np.uint64(len(amounts))):
        gain = state if classes > 1 else np.uint64(0)
        for row in range(np.uint64(mdp.first[state]), np.uint64(mdp.first[state + np.uint64(1)])):
            if row == path.rows[state] or (term and not path.tied[row]):
                continue
            begin, end = mdp.offsets[row], mdp.offsets[row + np.uint64(1)]
            if classes > 1 and not term:
                after = _sums(mdp.probabilities, mdp.targets, begin, end, gains)
                for c in range(4):
                    extra[row, c] = after[c] + _MINUS[c] * gains[state, c]
                if not is_zero(extra, row):
                    continue
            own = _own(mdp, state, row)
            after = _sums(mdp.probabilities, mdp.targets, begin, end, values)
            for c in range(4):
                paid = amounts[state, c] if term else own[c]
                held = values[state, c] + gains[gain, c]
                extra[row, c] = paid + discount * after[c] + _MINUS[c] * held


@bare_kernel
def follow(
    mdp: MDP,
    path: Path,
    f: el.Factors,
    discount: float,
    budget: float,
    pivots: int,
    work: Floats,
    extra: Floats,
) -> int:
    """Make up to `pivots` pivots. Returns a status, or a failure of elimination.

    `work` holds four arrays of states: their amounts, gains and values, and a spare one.
    """
    amounts, values, size = work[0], work[2], len(path.rows)
    top = size - 1
    for _ in range(pivots):
        classes = el.factorize(mdp, path.rows, discount, f, top, budget)
        if classes < 0:
            return classes
        status = TIED_WITH_WAITING
        for term in range(TERMS):
            for state in range(size):
                own = _own(mdp, state, path.rows[state])
                for c in range(4):
                    amounts[state, c] = _MINUS[c] * values[state, c] if term else own[c]
            _evaluate(f, classes, work)
            _fill(mdp, path, discount, classes, term, work, extra)
            before = status if term < TERMS - 1 else GOING
            status = pivot(mdp, path, extra, before)
            if status < TIED_WITH_WAITING:
                break
        if status != GOING:
            return status
        top = int(el.place_of(path.last[0], f.head[0])) if path.rises[0] else size - 1
    return GOING
