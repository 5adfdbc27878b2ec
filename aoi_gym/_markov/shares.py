"""Markov clients under Randomized: what fixed shares cost each one, and the best shares."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aoi_gym._markov.exact import Exact, each
from aoi_gym._markov.rules import best_set_function
from aoi_gym._markov.tables import Tables
from aoi_gym._mdp import single
from aoi_gym._mdp.caps import MAX_TRUNCATED
from aoi_gym._mdp.shares import Candidates, Channels, Shares, best_shares
from aoi_gym._problem import Floats, Ints
from aoi_gym.models._table import Table

_MOST_HIDDEN = 1e3  # Times the capped cost, so that even infinite costs can be compared.
_RUNAWAY = 0.1  # Of a cost, that lies beyond a cap which the best policies never reach.


class _Outcome(NamedTuple):
    """What a client does in the long run under fixed shares."""

    cost: float  # On its table.
    hidden: float  # What the table's cap hides. Waits are geometric, so the tail tells.
    usage: Floats  # For each of the network's debts.


class FixedShares:
    """A network's clients, on the tables where baselines are solved, under shares of the slots."""

    def __init__(self, exact: Exact) -> None:
        self._exact, self._network, self._tables = exact, exact.network, exact.solved_tables
        self._tails = {t: exact.capping.tail(c, t) for c, t in enumerate(self._tables) if t.cap}
        self._outcomes: dict[tuple[Table, bytes], _Outcome] = {}
        self._values: dict[tuple[Table, bytes], single.ClientValues] = {}

    @cached_property
    def best(self) -> Shares:
        """The best shares, by the environment's actions. The sets hold such actions too.

        Where their cost is infinite, they come as near as they can to the bound's policy's rates.
        """
        best = self._least(self._cost)
        infinite = each(self._is_infinite, self._tables, self._by_client(best))
        if not any(infinite) or not self._exact.has_relaxation:
            return best
        frequencies = dict(zip(self._tables, self._exact.relaxation.frequencies, strict=True))
        rates = {table: own[:, 1:].sum(axis=0) for table, own in frequencies.items()}

        def distance(table: Table, shares: Floats) -> float:
            """Σ r²/q, which is least for shares q in proportion to the rates r."""
            return (rates[table] ** 2 / (shares + 1e-3 * rates[table] + 1e-300)).sum()

        return self._least(distance)

    @cached_property
    def of_clients(self) -> list[Floats]:
        """Each client's best shares."""
        return self._by_client(self.best)

    def savings(self, table: Table, costs: Floats, shares: Floats) -> Floats:
        """What each action saves over waiting, if the shares are followed afterwards."""
        policy = single.blind_policy(table, shares, self._network.idle)
        own = costs is table.costs
        values = self._solved(table, shares) if own else single.evaluate(table, policy, costs)
        if hidden := self._hidden(table, values):
            costs = costs + table.edge[:, None] * hidden / values.frequencies[table.edge].sum()
            values = single.evaluate(table, policy, costs)
        return single.savings(table, costs, values.relative_values)

    def give_up(self, table: Table, shares: Floats) -> bool:
        """Whether these shares often leave a client where its cost is level, or runs away."""
        if self._hidden_part(table, shares) > _RUNAWAY:
            return True
        level = table.is_level & (np.ptp(table.ages) > 0)
        if table.cap is not None:  # Its edge stands for older ages.
            level &= ~table.edge | (level & ~table.edge).any()
        frequencies = self._solved(table, shares).frequencies
        return bool(frequencies[level | (table.truncated & ~table.edge)].sum() > MAX_TRUNCATED)

    def _least(self, cost: Callable[[Table, Floats], float]) -> Shares:
        network, debts, tables = (
            self._network,
            self._network._debts,
            Tables(self._network, self._tables),
        )
        numbers: dict[tuple[Table, ...], int] = {}
        keys = zip(self._tables, *(debt.levels for debt in debts), strict=True)
        kinds = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        of_kind = [key[0] for key in numbers]
        usable = np.zeros((len(numbers), tables.actions - 1), bool)
        for own, table in zip(usable, of_kind, strict=True):
            own[: len(table.actions) - 1] = tables.legal_in(table)[:, 1:].any(axis=0)
        levels, scales = self._limits(of_kind, np.array([key[1:] for key in numbers], float))

        def outcomes(kinds: Ints, points: Floats) -> Floats:
            found = np.zeros((len(kinds), 1 + len(debts)))
            for row, kind, point in zip(found, kinds, points, strict=True):
                table = of_kind[kind]
                shares = point[: len(table.actions) - 1]
                row[0] = cost(table, shares)
                if debts:
                    row[1:] = (self._outcome(table, shares).usage - levels[kind]) * scales[kind]
            return found

        # The place in `[client, action]` of each of the environment's actions.
        places = np.flatnonzero(
            np.arange(tables.actions - 1) < np.diff(network._first_actions)[:, None]
        )
        channels = Channels(network.steps_per_frame, network.idle)
        if network.conflicts or len(tables.sharing.capacities) > 1:
            choose = best_set_function(tables.sharing)
            channels = channels._replace(best_set=lambda scores: places[choose(scores[places])])
        totals = [debt.total for debt in debts]
        found = best_shares(Candidates(kinds, usable, outcomes, totals, slow=True), channels)
        sets = [np.searchsorted(places, items) for items in found.sets]
        return Shares(found.shares.ravel()[places], sets, found.probabilities)

    def _limits(self, tables: Sequence[Table], levels: Floats) -> tuple[Floats, Floats]:
        """Each table's part of each limit, and what makes an excess relative; 0 if it has none."""
        parts, scales = np.nan_to_num(levels), np.zeros(levels.shape)
        for d, debt in enumerate(self._network._debts):
            most = max(np.abs(table.usage.get(debt.usage, 0)).max() for table in tables)
            sizes = np.maximum(abs(parts[:, d]), 1e-6 * min(most, 1) or 1)
            scales[:, d] = np.where(np.isnan(levels[:, d]), 0, debt.sign / sizes)
            if debt.total:
                parts[:, d] /= self._network.clients
        return parts, scales

    def _by_client(self, found: Shares) -> list[Floats]:
        """Shares that differ only by rounding become one array."""
        shares = np.split(found.shares, self._network._first_actions[1:-1])
        same: dict[bytes, Floats] = {}
        return [same.setdefault(own.round(9).tobytes(), own) for own in shares]

    def _cost(self, table: Table, shares: Floats) -> float:
        outcome = self._outcome(table, shares)
        return outcome.cost + outcome.hidden

    def _outcome(self, table: Table, shares: Floats) -> _Outcome:
        if (key := (table, shares.round(14).tobytes())) not in self._outcomes:
            values = single.evaluate(table, single.blind_policy(table, shares, self._network.idle))
            amounts = (table.usage.get(debt.usage, 0) for debt in self._network._debts)
            usage = np.array([(values.frequencies * own).sum() for own in amounts])
            self._outcomes[key] = _Outcome(values.gain, self._hidden(table, values), usage)
        return self._outcomes[key]

    def _solved(self, table: Table, shares: Floats) -> single.ClientValues:
        """All of a client's values, which are too large to keep for every point of the search."""
        if (key := (table, shares.tobytes())) not in self._values:
            policy = single.blind_policy(table, shares, self._network.idle)
            self._values[key] = single.evaluate(table, policy)
        return self._values[key]

    def _hidden(self, table: Table, values: single.ClientValues) -> float:
        if table.cap is None:
            return 0.0
        hidden = self._tails[table].hidden(values.frequencies[table.edge].sum())
        return min(hidden, _MOST_HIDDEN * abs(values.gain))

    def _hidden_part(self, table: Table, shares: Floats) -> float:
        """What the cap hides of a cost that has no bound, as a multiple of the capped cost."""
        if table.cap is None or not self._tails[table].is_unbounded:
            return 0.0
        values = self._solved(table, shares)
        hidden, size = self._hidden(table, values), abs(values.gain)
        return np.inf if hidden >= _MOST_HIDDEN * size > 0 else hidden / (size or np.inf)

    def _is_infinite(self, table: Table, shares: Floats) -> bool:
        return self._hidden_part(table, shares) == np.inf
