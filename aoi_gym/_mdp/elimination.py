"""A policy's gains, relative values and stationary law, by sparse Gaussian elimination.

This is the state reduction of Grassmann, Taksar and Heyman (1985). States are removed from the
last to the first, and no probability is found by subtraction, so rare states with steep costs
keep their relative accuracy. A state that has nowhere left to go is the root of a recurrent
class, which is how multichain policies show. Periods do not matter.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._checks import TooLargeError
from aoi_gym._compiled import Whole, bare_kernel, inlined, subroutine
from aoi_gym._mdp.sparse import MDP
from aoi_gym._problem import Floats, Ints

NO_ROOM, OVER_BUDGET = -1, -2
_NEVER = 1e-250  # A smaller probability counts as 0, so that its inverse cannot overflow.
_RARE = 1e5  # A root that takes longer to recur costs the relative values too many digits.
_VAST, _ATTEMPTS = 1e50, 5  # A time that is still this long needs yet another root.
MAX_FILL = 40_000_000
_TIE = 1e-12  # Relative to the terms that are compared.


class Factors(NamedTuple):
    """A reduced chain. Its states are in their MDP's order, but that one may be moved first."""

    head: Ints  # One entry: the state that changes places with state 0.
    # Place i has entries from `ends[2i + 2]` to `ends[2i + 1]` for the later places that it
    # visits, and from there to `ends[2i]` for where it leaves to.
    ends: Ints
    places: NDArray[np.int32]
    weights: Floats
    stays: Floats  # The mean number of visits before leaving; 0 for a root.
    times: Floats  # The mean time until leaving, or for a root until it recurs.
    scratch: Floats
    ahead: NDArray[np.int32]
    behind: NDArray[np.int32]


def new_factors(size: int, room: int) -> Factors:
    """Space for a chain whose reduction has at most `room` entries."""
    return Factors(
        head=np.zeros(1, np.int64),
        ends=np.zeros(2 * size + 1, np.int64),
        places=np.empty(room, np.int32),
        weights=np.empty(room),
        stays=np.zeros(size),
        times=np.zeros(size),
        scratch=np.zeros(size),
        ahead=np.empty(size, np.int32),
        behind=np.empty(size, np.int32),
    )


@inlined
def place_of(state: Whole, head: Whole) -> Whole:
    """The place of a state, and equally the state in a place."""
    return 0 if state == head else (head if state == 0 else state)


@subroutine
def _reduce(mdp: MDP, rows: Ints, discount: float, f: Factors, top: int, budget: float) -> int:
    """Eliminate the places from `top` down; later ones are as before. Returns 0 or a failure."""
    head, flow, ahead, behind = f.head[0], f.scratch, f.ahead, f.behind
    used, work = f.ends[2 * top + 2], 0
    for i in range(top, -1, -1):
        row = rows[place_of(i, head)]
        waiting = leaving = 0
        time, weight = 1.0, discount
        if discount < 1 and i > 0:  # Discounting is a restart, which shifts all values alike.
            flow[0], behind[0], leaving = 1 - discount, 0, 1
        k, end, own = mdp.offsets[row], mdp.offsets[row + 1], True
        if used + len(rows) > len(f.places):
            return NO_ROOM
        while True:
            work += end - k + waiting
            for entry in range(k, end):
                if own:
                    j, p = place_of(mdp.targets[entry], head), weight * mdp.probabilities[entry]
                else:
                    j, p = f.places[entry], weight * f.weights[entry]
                if j == i or p < _NEVER:
                    continue
                if flow[j] == 0:
                    if j > i and f.stays[j] > 0:
                        ahead[waiting] = j
                        waiting += 1
                    else:
                        behind[leaving] = j
                        leaving += 1
                flow[j] += p
            if not waiting:
                break
            last = 0
            for entry in range(1, waiting):
                if ahead[entry] > ahead[last]:
                    last = entry
            j, waiting = ahead[last], waiting - 1
            ahead[last], weight, flow[j] = ahead[waiting], flow[j], 0.0
            f.places[used], f.weights[used] = j, weight
            used += 1
            time += weight * f.times[j]
            k, end, own = f.ends[2 * j + 1], f.ends[2 * j], False
        f.ends[2 * i + 1] = used
        total = 0.0
        for entry in range(leaving):
            total += flow[behind[entry]]
        stay = 1 / total if leaving else 0.0
        for entry in range(leaving):
            j = behind[entry]
            f.places[used], f.weights[used], flow[j] = j, flow[j] * stay, 0.0
            used += 1
        f.ends[2 * i], f.stays[i], f.times[i] = used, stay, time * stay if leaving else time
        if work > budget:
            return OVER_BUDGET
    return 0


