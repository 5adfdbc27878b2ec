"""What turns a baseline's solved scores into a policy's: older ages, and the prices of debts.

A limited usage is priced at max(0, the bound's multiplier + gain × debt). This is the
drift-plus-penalty rule of Kadota, Sinha and Modiano (2019), started from the bound's multipliers
so that the debts need only make up the difference.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from aoi_gym._markov.network import MarkovNetwork
from aoi_gym._mdp import single
from aoi_gym._mdp.relax import Relaxation
from aoi_gym._problem import Floats
from aoi_gym.models._table import Table

_LARGEST = 1e100  # Of a score and of what multiplies it, so that their product is a number.
# A price moves by the size of a typical score once the debt is this many slots' worth of the limit.
# Fewer would disturb the ranking, and more would leave the limit missed after 50,000 slots.
# Max-Weight's scores are Randomized's, so its prices have further to move from the bound's.
INDEX_SLOTS, MAX_WEIGHT_SLOTS = 600, 150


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


def lagrangian_slots(network: MarkovNetwork, relaxed: Relaxation) -> float:
    """INDEX_SLOTS over the share of the channels that the bound uses.

    Under a tight budget the Lagrangian index is nearly flat, so a small change of price moves its
    threshold far. Little change is needed there, since only contention makes a multiplier wrong.
    """
    if network.conflicts or isinstance(network.channels, dict):
        return INDEX_SLOTS
    used = sum(float(frequencies[:, 1:].sum()) for frequencies in relaxed.frequencies)
    return INDEX_SLOTS / max(round(used / min(network.channels, network.clients), 2), 0.01)


def debt_effects(
    network: MarkovNetwork, tables: Sequence[Table], blind: Callable[[int], Floats]
) -> list[Floats]:
    """What an action adds to each debt over waiting, `[state, action, debt]` for each client.

    A usage that waiting has too, such as being above a deadline, may respond only in later slots.
    Its effect is then summed over the future under Randomized, whose policy `blind(client)` gives.
    """
    effects: list[Floats] = []
    shared: dict[object, Floats] = {}
    for c, table in enumerate(tables):
        if table in shared:
            effects.append(shared[table])
            continue
        own, later = np.zeros((*table.costs.shape, len(network._debts))), False
        for d, debt in enumerate(network._debts):
            used = debt.sign * table.usage.get(debt.usage, np.zeros(table.costs.shape))
            own[..., d] = used - used[:, :1]
            if np.ptp(used[:, 0]) > 0:
                values = single.evaluate(table, blind(c), used).relative_values
                own[..., d], later = -single.savings(table, used, values), True
        effects.append(own if later else shared.setdefault(table, own))
    return effects


def debt_prices(
    network: MarkovNetwork,
    relaxed: Relaxation,
    scores: Sequence[Floats],
    effects: Sequence[Floats],
    slots: float,
) -> Floats:
    """`arrays.Ranking.prices`, for `scores` that hold the bound's multipliers."""
    prices, multipliers = (
        np.zeros((network.clients, len(network._debts), 3)),
        iter(relaxed.multipliers),
    )
    acting = [frequencies[:, 1:] for frequencies in relaxed.frequencies]
    sizes = np.array([_typical(s[:, 1:], f) for s, f in zip(scores, acting, strict=True)])
    for d, debt in enumerate(network._debts):
        steps = np.array([_typical(e[:, 1:, d], f) for e, f in zip(effects, acting, strict=True)])
        for c in debt.limited:
            who = slice(None) if debt.total else slice(c, c + 1)
            multiplier, step = next(multipliers), steps[who].max()
            prices[who, d, :2] = multiplier
            if step > 0:
                size = max(sizes.mean(), sizes[who].mean()) + multiplier * step or 1.0
                prices[who, d, 2] = size / step / max(slots * abs(debt.levels[c] or 0), step)
    return prices


def _typical(values: Floats, frequencies: Floats) -> float:
    """The mean size of `values` where the bound's policy acts, or else their median size."""
    sizes = np.where(np.isfinite(values), abs(values), 0)
    if frequencies.sum() > 1e-9 and (sizes * frequencies).any():
        return float(np.average(sizes, weights=frequencies))
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0
