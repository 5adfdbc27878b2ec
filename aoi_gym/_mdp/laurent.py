"""Pivoting by sparse elimination, which keeps each state's relative accuracy.

Each array has the four columns of `pivoting`: a cost, a number of transmissions, and the size of
each. Where the first two are subtracted, their sizes are added.
"""

from typing import Any

import numpy as np

from aoi_gym._compiled import bare_kernel, inlined, subroutine
from aoi_gym._mdp import elimination as el
from aoi_gym._mdp import pivoting
from aoi_gym._mdp.sparse import MDP
from aoi_gym._problem import Floats

_MINUS = (-1.0, -1.0, 1.0, 1.0)
Four = tuple[float, float, float, float]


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
    path: pivoting.Path,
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
                if not pivoting.is_zero(extra, row):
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
    path: pivoting.Path,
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
        status = pivoting.TIED_WITH_WAITING
        for term in range(pivoting.TERMS):
            for state in range(size):
                own = _own(mdp, state, path.rows[state])
                for c in range(4):
                    amounts[state, c] = _MINUS[c] * values[state, c] if term else own[c]
            _evaluate(f, classes, work)
            _fill(mdp, path, discount, classes, term, work, extra)
            before = status if term < pivoting.TERMS - 1 else pivoting.GOING
            status = pivoting.pivot(mdp, path, extra, before)
            if status < pivoting.TIED_WITH_WAITING:
                break
        if status != pivoting.GOING:
            return status
        top = int(el.place_of(path.last[0], f.head[0])) if path.rises[0] else size - 1
    return pivoting.GOING