@subroutine
def factorize(mdp: MDP, rows: Ints, discount: float, f: Factors, top: int, budget: float) -> int:
    """Reduce a policy's chain, of which only the places up to `top` have changed.

    Returns the number of recurrent classes, or a failure. It may change the head.
    """
    size = len(rows)
    for attempt in range(_ATTEMPTS):
        status = _reduce(mdp, rows, discount, f, top, budget)
        if status < 0:
            return status
        classes = rarest = 0
        for i in range(size):
            if f.stays[i] == 0:
                rarest = i if not classes or f.times[i] > f.times[rarest] else rarest
                classes += 1
        rare = not f.times[rarest] < (_VAST if attempt else max(_RARE, 100.0 * size))
        if attempt == _ATTEMPTS - 1 or not rare:
            break
        f.head[0], top = place_of(_likeliest(f, rarest), f.head[0]), size - 1
    return classes


@subroutine
def _likeliest(f: Factors, root: int) -> int:
    """The place that is visited most in a root's class. Visits saturate, so as not to overflow."""
    visits, likeliest = f.scratch, root
    visits[root] = 1.0
    for i in range(root, len(visits)):
        visits[i] = min(visits[i] * (f.stays[i] if f.stays[i] > 0 else 1.0), _VAST)
        likeliest = i if visits[i] >= visits[likeliest] else likeliest
        for entry in range(f.ends[2 * i + 2], f.ends[2 * i + 1]):
            visits[f.places[entry]] += f.weights[entry] * visits[i]
    visits[:] = 0.0
    return likeliest


@subroutine
def accumulate(f: Factors, amounts: Floats, top: int) -> None:
    """Turn each place's amount a slot, up to `top`, into its mean sum over `f.times`."""
    for i in range(top, -1, -1):
        total = amounts[i]
        for entry in range(f.ends[2 * i + 2], f.ends[2 * i + 1]):
            total += f.weights[entry] * amounts[f.places[entry]]
        amounts[i] = total * f.stays[i] if f.stays[i] > 0 else total


@subroutine
def substitute(f: Factors, values: Floats) -> None:
    """Add to each place's value the mean value of where it leaves to."""
    for i in range(len(values)):
        total = values[i]
        for entry in range(f.ends[2 * i + 1], f.ends[2 * i]):
            total += f.weights[entry] * values[f.places[entry]]
        values[i] = total


@subroutine
def spread(f: Factors, mass: Floats) -> None:
    """Turn a first distribution over places into the long-run share of time in each."""
    for i in range(len(mass) - 1, -1, -1):
        if f.stays[i] > 0:
            for entry in range(f.ends[2 * i + 1], f.ends[2 * i]):
                mass[f.places[entry]] += f.weights[entry] * mass[i]
            mass[i] = 0.0
    for i in range(len(mass)):
        mass[i] *= f.stays[i] if f.stays[i] > 0 else 1 / f.times[i]
        for entry in range(f.ends[2 * i + 2], f.ends[2 * i + 1]):
            mass[f.places[entry]] += f.weights[entry] * mass[i]


@inlined
def swap_head(f: Factors, vector: Floats) -> None:
    """Turn a vector by states into one by places, or back."""
    vector[0], vector[f.head[0]] = vector[f.head[0]], vector[0]


class Exact(NamedTuple):
    """An optimal policy, with what it gives in each state."""

    rows: Ints
    gains: Floats
    bias: Floats  # Its mean under each recurrent class's stationary law is 0.
    occupancy: Floats  # The long-run share of time, from the start.


