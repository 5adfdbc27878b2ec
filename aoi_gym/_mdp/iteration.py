"""Iterating on a `Model`: the long-run optimum, multichain cases too, and occupancies."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aoi_gym._checks import TooLargeError
from aoi_gym._mdp.sparse import STEP, Model
from aoi_gym._mdp.value_iteration import change_range
from aoi_gym._problem import Floats

MAX_WORK = 6e10  # Operations: about a minute.
TOLERANCE = 2e-5  # The relative width of the interval that holds the answer.
SPARE_WORK = 3e7  # Until so many operations are spent, more digits are worth having.
_LAG = 60  # Steps after which every short period has come round.


class Iterated(NamedTuple):
    gain: float  # From the start.
    policy: Any
    values: Floats  # Relative to state 0.


def modified_policy_iteration(
    model: Model, values: Floats | None = None, tolerance: float = TOLERANCE, work: float = MAX_WORK
) -> Iterated:
    """The least average cost from the start, beginning with a guess of the relative values.

    This is relative value iteration, with some cheaper sweeps of the policy after each backup.
    The change d = TV − V brackets every gain between its least and greatest entries (Odoni, 1969).
    Where states have different gains the bracket never closes. Then d is the gain once no action
    lowers its mean and the greedy policy keeps it.
    """
    values = np.zeros(len(model.start)) if values is None else values - values[0]
    width, leap = np.inf, 1.0
    rounds = max(2, int(work / model.work))
    for done in range(1, rounds + 1):
        new, policy = model.backup(values)
        low, high = change_range(values, new)
        scale = max(abs(low + high) / 2, 1e-3 * model.unit)
        cheap = 5 * done * model.work < SPARE_WORK and done < rounds
        if high - low <= (1e-10 if cheap else tolerance) * scale:
            return Iterated((low + high) / 2, policy, values)
        change = np.subtract(new, values, out=new)
        if abs(high - low - width) < 1e-3 * (high - low):  # The bracket has stalled.
            noise = 1e-11 * (abs(change) + model.unit) + 1e-14 * abs(values)
            if (abs(model.expect(policy, change) - change) <= noise).all():
                if (model.backup(change, costs=False)[0] >= change - noise).all():
                    return Iterated(float(model.start @ change), policy, values)
                # A better class is accessible, but the values must drift apart to show it.
                leap = min(4 * leap, 1e9)
                values += leap * change
        width = high - low
        values = model.settle(policy, values, change)
        values -= values[0]
    raise TooLargeError(f"value iteration on its {len(values):,} states settles too slowly")


def episode_occupancy(
    push: Callable[[int, Floats], Floats],
    start: Floats,
    frames: int,
    work: float,
    sizes: Floats | float = 1.0,
    steady: int | None = None,
    roughly: bool = False,
) -> Floats:
    """The mean over an episode of the distribution of the state.

    Args:
        push: From the frames that will be left, and a distribution, to the next one.
        start: The first distribution.
        frames: The episode's length.
        work: The operations of one `push`.
        sizes: How much an error in each state's probability matters.
        steady: `push` is the same whenever at least so many frames are left; None for always.
        roughly: Whether two digits will do, as for a warning. Then it never refuses.
    """
    mass, total, left, spent = start, np.zeros_like(start), frames, 0.0
    while left:
        first, window = mass, np.zeros_like(start)
        for _ in range(min(_LAG, left)):
            window += mass
            left -= 1
            mass = push(left, mass)
        total += window
        repeats = max(0, left - (steady or 0)) // _LAG
        moved = np.sum(abs(mass - first) * sizes) / np.sum(mass * sizes)
        spent += _LAG * work
        enough = roughly and (moved < 1e-3 or spent > MAX_WORK / 10)
        if enough or moved <= max(1e-6 / max(repeats, 1), 1e-13):
            total += repeats * window
            left -= repeats * _LAG
        if left and not roughly and spent > 2 * MAX_WORK:
            raise TooLargeError(f"{frames:,} frames of {len(start):,} states take too long")
    return total / frames


def limit_occupancy(
    step: Callable[[Floats], tuple[Floats, Floats]], mass: Floats, sizes: Floats | float, steps: int
) -> Floats:
    """The long-run share of time in each state, by damped power iteration.

    `step` gives the next distribution, and the visits made on the way to it.
    """
    shares = mass
    for done in range(steps):
        moved, visits = step(mass)
        mass, before, shares = mass + STEP * (moved - mass), shares, visits / visits.sum()
        if done and np.sum(abs(shares - before) * sizes) <= 1e-11 * np.sum(shares * sizes):
            return shares
    raise TooLargeError(f"its chain of {len(mass):,} states mixes too slowly")


def error_sizes(costs: Floats, unit: float) -> Floats:
    """Weights under which a rare state with a steep cost must be as accurate as a common one."""
    return abs(costs) + unit
