"""What a kind of network supplies in compiled code.

A hook's first argument is a NamedTuple of arrays, whose class selects the version. The run is the
last axis of those arrays, and `runs` is a range of runs that are at the same step of their frames,
so that loops over them become vector instructions. `game.seen` is what the scheduler may know.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._compiled import Index, Records, hook, inlined
from aoi_gym._engine.sharing import Picks
from aoi_gym._problem import Floats, Ints, Observations


class Slot(NamedTuple):
    """The slot that a game is to play."""

    picks: Picks
    frames: Ints  # [run]: how many have ended.
    number: int  # Within its frame, from 0.


# The game.


@hook
def step(game: Any, slot: Slot, runs: range) -> bool:
    """Play one slot, and bring `seen` up to date. False asks for `Game.make_room` to be called."""
    raise NotImplementedError("this game has no step")


@hook
def cost(game: Any, client: Index, run: Index) -> float:
    """What a client pays in the frame that begins, if nothing is sent."""
    raise NotImplementedError("this game has no cost")


@hook
def observe(game: Any, runs: range, observations: Observations) -> None:
    """Write each run's rows as they are before a slot's first pick."""
    raise NotImplementedError("this game has no observe")


@hook
def age(game: Any, client: Index, run: Index) -> int:
    """A client's age in the frame that begins, for the statistics."""
    return 0


@hook
def price(game: Any, action: Index, run: Index) -> float:
    """What an action adds to the frame's cost."""
    return 0.0


@hook
def cost_to_go(game: Any, picks: Picks, run: Index, step: int) -> float:
    """Minus the shaped reward's potential, summed over the clients, after `step` steps of a frame.

    It is the expectation over the outcomes of the slot's `picks`, which are not yet played.
    """
    return 0.0


# What the scheduler knows.


@hook
def allowed(seen: Any, candidate: Index, action: Index, run: Index) -> bool:
    """Whether one of a candidate's own actions, counted from 1, may be a slot's first pick."""
    return True


@inlined
def is_allowed(seen: Any, item: Records, run: Index) -> bool:
    return allowed(seen, item.candidate, item.own, run)


@hook
def use_stand_ins(seen: Any, items: Records, runs: range, scores: Floats) -> None:
    """Where none may idle, move each score of 1 that is not allowed to an item that is."""


@hook
def fill_columns(seen: Any, runs: range, columns: NDArray[np.float32]) -> None:
    """Bring `columns[column, candidate, run]` up to date, for a user's index."""


# A baseline. It reads `seen` and its own arrays, never the game.


@hook
def prepare(rule: Any, seen: Any, runs: range, scores: Floats) -> None:
    """Work out what stays the same throughout an episode."""


@hook
def remember(rule: Any, seen: Any, runs: range) -> None:
    """At a slot's start, bring the rule's memory up to date."""


@hook
def score(rule: Any, seen: Any, runs: range, scores: Floats) -> None:
    """Fill `scores[item, run]`, with -inf for an item that must not be taken."""
    raise NotImplementedError("this rule has no score")


@hook
def name_actions(rule: Any, seen: Any, runs: range, picks: Picks) -> None:
    """If a row of the scores stands for several items, put in the one that was meant."""


class NoScoreError(Exception):
    """Raised by `score` where a user's index gives no number."""