def policy_iteration(mdp: MDP, rows: Ints | None = None, budget: float = 2e9) -> Exact:
    """The optimum, from the policy `rows`. One evaluation may take `budget` operations."""
    size = mdp.size
    result = Exact(mdp.first[1:] - 1 if rows is None else rows.copy(), *np.empty((3, size)))
    room, done = min(16 * size, size * (size + 2)), 0
    factors = new_factors(size, room)
    batch = max(1, min(50, 200_000 // len(mdp.targets)))  # Short calls let Ctrl-C through.
    while done < 1_000 + size:
        # Rounding could make two equal policies alternate, so ties widen as time passes.
        tie = min(_TIE * 10.0 ** min(done // 50, 5), 1e-7)
        status = _iterate(mdp, factors, result, batch, tie, float(budget))
        if status == 0:
            return result
        if status == OVER_BUDGET or (status == NO_ROOM and room >= MAX_FILL):
            raise TooLargeError(f"its {size:,} states are too entangled to solve exactly")
        if status == NO_ROOM:
            room = min(8 * room, max(MAX_FILL, 2 * room))
            factors = new_factors(size, room)
        else:
            done += batch
    raise TooLargeError(f"policy iteration did not settle in {done:,} steps")


@bare_kernel
def _iterate(mdp: MDP, f: Factors, out: Exact, steps: int, tie: float, budget: float) -> int:
    """Returns 0 at the optimum, 1 if there is more to do, or a failure."""
    rows, gains, bias, occupancy = out
    top = len(rows) - 1
    for _ in range(steps):
        classes = factorize(mdp, rows, 1.0, f, top, budget)
        if classes < 0:
            return classes
        for i in range(top + 1):
            gains[i] = bias[i] = mdp.costs[rows[place_of(i, f.head[0])]]
        _long_run_means(f, gains, classes)
        for i in range(top + 1):
            bias[i] -= gains[i]
        accumulate(f, bias, top)
        for i in range(top + 1):
            bias[i] = bias[i] if f.stays[i] > 0 else 0.0
        substitute(f, bias)
        for i in range(top + 1):
            occupancy[i] = bias[i]
        _long_run_means(f, occupancy, classes)
        for i in range(top + 1):
            bias[i] -= occupancy[i]
        swap_head(f, gains)
        swap_head(f, bias)
        if not _improve(mdp, out, classes > 1, tie):
            for i in range(top + 1):
                occupancy[i] = mdp.start[place_of(i, f.head[0])]
            spread(f, occupancy)
            swap_head(f, occupancy)
            return 0
    return 1


@subroutine
def _long_run_means(f: Factors, amounts: Floats, classes: int) -> None:
    """Turn each place's amount into the long-run mean amount from there."""
    accumulate(f, amounts, len(amounts) - 1)
    mean = 0.0
    for i in range(len(amounts)):
        amounts[i] = 0.0 if f.stays[i] > 0 else amounts[i] / f.times[i]
        mean += amounts[i]
    if classes == 1:
        amounts[:] = mean
    else:
        substitute(f, amounts)


@subroutine
def _mean(mdp: MDP, row: int, values: Floats) -> tuple[float, float]:
    """The mean of `values` after a row, and of their sizes."""
    mean = size = 0.0
    for k in range(mdp.offsets[row], mdp.offsets[row + 1]):
        term = mdp.probabilities[k] * values[mdp.targets[k]]
        mean += term
        size += abs(term)
    return mean, size


@subroutine
def _improve(mdp: MDP, out: Exact, multichain: bool, tie: float) -> bool:
    """Improve the gain if any state can, and otherwise the bias. Returns whether one could."""
    changed = False
    for on_bias in range(0 if multichain else 1, 2):
        values = out.bias if on_bias else out.gains
        for state in range(len(out.rows)):
            held = out.rows[state]
            best, scale = _mean(mdp, held, values)
            best += on_bias * mdp.costs[held]
            for row in range(mdp.first[state], mdp.first[state + 1]):
                if row == held:
                    continue
                if on_bias and multichain:
                    gain, size = _mean(mdp, row, out.gains)
                    if gain > out.gains[state] + tie * (size + abs(out.gains[state])):
                        continue
                value, size = _mean(mdp, row, values)
                cost = on_bias * mdp.costs[row]
                if cost + value < best - tie * (scale + size + abs(cost) + abs(out.gains[state])):
                    best, out.rows[state], changed = cost + value, row, True
        if changed:
            break
    return changed
