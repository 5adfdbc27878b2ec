"""Which transmissions may share a slot, and those that a slot has so far.

An *item* is an action other than idling. It takes one channel and needs two *places* to be free:
a link's two nodes, or its client twice. Taking it blocks the places around those.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aoi_gym._compiled import Index, Records, U, by_run, inlined, record, records
from aoi_gym._problem import Ints

# `own` is its number among its candidate's actions, from 1. The column "chosen" shows that.
ITEM = record(action="u4", candidate="u4", own="u4", channel="u4", first="u4", second="u4")


class Sharing(NamedTuple):
    items: Records
    capacities: Ints  # Of each kind of channel.
    around: NDArray[np.uint32]  # The places around each place, itself too, end to end.
    starts: NDArray[np.uint32]  # Where each place's begin, and then their number.
    steps: int  # In a slot, and so the most items that it holds.
    idle: bool  # Whether a step may go unused.
    masked: bool = True  # False promises that any item is allowed at a slot's start.


class Picks(NamedTuple):
    """The items of each run's slot."""

    taken: NDArray[np.uint32]  # [run]: their number.
    actions: NDArray[np.uint32]  # [pick, run]
    blocked: NDArray[np.int32]  # [run, place]: how many of the picks block it.
    room: Ints  # [run, channel]


def new_sharing(
    candidates: Ints,
    capacities: Sequence[int] = (1,),
    *,
    channels: ArrayLike = 0,
    places: tuple[Ints, Ints] | None = None,
    around: Sequence[Any] | None = None,
    idle: bool = True,
) -> Sharing:
    """From each item's candidate. By default that is a place of its own, and blocks no other."""
    first, second = places or (candidates, candidates)
    actions = np.arange(len(candidates))
    own = 1 + actions - np.searchsorted(candidates, candidates)
    columns = {"candidate": candidates, "own": own, "channel": channels}
    items = records(ITEM, action=actions, **columns, first=first, second=second)
    if around is None:
        starts = np.arange(max(first.max(), second.max()) + 2, dtype=np.uint32)
        blocks = starts[:-1].copy()
    else:
        starts = np.cumsum([0, *map(len, around)]).astype(np.uint32)
        blocks = np.concatenate(around).astype(np.uint32)
    return Sharing(items, np.array(capacities, np.int64), blocks, starts, sum(capacities), idle)


def new_picks(sharing: Sharing, runs: int) -> Picks:
    places = len(sharing.starts) - 1 if sharing.steps > 1 else 0  # One pick meets no other.
    return Picks(
        by_run(runs, dtype=np.uint32)[:runs],
        by_run(runs, sharing.steps, dtype=np.uint32),
        np.zeros((runs, places), np.int32),
        sharing.capacities[None].repeat(runs, axis=0),
    )


@inlined
def fits(item: Records, blocked: NDArray[np.int32], room: Ints) -> bool:
    return ((blocked[item.first] | blocked[item.second]) == 0) & (room[item.channel] > 0)


@inlined
def take(
    sharing: Sharing, item: Records, blocked: NDArray[np.int32], room: Ints, change: Index
) -> None:
    """Take an item, or with a `change` of -1 give it back."""
    room[item.channel] -= change
    for at in range(sharing.starts[item.first], sharing.starts[item.first + U(1)]):
        blocked[sharing.around[at]] += change
    if item.second != item.first:
        for at in range(sharing.starts[item.second], sharing.starts[item.second + U(1)]):
            blocked[sharing.around[at]] += change
