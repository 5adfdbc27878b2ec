"""Caps on ages, for every kind of network: how they are raised, and what they hide."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_gym import _checks as checks
from aoi_gym._problem import Floats, Ints
from aoi_gym.models import Client
from aoi_gym.models._derivation import INFINITE_COST, cost_of
from aoi_gym.models._table import Table

TOLERANCE = 3e-5  # On what higher caps would still add, relative.
LARGEST_COST = 1e230  # That the solvers take. They count a chance below 1e-250 as 0.
MAX_TRUNCATED = 0.01  # The share of slots that a client may spend at a cap of its own, unwarned.
_FARTHEST = 2**17  # The age up to which a tail is followed.
_STATES = 4  # Of the edge, over which a tail's amount is averaged.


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


class Tail:
    """A client's cost of waiting, or one usage, at ages that rise by a tenth from a table's cap."""

    def __init__(self, model: Client, table: Table, usage: str | None = None) -> None:
        assert table.cap is not None
        edge = np.flatnonzero(table.edge)
        self._states = [model.State(*table.states[k]) for k in edge[:: -(-len(edge) // _STATES)]]
        self._amount: Callable[[Any], float] = lambda state: (
            cost_of(model, state, 0) if usage is None else model.usage(state, 0).get(usage, 0)
        )
        self._cap, self._span = table.cap, max(table.cap - table.ages.min(), 1)
        self._ages: list[int] = []
        self._amounts: list[float] = []

    def hidden(self, share: float) -> float:
        """What a policy pays beyond the cap, if it is at the edge for this share of its slots.

        The chance of each older age is taken to go on falling geometrically, and the amount to be
        exponential, or else linear, between the ages that were tried.
        """
        if share <= 0:
            return 0.0
        rate = -math.log(min(share, 1)) / self._span
        ages, amounts = self._up_to(self._cap + 600 / max(rate, 1e-9))
        low, high = amounts[:-1], amounts[1:]
        with np.errstate(all="ignore"):
            positive = (low > 0) & (high > 0)
            growth = np.log(np.where(positive, high / low, 1))
            first = np.where(positive, low * growth, high - low)
            chances = share * np.exp(rate * (self._cap - ages[:-1]))
            net = growth - rate * np.diff(ages)
            return float(np.nansum(chances * first * np.where(net == 0, 1, np.expm1(net) / net)))

    @property
    def is_unbounded(self) -> bool:
        """Whether the amount still rises at the greatest age that is tried."""
        _, amounts = self._up_to(np.inf)
        return len(amounts) > 1 and amounts[-1] > amounts[-2] + 1e-6 * abs(amounts[-2])

    @property
    def level_from(self) -> int:
        """An age from which the amount no longer changes by a jump of a hundredth of its range."""
        ages, amounts = self._up_to(np.inf)
        jumps = abs(np.diff(amounts)) > (np.ptp(amounts) / 100 if len(ages) else 0)
        return int(ages[1:][jumps].max(initial=0))

    def last_age_below(self, most: float) -> int:
        """About the greatest age whose amount is at most so large."""
        ages, amounts = self._up_to(np.inf)
        if not len(ages) or amounts[-1] <= most:
            return 64 * _FARTHEST
        last = int(np.argmax(amounts > most))
        if last == 0:
            return self._cap
        logarithms = np.log(np.maximum(amounts[last - 1 : last + 1], 1e-300))
        return int(np.interp(np.log(most), logarithms, ages[last - 1 : last + 1])) - 1

    def _up_to(self, last: float) -> tuple[Any, Any]:
        ages, amounts = list(self._ages), list(self._amounts)  # Another thread may be reading.
        last = min(last, max(_FARTHEST, 64 * self._cap))
        with contextlib.suppress(Exception):  # A client need not work at ages that never occur.
            while not ages or (ages[-1] < last and amounts[-1] < INFINITE_COST):
                age = math.ceil(1.1 * ages[-1]) if ages else self._cap
                own = [self._amount(state._replace(age=age)) for state in self._states]
                amounts.append(min(sum(own) / len(own), INFINITE_COST))
                ages.append(age)
        self._ages, self._amounts = ages, amounts
        count = int(np.searchsorted(ages, last)) + 1
        return np.array(ages[:count], float), np.array(amounts[:count], float)


def truncation_warning(shares: Floats | None, names: Sequence[str]) -> str | None:
    """What to say if a policy leans on a client's own cap, which makes starving that client cheap.

    `shares` has each client's share of slots in truncated states, or is None if there are none.
    """
    if shares is None or not (shares > MAX_TRUNCATED).any():
        return None
    worst, others = int(shares.argmax()), int((shares > MAX_TRUNCATED).sum()) - 1
    message = (
        f"client {checks.shown(names[worst])} spends {shares[worst]:.1%} of its slots in truncated "
        "states"
    )
    if others:
        verb = "does" if others == 1 else "do"
        message += f" (over 1%, as {verb} {checks.counted(others, 'other client')})"
    message += ", where its cost stops growing, so J is understated; raise its max_age"
    if shares[worst] > 0.5:
        message += ", though no cap is high enough if this policy starves it"
    return message
