"""A policy's gains, relative values and stationary law, by sparse Gaussian elimination.

This is the state reduction of Grassmann, Taksar and Heyman (1985). States are removed from the
last to the first, and no probability is found by subtraction, so rare states with steep costs
keep their relative accuracy. A state that has nowhere left to go is the root of a recurrent
class, which is how multichain policies show. Periods do not matter.

Amounts have four columns: a cost, a number of transmissions, and the size of each. Where the first
two are subtracted their sizes are added, so a size bounds the terms summed and the rounding error.

The kernels are flat and Python calls each, since numba compiles a callee again in every caller.
"""

from typing import Any, NamedTuple

import numpy as np

from aoi_gym._checks import TooLargeError
from aoi_gym._compiled import Records, U, record, step_kernel
from aoi_gym._mdp.sparse import MDP
from aoi_gym._problem import Floats, Ints

COST, SENDS, COST_SIZE, SENDS_SIZE = range(4)
MINUS = np.array([-1.0, -1.0, 1.0, 1.0])
_MAX_FILL = 40_000_000
_CHUNK = 20_000_000  # Operations in one call, so that Ctrl-C gets through.
_TIE = 1e-12  # Relative to the terms that are compared.
_NEVER = 1e-250  # A smaller probability counts as 0, so that its inverse cannot overflow.
_RARE = 1e5  # A root that takes longer to recur costs the relative values too many digits.
_VAST, _ATTEMPTS = 1e50, 5  # A time that is still this long needs yet another root.

_NODE = record(
    place="u4",  # In the order of elimination, which runs from the last place to the first.
    visits="u4",  # Its first entry for the later places that it visits,
    exits="u4",  # its first for where it leaves to,
    end="u4",  # and the end of those.
    stay="f8",  # The mean number of visits to itself before leaving; 0 for a root.
    time="f8",  # The mean time until leaving, or for a root until it recurs.
    flow="f8",  # From the state that is being eliminated.
)
_ENTRY = record(state="u4", weight="f8")
_LISTS = record(order="u4", ahead="u4", behind="u4", roots="u4")  # Each is a list of states.


class Elimination:
    """The reduced chain of one policy after another.

    Args:
        mdp: Whose policies are reduced.
        budget: The operations that one reduction may take before it is refused.
        discount: It is taken as a restart, which shifts all values alike.

    Attributes:
        classes: The number of recurrent classes of the last policy.
        rare: The time to recur from which a root is replaced.
    """

    def __init__(self, mdp: MDP, budget: float, discount: float = 1.0) -> None:
        self.budget, self.classes, self.rare = budget, 0, max(_RARE, 100.0 * mdp.size)
        self._mdp, self._discount, self._last = mdp, discount, mdp.size - 1
        self._nodes, self._lists = np.zeros(mdp.size, _NODE), np.zeros(mdp.size, _LISTS)
        self._places, self._order = self._nodes["place"], self._lists["order"]
        self._places[:] = self._order[:] = np.arange(mdp.size)
        self._entries = np.empty(16 * mdp.size, _ENTRY)
        self.totals = np.empty((mdp.size, 4))

    @property
    def factors(self) -> tuple[Records, Records, Records]:
        return self._nodes, self._entries, self._lists

    def reduce(self, rows: Ints, changed: int | None = None) -> None:
        """Take up a policy. It may differ from the last only in the state `changed`."""
        top = self._last if changed is None else int(self._places[changed])
        for attempt in range(_ATTEMPTS):
            rarest, time = self._eliminate(rows, top)
            if attempt == _ATTEMPTS - 1 or time < (_VAST if attempt else self.rare):
                return
            # The likeliest state of its class becomes the first, and so the root.
            visits = self.occupancy(1.0 * (np.arange(len(rows)) == rarest))
            likeliest = self._order[self._last - visits[self._order[::-1]].argmax()]
            self._order[:], top = np.arange(len(rows)), self._last
            self._order[[0, likeliest]] = likeliest, 0
            self._places[:] = self._order

    def _eliminate(self, rows: Ints, top: int) -> tuple[int, float]:
        """Returns the root that takes longest to recur, and that time."""
        work, chain = 0, (self._mdp.offsets, self._mdp.targets, self._mdp.probabilities, rows)
        while True:
            top, spent, self.classes, rarest, time = eliminate(
                *chain, self._discount, *self.factors, top
            )
            work += spent
            if top < 0 and work <= self.budget:
                return rarest, time
            full = spent < _CHUNK
            if work > self.budget or (full and len(self._entries) >= _MAX_FILL):
                raise TooLargeError(f"its {len(rows):,} states are too entangled to solve exactly")
            if full:
                entries = np.empty(min(4 * len(self._entries), _MAX_FILL), _ENTRY)
                entries[: len(self._entries)] = self._entries
                self._entries = entries

    def occupancy(self, start: Floats) -> Floats:
        """The long-run share of time in each state, from this first law."""
        shares = start.copy()
        _spread(*self.factors, shares)
        return shares

    def values(self, amounts: Floats) -> tuple[Floats, Floats]:
        """The gains and relative values `[state, 4]` of what each state pays in a slot.

        One class has only one row of gains. With several, the values' mean in each is 0.
        """
        if self.classes == 1:
            return self._solve(amounts, False)
        gains = self._solve(amounts, True)[1]
        values = self._solve(amounts + MINUS * gains, False)[1]
        return gains, values + MINUS * self._solve(values, True)[1]

    def _solve(self, amounts: Floats, means: bool) -> tuple[Floats, Floats]:
        gain, values = np.zeros((1, 4)), np.empty(amounts.shape)
        solve(*self.factors, self.totals, self._last, self.classes, amounts, means, gain, values)
        return gain, values


