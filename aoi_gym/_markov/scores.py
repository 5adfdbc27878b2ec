"""A baseline's scores at every age, from those that were solved under a cap."""

from typing import NamedTuple

import numpy as np

from aoi_gym._problem import Floats
from aoi_gym.models._table import Table

_LARGEST = 1e100  # Of a score and of what multiplies it, so that their product is a number.


def trusted_age(table: Table) -> float:
    """Scores flatten near a cap. The solvers' is twice one that gave the same answer."""
    return np.inf if table.cap is None else table.cap // 2


class Amounts(NamedTuple):
    """Values `[state, ...]` on a solved table, which stay level beyond the trusted age."""

    solved: Table
    values: Floats

    def __call__(self, table: Table) -> Floats:
        if self.solved.cap is None:
            return self.values
        return self.values[self.solved.nearest(table.values, trusted_age(self.solved))]


class Scores(Amounts):
    """Scores `[state, action]`, which rise strictly beyond the trusted age.

    They rise with the cost, times the power of the age that they showed up to there.
    """

    def __call__(self, table: Table) -> Floats:
        solved, trusted = self.solved, trusted_age(self.solved)
        if solved.cap is None:
            return self.values
        last, half = (solved.nearest(table.values, age) for age in (trusted, trusted // 2))
        best, costs = self.values[:, 1:].max(axis=1), solved.costs[:, 0]
        with np.errstate(all="ignore"):
            shown = _ratio(best[last], best[half]) / _ratio(costs[last], costs[half])
            power = np.log(shown) / np.log(_ratio(solved.ages[last], solved.ages[half]))
            power = np.clip(np.nan_to_num(power), 1e-3, 1)
            growth = _ratio(table.costs[:, 0], costs[last])
            growth *= _ratio(table.ages, solved.ages[last]) ** power
        scores, rise = self.values[last], np.minimum(growth, _LARGEST)[:, None] - 1
        return scores + np.where(np.isfinite(scores), np.minimum(abs(scores), _LARGEST), 0) * rise


def _ratio(later: Floats, earlier: Floats) -> Floats:
    """By how much a positive amount has grown, and otherwise 1."""
    return np.where((earlier > 0) & (later > earlier), later / earlier, 1)
