"""What a cap hides: the cost that an uncapped client would pay at older ages."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import exprel

from aoi_gym.models import Client
from aoi_gym.models._derivation import INFINITE_COST, cost_of
from aoi_gym.models._table import Table

_FARTHEST = 2**17
_STATES = 4  # Of the edge, over which an amount is averaged.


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
            return float(np.nansum(chances * first * exprel(growth - rate * np.diff(ages))))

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