@step_kernel
def eliminate(
    offsets: Ints,
    targets: Any,
    probabilities: Floats,
    rows: Ints,
    discount: float,
    nodes: Records,
    entries: Records,
    lists: Records,
    top: int,
) -> tuple[int, int, int, int, float]:
    """Eliminate the places from `top` down, until a chunk of work is done or the entries are full.

    Returns the next place, the work, the number of roots, the rarest of them and its time.
    """
    used, work = U(0 if top == len(nodes) - 1 else nodes[lists[top + 1].order].end), U(0)
    while top >= 0 and work < U(_CHUNK) and used + U(len(nodes)) <= U(len(entries)):
        state = lists[U(top)].order
        node, waiting, leaving = nodes[state], U(0), U(0)
        node.visits, time, weight = used, 1.0, discount
        if discount < 1 and top > 0:
            lists[0].behind, leaving = lists[0].order, U(1)
            nodes[lists[0].order].flow = 1 - discount
        row = U(rows[state])
        begin, end, own = U(offsets[row]), U(offsets[row + U(1)]), True
        # Follow its own outcomes, and then the exits of the later places that they lead to.
        while True:
            work += end - begin + waiting
            for k in range(begin, end):
                to = np.uint32(targets[k]) if own else entries[k].state
                flow = weight * (probabilities[k] if own else entries[k].weight)
                if to == state or flow < _NEVER:
                    continue
                if nodes[to].flow == 0:
                    if nodes[to].place > top and nodes[to].stay > 0:
                        lists[waiting].ahead = to
                        waiting += U(1)
                    else:
                        lists[leaving].behind = to
                        leaving += U(1)
                nodes[to].flow += flow
            if not waiting:
                break
            waiting -= U(1)
            to = lists[waiting].ahead
            for k in range(waiting):  # The latest place goes first.
                if nodes[lists[k].ahead].place > nodes[to].place:
                    to, lists[k].ahead = lists[k].ahead, to
            later = nodes[to]
            weight, later.flow = later.flow, 0.0
            entries[used].state, entries[used].weight = to, weight
            used += U(1)
            time += weight * later.time
            begin, end, own = U(later.exits), U(later.end), False
        node.exits, total = used, 0.0
        for k in range(leaving):
            total += nodes[lists[k].behind].flow
        node.stay = 1 / total if leaving else 0.0
        for k in range(leaving):
            to = lists[k].behind
            entries[used].state, entries[used].weight = to, nodes[to].flow * node.stay
            nodes[to].flow = 0.0
            used += U(1)
        node.end, node.time = used, min(time * node.stay if leaving else time, 1 / _NEVER)
        top -= 1
    classes, rarest, longest = 0, 0, 0.0
    for root in range(len(nodes)):
        if nodes[root].stay == 0:
            lists[classes].roots = root
            classes += 1
            if nodes[root].time > longest:
                rarest, longest = root, nodes[root].time
    return top, work, classes, rarest, longest


@step_kernel
def _spread(nodes: Records, entries: Records, lists: Records, mass: Floats) -> None:
    """Move a first law to the roots, and from there over their classes."""
    for place in range(len(nodes) - 1, -1, -1):
        state = lists[U(place)].order
        if nodes[state].stay > 0:
            for k in range(nodes[state].exits, nodes[state].end):
                mass[entries[k].state] += entries[k].weight * mass[state]
            mass[state] = 0.0
    for place in range(len(nodes)):
        state = lists[place].order
        node = nodes[state]
        # Only where a time has saturated could a share pass 1.
        mass[state] = min(mass[state] * (node.stay if node.stay > 0 else 1 / node.time), 1.0)
        for k in range(node.visits, node.exits):
            mass[entries[k].state] += entries[k].weight * mass[state]


