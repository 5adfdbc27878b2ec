"""Raising the caps on ages until they no longer matter, for every kind of network."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aoi_gym._problem import Ints

TOLERANCE = 3e-5  # On what higher caps would still add, relative.
LARGEST_COST = 1e230  # That the solvers take. They count a chance below 1e-250 as 0.


class Trial(NamedTuple):
    """A solution under some caps."""

    value: float
    answer: Any = None
    pressed: Any = False  # For each cap, whether the policy reaches it often enough to matter.
    final: bool = False  # Whether no higher cap could change the value.
    noise: float = 0.0  # A change in the value that means nothing.


def settle(
    solve: Callable[[Ints], Trial], caps: Ints, raised: Callable[[Ints, Any], Ints]
) -> Trial:
    """The first trial whose value stands still, and whose policy almost never reaches a cap.

    Neither test is enough alone. A rare age can carry most of a steep cost, and a cost can be
    level up to a deadline beyond the cap. `raised(caps, which)` gives the next caps, or refuses.
    """
    values: list[float] = []
    while not (trial := solve(caps)).final:
        pressed = np.any(trial.pressed)
        values = [] if pressed else [*values, trial.value]
        if _still_to_come(values) <= TOLERANCE * abs(trial.value) + trial.noise:
            break
        caps = raised(caps, np.broadcast_to(trial.pressed if pressed else True, caps.shape))
    return trial


def last_step(top: int) -> int:
    """The cap before the highest. Two steps show whether an answer still moves there."""
    return 7 * top // 8


def ceiling(top: int, earlier: int) -> int:
    """The highest cap that may follow the cap `earlier`."""
    return top if earlier >= last_step(top) else last_step(top)


def _still_to_come(values: list[float]) -> float:
    """The last change, or less if the changes go on shrinking as the last two did."""
    changes = np.diff(values[-3:]).tolist()
    if len(changes) == 2 and 0 < changes[1] < changes[0] / 2:
        return changes[1] * changes[1] / (changes[0] - changes[1])
    return abs(changes[-1]) if changes else np.inf
