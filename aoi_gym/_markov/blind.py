"""One client under fixed shares, which are blind to its state."""

from collections.abc import Callable, Mapping

import numpy as np

from aoi_gym._mdp import single
from aoi_gym._mdp.caps import Tail
from aoi_gym._problem import Floats
from aoi_gym.models._table import Table

_MOST_HIDDEN = 1e3  # Times the capped cost, so that even infinite costs can be compared.


def blind_policy(table: Table, shares: Floats, idle: bool) -> Floats:
    """The probabilities `[state, action]` when each action but waiting is drawn with its share.

    For one that is not allowed the client waits, or if it may not idle, takes its first action.
    """
    drawn = np.append(max(1 - shares.sum(), 0), shares)
    policy = table.allowed * (drawn / drawn.sum())
    if not table.allowed.all():
        stand_in = 0 if idle else 1 + table.allowed[:, 1:].argmax(axis=1)
        policy[np.arange(table.size), stand_in] += ~table.allowed @ (drawn / drawn.sum())
    return policy


def savings(table: Table, costs: Floats, relative_values: Floats) -> Floats:
    """What each action saves over waiting, `[state, action]`: Q(s, 0) − Q(s, a)."""
    q = costs + table.expected(relative_values)
    return q[:, :1] - q


class Outcomes:
    """The long-run cost and usages of clients under fixed shares, each found once.

    Waits under fixed shares are geometric, so what a table's cap hides is added from its tail.
    """

    def __init__(self, usages: list[str], idle: bool, tails: Mapping[Table, Tail]) -> None:
        self._usages, self._idle, self._tails = usages, idle, tails
        self._known: dict[tuple[Table, bytes], Floats] = {}

    def __call__(self, table: Table, shares: Floats) -> Floats:
        """The cost, and then each usage."""
        key = (table, shares.round(14).tobytes())
        if key not in self._known:
            values = single.evaluate(table, blind_policy(table, shares, self._idle))
            used = ((values.frequencies * table.usage.get(u, 0)).sum() for u in self._usages)
            self._known[key] = np.array([values.gain + self._hidden(table, values), *used])
        return self._known[key]

    def savings(self, table: Table, costs: Floats, shares: Floats) -> Floats:
        """What each action saves over waiting, if the shares are followed afterwards."""
        policy = blind_policy(table, shares, self._idle)
        values = single.evaluate(table, policy, costs)
        if hidden := self._hidden(table, values):
            costs = costs + table.edge[:, None] * hidden / values.frequencies[table.edge].sum()
            values = single.evaluate(table, policy, costs)
        return savings(table, costs, values.relative_values)

    def leaning(self, table: Table, shares: Floats) -> float:
        """What the cap hides, as a multiple of the capped cost. It is infinite if the cost is."""
        if table.cap is None or not self._tails[table].is_unbounded:
            return 0.0
        values = single.evaluate(table, blind_policy(table, shares, self._idle))
        hidden, size = self._hidden(table, values), abs(values.gain)
        return np.inf if hidden >= _MOST_HIDDEN * size > 0 else hidden / (size or np.inf)

    def _hidden(self, table: Table, values: single.ClientValues) -> float:
        if table.cap is None:
            return 0.0
        hidden = self._tails[table].hidden(values.frequencies[table.edge].sum())
        return min(hidden, _MOST_HIDDEN * abs(values.gain))


class Nearness:
    """In place of costs that are infinite: Σ r²/q, which is least for shares q like the rates r."""

    def __init__(self, outcomes: Outcomes, rates: Mapping[Table, Floats]) -> None:
        self._outcomes, self._rates = outcomes, rates

    def __call__(self, table: Table, shares: Floats) -> Floats:
        rates = self._rates[table]
        distance = (rates**2 / (shares + 1e-3 * rates + 1e-300)).sum()
        return np.append(distance, self._outcomes(table, shares)[1:])


# A client's cost, and then each usage, under some shares.
Objective = Callable[[Table, Floats], Floats]