@step_kernel
def solve(
    nodes: Records,
    entries: Records,
    lists: Records,
    totals: Floats,
    top: int,
    classes: int,
    amounts: Floats,
    means: bool,
    gain: Floats,
    out: Floats,
) -> None:
    """Each state's long-run mean amount, or else its relative value, which is 0 at the roots.

    Relative values need a single class, whose mean goes into `gain`, or amounts whose means are 0.
    `totals` are the sums of the amounts over the nodes' times. Beyond `top` they are as before.
    """
    for place in range(top, -1, -1):
        state = lists[U(place)].order
        node = nodes[state]
        a, b, c, d = amounts[state, 0], amounts[state, 1], amounts[state, 2], amounts[state, 3]
        for k in range(node.visits, node.exits):
            to, weight = entries[k].state, entries[k].weight
            a, b = a + weight * totals[to, 0], b + weight * totals[to, 1]
            c, d = c + weight * totals[to, 2], d + weight * totals[to, 3]
        stay = node.stay if node.stay > 0 else 1.0
        totals[state, 0], totals[state, 1] = a * stay, b * stay
        totals[state, 2], totals[state, 3] = c * stay, d * stay
    for k in range(classes):
        root = lists[k].roots
        for column in range(4):
            mean = totals[root, column] / nodes[root].time
            out[root, column] = mean if means else 0.0
            gain[0, column] = mean if classes == 1 else 0.0
    for place in range(len(nodes)):
        state = lists[place].order
        node = nodes[state]
        if node.stay == 0:
            continue
        a = b = c = d = 0.0
        if not means:
            a, b = (
                totals[state, 0] - gain[0, 0] * node.time,
                totals[state, 1] - gain[0, 1] * node.time,
            )
            c, d = (
                totals[state, 2] + gain[0, 2] * node.time,
                totals[state, 3] + gain[0, 3] * node.time,
            )
        for k in range(node.exits, node.end):
            to, weight = entries[k].state, entries[k].weight
            a, b = a + weight * out[to, 0], b + weight * out[to, 1]
            c, d = c + weight * out[to, 2], d + weight * out[to, 3]
        out[state, 0], out[state, 1], out[state, 2], out[state, 3] = a, b, c, d


class Exact(NamedTuple):
    """An optimal policy, with what it gives in each state."""

    rows: Ints
    gains: Floats
    bias: Floats
    occupancy: Floats  # The long-run share of time, from the start.


def policy_iteration(mdp: MDP, rows: Ints | None, budget: float) -> Exact:
    """Howard's method in its multichain form (Puterman, 9.2), from the policy `rows`."""
    chain, amounts = Elimination(mdp, budget), np.zeros((mdp.size, 4))
    rows = mdp.first[1:] - 1 if rows is None else rows.copy()
    for done in range(1_000 + mdp.size):
        # Rounding could make two equal policies alternate, so ties widen as time passes.
        tie = _TIE * 10.0 ** min(done // 50, 5)
        chain.reduce(rows)
        amounts[:, COST] = mdp.costs[rows]
        gains, bias = chain.values(amounts)
        costs = mdp.costs
        if chain.classes > 1:  # A lower gain comes first, and a higher one is never taken.
            if _improve(mdp._replace(costs=np.zeros(len(costs))), gains, tie, rows):
                continue
            after, sizes = (mdp.matrix() @ own for own in (gains[:, COST], abs(gains[:, COST])))
            held = rows[mdp.row_states()]
            costs = np.where(after > after[held] + tie * (sizes + sizes[held]), np.inf, costs)
        if not _improve(mdp._replace(costs=costs), bias, tie, rows):
            gains = gains[:, COST] + np.zeros(mdp.size)
            return Exact(rows, gains, bias[:, COST], chain.occupancy(mdp.start))
    raise TooLargeError(f"policy iteration did not settle in {done:,} steps")


@step_kernel
def _improve(mdp: MDP, values: Floats, tie: float, rows: Ints) -> bool:
    """Give each state its best row, if that clearly beats its own. Returns whether any does."""
    changed = False
    for state in range(len(rows)):
        held, best, choice, own = rows[state], np.inf, U(0), 0.0
        for row in range(U(mdp.first[state]), U(mdp.first[state + 1])):
            total, size = mdp.costs[row], abs(mdp.costs[row])
            for k in range(U(mdp.offsets[row]), U(mdp.offsets[row + U(1)])):
                term = mdp.probabilities[k] * values[np.uint32(mdp.targets[k]), COST]
                total, size = total + term, size + abs(term)
            if row == held:
                own = total - tie * size
            elif total + tie * size < best:
                best, choice = total + tie * size, row
        if best < own:
            rows[state], changed = choice, True
    return changed
