"""The feasible set of items with the largest sum of scores. Ties go to the lowest item."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._compiled import Index, U, hook, implements, inlined, inlined_early, subroutine
from aoi_gym._engine.choosing import Largest, choose, largest
from aoi_gym._engine.sharing import Picks, Sharing, fits, take
from aoi_gym._problem import Floats, Ints

# Under conflicts the best set is found exactly if there are at most so many sets to choose from.
MAX_SEARCHED = 2**20


class Work(NamedTuple):
    """One run's scores, and room to search among them. Items go by their rows in the scores."""

    scores: Floats
    order: NDArray[np.uint32]  # A heap, and after it what has been sorted out of it, rising.
    found: NDArray[np.uint32]
    blocked: NDArray[np.int32]
    room: Ints


class Search(NamedTuple):
    """Takes the set that its method begins with, then the best items that still fit."""

    method: Any
    sharing: Sharing
    work: Work
    least: float  # Only scores above this are taken.


class InOrder(NamedTuple):
    """Nothing more. That is the best set if there is one kind of channel and no conflict."""

    unused: int = 0


class Matching(NamedTuple):
    """The best assignment of candidates to kinds of channel."""

    gains: Floats  # [channel]
    via: Ints


class Branching(NamedTuple):
    """Branch and bound."""

    sums: Floats  # [depth]
    stack: Ints


class Exchanging(NamedTuple):
    """One pass of local search afterwards."""

    firsts: NDArray[np.uint32]  # Each candidate's first item, and then their number.


def best_set_chooser(sharing: Sharing, scores: Floats, work_conserving: bool) -> Largest | Search:
    """The usual chooser, for scores of this shape and type with a row for each item."""
    if sharing.steps == 1:
        return largest(scores, work_conserving)
    return search(sharing, work_conserving)


def search(sharing: Sharing, work_conserving: bool, method: Any = None) -> Search:
    """Unless it is `work_conserving`, it takes only scores above 0.

    The default method is exact where that is quick. It needs each candidate to be its own place.
    """
    items, places = len(sharing.items), len(sharing.starts) - 1
    order, found = np.zeros(items, np.uint32), np.zeros(sharing.steps + 2, np.uint32)
    work = Work(
        np.zeros(items), order, found, np.zeros(places, np.int32), sharing.capacities.copy()
    )
    return Search(method or _method(sharing), sharing, work, -np.inf if work_conserving else 0.0)


def _method(sharing: Sharing) -> Any:
    kinds, places, items = len(sharing.capacities), len(sharing.starts) - 1, sharing.items
    if len(sharing.around) == places:
        return InOrder() if kinds == 1 else Matching(np.zeros(kinds), np.zeros(kinds, np.int64))
    sizes = range(min(sharing.steps, places) + 1)
    counts = itertools.accumulate(math.comb(len(items), size) for size in sizes)
    if any(count > MAX_SEARCHED for count in counts):
        return Exchanging(np.searchsorted(items["candidate"], range(places + 1)).astype(np.uint32))
    return Branching(np.zeros(places + 2), np.zeros(places + 2, np.int64))


@implements(choose, Search)
def _take_best_set(chooser: Search, runs: range, scores: Floats, picks: Picks) -> None:
    work = chooser.work
    for run in runs:
        for row in range(U(len(scores))):
            work.scores[row] = scores[row, run]
        for channel in range(U(len(work.room))):
            work.room[channel] = max(picks.room[run, channel], 0)
        count = picks.taken[run] = _best_set(chooser.method, chooser.sharing, work, chooser.least)
        for pick in range(U(count)):
            picks.actions[pick, run] = chooser.sharing.items[work.found[pick]].action


@inlined_early
def _best_set(method: Any, sharing: Sharing, work: Work, least: float) -> Index:
    """Put the best set within `work.room` into `work.found`, and return its size."""
    scores, order, items = work.scores, work.order, sharing.items
    room, size = np.int64(0), np.int64(0)
    for channel in range(len(work.room)):
        room += work.room[channel]
    for place in range(U(len(work.blocked))):
        work.blocked[place] = 0
    for row in range(U(len(scores))):
        order[U(size)] = row
        size += scores[row] > least
    _heapify(scores, order, size)
    count, heap = _begin(method, sharing, work, size, room)
    for pick in range(count):
        take(sharing, items[work.found[pick]], work.blocked, work.room, np.int64(1))
    misses = 0
    while size and count < room:
        heap = _pop(scores, order, heap) if heap else heap
        size -= 1
        row = order[U(size)]
        if fits(items[row], work.blocked, work.room):
            take(sharing, items[row], work.blocked, work.room, np.int64(1))
            work.found[U(count)] = row
            count += 1
        elif heap:
            misses += 1
            if misses > 8 + heap // 32:
                size = heap = _prune(sharing, work, heap)
                misses = 0
    return _improve(method, sharing, work, count, room)


@hook
def _begin(method: Any, sharing: Sharing, work: Work, size: Index, room: Index) -> tuple[Any, Any]:
    """Put a first set into `work.found`. Returns its size, and what is left of the heap's."""
    return np.int64(0), size


@hook
def _improve(method: Any, sharing: Sharing, work: Work, count: Index, room: Index) -> Index:
    """Change the set that has been taken, and return its size."""
    return count


