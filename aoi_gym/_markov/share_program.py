"""The linear program that mixes each client's sampled shares; see `shares.py`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from aoi_gym._linprog import linprog
from aoi_gym._markov.blind import Objective
from aoi_gym._markov.tables import Tables
from aoi_gym._problem import Floats, Ints

_LARGEST_COST = 1e7  # Costs are scaled to about 1, and capped so that the solver stays accurate.
_PENALTY = 1e6  # On missing a limit by its whole size, where no shares can meet it.


class ShareProgram:
    """Its variables are a weight for each point, a shortfall for each limit, and one for each set.

    Equal clients are one group, whose weights add up to their number. With `sets`, it adds up to
    `searches` better ones in each solution, by column generation.
    """

    def __init__(
        self,
        tables: Tables,
        outcomes: Objective,
        sets: list[NDArray[Any]],
        best_set: Callable[[Floats], NDArray[Any]],
        searches: int,
    ) -> None:
        self._network, self._tables, self._outcomes = tables.network, tables.of, outcomes
        self._sets, self._best_set, self._searches = sets, best_set, searches if sets else 0
        self._weights = np.zeros(0)

    def solve(self, points: list[Floats], local: bool = False) -> list[Floats]:
        """Each client's best mean of its `points[point, action]`."""
        groups = self._groups(points)
        firsts, counts = [group[0] for group in groups], np.array(list(map(len, groups)))
        owners = np.repeat(np.arange(len(groups)), [len(points[c]) for c in firsts])
        found = np.array([self._outcomes(self._tables[c], x) for c in firsts for x in points[c]])
        shares = sparse.csr_array(sparse.block_diag([points[c].T for c in firsts]))
        own_rows = sparse.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))))
        costs = self._scaled(found[:, 0], owners, shares.sum(axis=0), counts, local)
        limits, levels = self._limits(own_rows, found[:, 1:], firsts, counts)
        for search in range(self._searches + 1):
            result = self._solve(costs, own_rows, counts, shares, limits, levels)
            if search == self._searches or not self._add_set(result, len(levels)):
                break
        self._weights = result.x[len(owners) + len(levels) :]
        weights = np.split(result.x[: len(owners)], np.flatnonzero(np.diff(owners)) + 1)
        means: dict[int, Floats] = {}
        for group, own in zip(groups, weights, strict=True):
            means.update(zip(group, self._dealt(points[group[0]], own, len(group)), strict=True))
        return [means[client] for client in range(len(points))]

    def _groups(self, points: list[Floats]) -> list[list[int]]:
        """The clients that nothing tells apart. Among sets, each has a place of its own."""
        groups: dict[Any, list[int]] = {}
        for client, (table, own) in enumerate(zip(self._tables, points, strict=True)):
            levels = tuple(debt.levels[client] for debt in self._network._debts)
            key = client if self._sets else (table, id(own), levels)
            groups.setdefault(key, []).append(client)
        return list(groups.values())

    def _dealt(self, points: Floats, weights: Floats, clients: int) -> list[Floats]:
        """Shares for a group that has so many clients at each point, in fractions too.

        Whole clients take whole points, since where the cost is not convex their mean is worse.
        A limit on each client holds only for the mean.
        """
        weights, dealt = np.maximum(weights, 0), list[Floats]()
        if clients > 1 and all(debt.total for debt in self._network._debts):
            whole = np.floor(weights + 1e-9).astype(int)
            dealt = [x for point, count in zip(points, whole, strict=True) for x in [point] * count]
            weights = np.maximum(weights - whole, 0)
        mean = weights @ points / max(clients - len(dealt), 1)
        return dealt + [mean / max(mean.sum(), 1)] * (clients - len(dealt))

    def mixture(self) -> tuple[list[NDArray[Any]], Floats]:
        """The sets of the last solution, and their probabilities."""
        used = np.flatnonzero(self._weights > 1e-12)
        return [self._sets[k] for k in used], self._weights[used] / (self._weights[used].sum() or 1)

    def _scaled(
        self, costs: Floats, owners: Any, shares: Floats, counts: Ints, local: bool
    ) -> Floats:
        firsts = np.searchsorted(owners, np.arange(len(counts)))
        costs = costs - np.minimum.reduceat(costs, firsts)[owners]
        # Far below a fair share a steep cost is huge, and says nothing of the cost at the optimum.
        fair = self._network.steps_per_frame / self._network.clients
        typical = costs if local or fair >= 1 else np.where(shares >= 0.99 * fair, costs, 0)
        typical = typical if local or fair < 1 else np.where(shares >= 0.49, costs, 0)
        scale = np.average(np.maximum.reduceat(typical, firsts), weights=counts) or costs.max() or 1
        return np.minimum(costs / scale, _LARGEST_COST)

    def _limits(
        self, own_rows: Any, usages: Floats, firsts: list[int], counts: Ints
    ) -> tuple[Any, Floats]:
        """Rows and levels for which rows @ weights ≤ levels, each scaled by one client's level."""
        rows, levels = [sparse.csr_array((0, own_rows.shape[1]))], [np.zeros(0)]
        for debt, used in zip(self._network._debts, usages.T, strict=True):
            if debt.total:
                own = np.array([debt.levels[debt.limited[0]]], float)
                summed, sizes = sparse.csr_array(np.ones((1, len(used)))), np.ones(1)
            else:
                limited = [g for g, c in enumerate(firsts) if debt.levels[c] is not None]
                own = np.array([debt.levels[firsts[group]] for group in limited], float)
                summed, sizes = own_rows[limited], counts[limited].astype(float)
            scales = debt.sign / np.maximum(abs(own), 1e-6 * abs(used).max() or 1)
            rows.append(sparse.diags_array(scales) @ summed @ sparse.diags_array(used))
            levels.append(scales * own * sizes)
        return sparse.vstack(rows), np.concatenate(levels)

    def _solve(
        self, costs: Floats, own_rows: Any, counts: Ints, shares: Any, limits: Any, levels: Floats
    ) -> Any:
        network, sets, count = self._network, self._sets, len(levels)
        if sets:
            places = np.concatenate(sets), np.repeat(np.arange(len(sets)), list(map(len, sets)))
            shape = (network.idle_action, len(sets))
            room, size = -sparse.csr_array((np.ones(len(places[0])), places), shape), 0.0
        else:
            shares, size = sparse.csr_array(shares.sum(axis=0)[None]), network.steps_per_frame
            room = sparse.csr_array((1, 0))
        blocks: Any = [
            [limits, -sparse.eye_array(count) if count else sparse.csr_array((0, 0)), None],
            [shares, None, room],
            [None, None, sparse.csr_array(np.ones((min(len(sets), 1), len(sets))))],
            [own_rows, None, None],
        ]
        matrix: Any = sparse.csr_array(sparse.block_array(blocks))
        right = np.concatenate(
            [levels, np.full(shares.shape[0], size), [1] if sets else [], counts]
        )
        split = count + (shares.shape[0] if network.idle else 0)
        objective = np.concatenate([costs, np.full(count, _PENALTY), np.zeros(len(sets))])
        result = linprog(objective, matrix[:split], right[:split], matrix[split:], right[split:])
        if not result.success:
            raise ValueError(f"Randomized's shares could not be found: {result.message}")
        return result

    def _add_set(self, result: Any, limits: int) -> bool:
        """Add the set that is worth most at the solution's prices, if it beats those in use."""
        prices = -np.concatenate([result.ineqlin.marginals, result.eqlin.marginals])[limits:]
        items = self._network.idle_action
        found = self._best_set(prices[:items])
        if prices[found].sum() <= prices[items] + 1e-6 * abs(prices[items]) + 1e-9:
            return False
        self._sets.append(found)
        return True
