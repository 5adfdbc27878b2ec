"""From scores to a slot's picks: the largest, or the best set in a decision diagram.

`search.py` has one more way, which finds the best set under any `Sharing`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._compiled import Records, U, by_run, hook, implements, inlined_early, record
from aoi_gym._engine.sharing import Picks
from aoi_gym._problem import Floats, Ints

BRANCH = record(group="u4", skip="u4", take="u4")


@hook
def choose(chooser: Any, runs: range, scores: Floats, picks: Picks) -> None:
    """Fill `taken` and `actions` of each run's picks."""
    raise NotImplementedError


class Largest(NamedTuple):
    """Takes the one item with the largest score."""

    lowest: float  # The least score that is taken.
    tie: float  # Scores within this fraction of the largest are tied, and the lowest item wins.
    best: Floats  # [run]
    leader: Floats  # [run]: an item's number, in the scores' type so that one vector holds both.


def largest(scores: Floats, work_conserving: bool = True, tie: float = 0.0) -> Largest:
    """For scores of this shape and type. Unless `work_conserving`, it takes only those above 0."""
    real, limits = scores.dtype.type, np.finfo(scores.dtype)
    lowest = limits.min / 2 if work_conserving else limits.tiny
    return Largest(real(lowest), real(tie), *by_run(scores.shape[1], 2, dtype=real))


@implements(choose, Largest)
def _take_largest(chooser: Largest, runs: range, scores: Floats, picks: Picks) -> None:
    _find_leaders(chooser, runs, scores)
    for run in runs:
        leader = np.int32(chooser.leader[run])
        picks.actions[0, run], picks.taken[run] = leader, leader < len(scores)


@inlined_early
def _find_leaders(chooser: Largest, runs: range, scores: Floats) -> None:
    """Fill `leader`, with the number of items where there is none.

    Adding 0 keeps the compiler from masked stores, which are slow on AMD processors.
    """
    (lowest, tie, best, leader), real = chooser, scores.dtype.type
    none = real(len(scores))
    for run in runs:
        best[run] = lowest
    for item in range(U(len(scores))):
        for run in runs:
            value, most = scores[item, run], best[run]
            best[run] = (value if value > most else most) + real(0)
    for run in runs:
        best[run], leader[run] = best[run] - tie * abs(best[run]), none
    for item in range(U(len(scores))):
        for run in runs:
            own, first = real(item) if scores[item, run] >= best[run] else none, leader[run]
            leader[run] = (own if own < first else first) + real(0)


class InTurn(NamedTuple):
    """Takes the largest, and then the next, where only their number limits the items."""

    largest: Largest


@implements(choose, InTurn)
def _take_in_turn(chooser: InTurn, runs: range, scores: Floats, picks: Picks) -> None:
    for run in runs:
        picks.taken[run] = 0
    for pick in range(U(len(picks.actions))):
        _find_leaders(chooser.largest, runs, scores)
        for run in runs:
            leader = U(chooser.largest.leader[run])
            if leader < U(len(scores)):
                picks.actions[pick, run], scores[leader, run] = leader, -np.inf
                picks.taken[run] += 1


class Diagram(NamedTuple):
    """Takes the set with the largest sum of scores above 0, by a decision diagram of all sets.

    A branch skips or takes a group of items, of which the best stands for all. Branch 0 is the
    empty set, and every other leads to earlier ones.
    """

    branches: Records
    groups: NDArray[np.uint32]  # Of each row of the scores, as are the `actions`.
    actions: NDArray[np.uint32]
    values: Floats  # [branch]
    best: Floats  # [group], as is the `leader`.
    leader: NDArray[np.uint32]


def diagram(branches: Records, groups: Ints, actions: Ints) -> Diagram:
    count = int(groups.max()) + 1
    rooms = np.zeros(len(branches)), np.zeros(count), np.zeros(count, np.uint32)
    return Diagram(branches, groups.astype(np.uint32), actions.astype(np.uint32), *rooms)


@implements(choose, Diagram)
def _take_best_path(chooser: Diagram, runs: range, scores: Floats, picks: Picks) -> None:
    branches, groups, actions, values, best, leader = chooser
    for run in runs:
        for group in range(U(len(best))):
            best[group] = 0.0
        for row in range(U(len(groups))):
            value, group = scores[row, run], U(groups[row])
            action, before = actions[row], leader[group]
            leader[group] = action if value > best[group] else before
            best[group] = value if value > best[group] else best[group]
        for at in range(U(1), U(len(branches))):
            taken = best[branches[at].group] + values[branches[at].take]
            values[at] = max(taken, values[branches[at].skip])
        count, at = U(0), U(len(branches) - 1)
        while at:
            branch = branches[at]
            value = best[branch.group]
            if value > 0 and value + values[branch.take] >= values[branch.skip]:
                picks.actions[count, run] = leader[branch.group]
                count, at = count + U(1), U(branch.take)
            else:
                at = U(branch.skip)
        picks.taken[run] = count
