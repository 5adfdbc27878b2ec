"""From scores to a slot's picks: the largest, the best set in a diagram, or a draw.

`search.py` has one more way, which finds the best set under any `Sharing`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym import _rng as rng
from aoi_gym._compiled import Index, Records, U, by_run, hook, implements, inlined, record, records
from aoi_gym._engine import hooks
from aoi_gym._engine.sharing import Picks, Sharing
from aoi_gym._problem import Floats, Ints, Seeds

BRANCH = record(group="u4", skip="u4", take="u4")
# It is taken if the draw of its group lies from `low` up to `high`.
MEMBER = record(low="f8", high="f8", action="u4", group="u4")


@hook
def choose(chooser: Any, seen: Any, runs: range, scores: Floats, picks: Picks) -> None:
    """Fill `taken` and `actions` of each run's picks."""
    raise NotImplementedError


class Largest(NamedTuple):
    """Takes the items with the largest scores. Nothing but their number may limit them."""

    least: float  # Only scores above this are taken.
    tie: float  # To come first, a later item must be ahead by more than this fraction.
    bar: Floats  # [run]: what the next item must exceed.
    leader: Floats  # [run]: an item's number, in the scores' type so that one vector holds both.


def largest(scores: Floats, work_conserving: bool = True, tie: float = 0.0) -> Largest:
    """For scores of this shape and type. Unless `work_conserving`, it takes only those above 0."""
    real, rooms = scores.dtype.type, by_run(scores.shape[1], 2, dtype=scores.dtype)
    return Largest(real(-np.inf if work_conserving else 0), real(tie), *rooms)


@implements(choose, Largest)
def _take_largest(chooser: Largest, seen: Any, runs: range, scores: Floats, picks: Picks) -> None:
    (least, tie, bar, leader), real = chooser, scores.dtype.type
    for pick in range(U(len(picks.actions))):
        for run in runs:
            bar[run], leader[run] = least, -1
        for item in range(U(len(scores))):
            for run in runs:
                value, before, earlier = scores[item, run], bar[run], leader[run]
                # Adding 0 keeps the compiler from masked stores, which are slow on AMD processors.
                bar[run] = (value + tie * abs(value) if value > before else before) + real(0)
                leader[run] = (real(item) if value > before else earlier) + real(0)
        for run in runs:
            picks.actions[pick, run] = np.int32(leader[run])
            picks.taken[run] = (picks.taken[run] if pick else 0) + (leader[run] >= 0)
        if pick + U(1) < U(len(picks.actions)):
            for run in runs:
                scores[max(np.int64(leader[run]), 0), run] = -np.inf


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
def _take_best_path(chooser: Diagram, seen: Any, runs: range, scores: Floats, picks: Picks) -> None:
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


class Draws(NamedTuple):
    """A policy's random numbers. A slot has the number of its first step."""

    keys: Seeds  # [run]
    numbers: Ints  # [run]


def new_draws(seeds: Seeds, numbers: Any) -> Draws:
    return Draws(rng.stream_keys(seeds, rng.POLICY, 1)[:, 0], np.full(len(seeds), numbers, int))


class Systematic(NamedTuple):
    """Systematic sampling: the items' shares lie end to end, and points 1 apart pick among them.

    The scores are the running sums of the shares, so each item is drawn with its own.
    """

    items: Records
    idle: bool
    draws: Any = None  # The engine gives each batch its own `Draws`.


@implements(choose, Systematic)
def _draw_points(chooser: Systematic, seen: Any, runs: range, scores: Floats, picks: Picks) -> None:
    (keys, numbers), items, steps = chooser.draws, chooser.items, len(picks.actions)
    for run in runs:
        offset, low = rng.uniform(keys[run], numbers[run]), U(0)
        numbers[run] += steps
        picks.taken[run] = 0
        for step in range(steps):
            drawn = first_above(scores[:, run], low, offset + step)
            if drawn == U(len(items)):
                break
            _add(seen, items, chooser.idle, drawn, run, picks)
            low = drawn + U(1)
            while step + 1 < steps and low < U(len(items)) and items[low].own > 1:
                low += U(1)  # Rounding must not give a candidate two actions.


class Sets(NamedTuple):
    """Draws one of some listed sets. The only score is the row of `cumulative` to draw from."""

    items: Records
    idle: bool
    cumulative: Floats  # [row, option], without the last option, which takes the rest.
    options: Ints  # [row, option]: the set.
    members: Records  # Of all sets, end to end.
    starts: Ints
    draws: Any = None  # The engine gives each batch its own `Draws`.


def listed_sets(
    sharing: Sharing, sets: Sequence[Ints], options: Ints, probabilities: Floats, **members: Any
) -> Sets:
    """`members` may have a `group`, `low` or `high` for each action."""
    actions = np.concatenate(sets).astype(np.int64)
    own = {name: values[actions] for name, values in members.items()}
    return Sets(
        sharing.items,
        sharing.idle,
        np.ascontiguousarray(np.cumsum(probabilities, axis=1)[:, :-1], float),
        np.array(options, np.int64, order="C"),
        records(MEMBER, action=actions, **{"group": actions, "high": 1} | own),
        np.cumsum([0, *map(len, sets)], dtype=np.int64),
    )


@implements(choose, Sets)
def _draw_set(chooser: Sets, seen: Any, runs: range, scores: Floats, picks: Picks) -> None:
    keys, numbers = chooser.draws
    for run in runs:
        row, number = U(scores[0, run]), numbers[run]
        option = first_above(chooser.cumulative[row], U(0), rng.uniform(keys[run], number))
        drawn = chooser.options[row, option]
        numbers[run] += len(picks.actions)
        picks.taken[run] = 0
        for at in range(U(chooser.starts[drawn]), U(chooser.starts[drawn + 1])):
            member, level = chooser.members[at], 0.0
            if member.low > 0 or member.high < 1:
                level = rng.uniform(rng.bits(keys[run], ~U(member.group)), number)
            if member.low <= level < member.high:
                _add(seen, chooser.items, chooser.idle, U(member.action), run, picks)


@inlined
def _add(seen: Any, items: Records, idle: bool, action: Index, run: Index, picks: Picks) -> None:
    """Pick a drawn item if it is allowed. If none may idle, its candidate's first stands in."""
    allowed = hooks.allowed(seen, items[action], run)
    if not idle and not allowed:
        action -= U(items[action].own - 1)
        while not hooks.allowed(seen, items[action], run):
            action += U(1)
        allowed = True
    picks.actions[picks.taken[run], run] = action
    picks.taken[run] += allowed


@inlined
def first_above(rising: NDArray[Any], low: Index, value: Any) -> Index:
    """The first place from `low` on whose entry is above `value`, or else the length."""
    size = U(len(rising)) - low
    while size > U(1):  # The same rounds for every value, so that no branch is mispredicted.
        half = size >> U(1)
        low += half * U(rising[low + half - U(1)] <= value)
        size -= half
    return low + U(size > U(0) and rising[low] <= value)