@inlined
def _heapify(scores: Floats, heap: NDArray[np.uint32], size: Index) -> None:
    for at in range(size // 2 - 1, -1, -1):
        _sift(scores, heap, at, size)


@inlined_early
def _prune(sharing: Sharing, work: Work, size: Index) -> Index:
    """Drop from the heap what no longer fits, which is quicker than sorting it."""
    kept = np.int64(0)
    for at in range(size):
        row = work.order[kept] = work.order[at]
        kept += fits(sharing.items[row], work.blocked, work.room)
    _heapify(work.scores, work.order, kept)
    return kept


@inlined
def _precedes(scores: Floats, one: Index, other: Index) -> bool:
    return (scores[one] > scores[other]) | ((scores[one] == scores[other]) & (one < other))


@subroutine
def _sift(scores: Floats, heap: NDArray[np.uint32], at: Index, size: Index) -> None:
    row, here, end, one = heap[at], U(at), U(size), U(1)
    while here + here + one < end:
        child = U(here + here + one)
        if child + one < end:
            child = U(child + U(_precedes(scores, heap[child + one], heap[child])))
        if not _precedes(scores, heap[child], row):
            break
        heap[here] = heap[child]
        here = child
    heap[here] = row


@inlined
def _pop(scores: Floats, heap: NDArray[np.uint32], size: Index) -> Index:
    heap[0], heap[size - 1] = heap[size - 1], heap[0]
    _sift(scores, heap, np.int64(0), size - 1)
    return size - 1


@implements(_begin, Branching)
def _branch(method: Branching, sharing: Sharing, work: Work, size: Index, room: Index) -> Any:
    """The bound fills the room with the best items that fit on their own."""
    scores, order, items, (sums, stack) = work.scores, work.order, sharing.items, method
    for heap in range(size, 0, -1):
        _pop(scores, order, heap)
    depth, count, below, best = np.int64(0), np.int64(0), size, 0.0
    while True:
        bound, left, first = sums[depth], room - depth, -1
        for at in range(below - 1, -1, -1):
            if left == 0 or scores[order[at]] <= 0:
                break
            if fits(items[order[at]], work.blocked, work.room):
                bound, left, first = bound + scores[order[at]], left - 1, max(first, at)
        if first >= 0 and bound > best:
            take(sharing, items[order[first]], work.blocked, work.room, np.int64(1))
            stack[depth] = below = np.int64(first)
            sums[depth + 1] = sums[depth] + scores[order[first]]
            depth += 1
            if sums[depth] > best:
                best, count = sums[depth], depth
                for pick in range(depth):
                    work.found[pick] = order[stack[pick]]
        elif depth == 0:
            return count, np.int64(0)
        else:
            depth -= 1
            below = stack[depth]
            take(sharing, items[order[below]], work.blocked, work.room, np.int64(-1))


@implements(_improve, Exchanging)
def _exchange(method: Exchanging, sharing: Sharing, work: Work, count: Index, room: Index) -> Index:
    """Swap each pick for those that only it rules out, if they gain."""
    scores, found, blocked, items = work.scores, work.found, work.blocked, sharing.items
    for pick in range(count - 1, -1, -1):
        if count == room:
            break
        held, added, gain = found[pick], count, -scores[found[pick]]
        take(sharing, items[held], blocked, work.room, np.int64(-1))
        own = items[held].candidate
        while added <= room:
            rival, best = held, 0.0
            for at in range(sharing.starts[own], sharing.starts[own + U(1)]):
                other = sharing.around[at]
                if other != own and blocked[other] == 0:
                    for row in range(method.firsts[other], method.firsts[other + U(1)]):
                        if scores[row] > best and fits(items[row], blocked, work.room):
                            rival, best = np.uint32(row), scores[row]
            if rival == held:
                break
            take(sharing, items[rival], blocked, work.room, np.int64(1))
            found[added], added, gain = rival, added + 1, gain + best
        if added > count and gain > 0:
            count = added - 1
            found[pick] = found[count]
            continue
        for undone in range(count, added):
            take(sharing, items[found[undone]], blocked, work.room, np.int64(-1))
        take(sharing, items[held], blocked, work.room, np.int64(1))
    return count


@implements(_begin, Matching)
def _match(method: Matching, sharing: Sharing, work: Work, size: Index, room: Index) -> Any:
    """By successive best augmenting paths.

    A path puts a waiting candidate on one kind of channel, moves one of that kind's candidates to
    a second, and so on until it reaches a kind with room.
    """
    scores, items, (gains, via) = work.scores, sharing.items, method
    holding, kinds, slack = work.blocked, len(work.room), 0.0  # Each candidate's item, plus 1.
    for _ in range(room):
        for kind in range(kinds):
            gains[kind] = -np.inf
        for _ in range(kinds):
            for item in range(len(items)):
                held, gain = holding[items[item].candidate] - 1, scores[item]
                if held >= 0:
                    gain += gains[items[held].channel] - scores[held]
                # Without the slack, rounding could make a cycle of moves look like a gain.
                if held != item and gain > gains[items[item].channel] + slack * (held >= 0):
                    gains[items[item].channel], via[items[item].channel] = gain, item
        end: Index = -1
        best = 0.0 if sharing.idle else -np.inf
        for kind in range(kinds):
            if work.room[kind] > 0 and gains[kind] > best:
                end, best = kind, gains[kind]
        if end < 0:
            break
        work.room[end] -= 1
        for _ in range(kinds):
            moved, candidate = via[end], items[via[end]].candidate
            slack = max(slack, 1e-12 * abs(float(scores[moved])))
            held, holding[candidate] = holding[candidate] - 1, moved + 1
            if held < 0:
                break
            end = np.int64(items[held].channel)
    count = np.int64(0)
    for place in range(len(holding)):
        if holding[place]:
            work.found[count], holding[place] = holding[place] - 1, 0
            work.room[items[work.found[count]].channel] += 1
            count += 1
    return count, size
