"""How long a Markov network takes to forget its start."""

from typing import NamedTuple

import numpy as np

from aoi_gym._markov.exact import Exact
from aoi_gym._mdp import single
from aoi_gym._mdp.single import blind_policy
from aoi_gym.models._table import Table

_MOST_SOLVED = 20  # Of the distinct clients.
_STEEPEST = 8  # A higher power of the age counts as exponential.
_LONGEST = 1e5  # Of a start-up. A cost that vanishes in the long run is never within 2% of it.


class _Alone(NamedTuple):
    """A client that is served blindly, with an even share of the channels."""

    cost: float  # Its mean size.
    start_up: float  # By how much the whole of a long run differs from the long-run cost.
    gap: float = 0.0  # Its mean age.
    power: float = 1.0  # Of the age, in its cost.
    delay: float = 0.0  # The age up to which its cost is level, or an action is not worth its own.


def settling_frames(exact: Exact) -> float:
    """The longest gap between a client's turns, or the start-up of the cost if that is longer."""
    network, known = exact.network, dict[Table, _Alone]()
    even = min(network.steps_per_frame / network.clients, 1 - 1e-9)
    if network.conflicts:
        even = min(even, 1 / (1 + np.bincount(np.ravel(network.conflicts)).max()))
    for client, table in enumerate(network._tables):
        if table not in known:
            saving = len(table.fields) > 1 and len(known) < _MOST_SOLVED
            known[table] = _alone(exact, client, table, even, saving)
    costs, start_ups, gaps, powers, delays = np.array([known[t] for t in network._tables]).T
    # The best shares go with this root of the cost. Limits may leave a client less.
    demand = np.maximum(costs, 1e-300) ** (1 / (1 + powers.max()))
    shares = np.clip(demand / demand.mean(), 1e-3, 1)
    if network._debts:
        allowed = np.array([own[:, 1:].sum() for own in exact.relaxation.frequencies]) / even
        shares = np.where(allowed > 1e-6, np.minimum(shares, allowed), shares)
    oldest = [table.ages.max() if table.cap is None else np.inf for table in network._tables]
    longest = (powers * np.minimum(gaps / shares + delays, oldest)).max()
    return float(max(longest, min(start_ups.sum() / (costs.sum() or np.inf), _LONGEST)))


def _alone(exact: Exact, client: int, table: Table, share: float, saving: bool) -> _Alone:
    acting, costs = len(table.actions) - 1, np.clip(table.costs, -1e100, 1e100)
    policy = blind_policy(table, np.full(acting, share / acting), exact.network.idle)
    values = single.evaluate(table, policy, costs)
    visits, ages = values.frequencies.sum(axis=1), table.ages
    cost = float(np.vdot(values.frequencies, abs(costs)))
    start_up = _start_up(table, values)
    if saving:  # A good policy may take long to fill a battery that a blind one keeps empty.
        best = single.solve(table, costs)
        size = float(np.vdot(best.frequencies, abs(costs)))
        start_up = max(start_up, _start_up(table, best) * cost / (size or np.inf))
    if not np.ptp(ages):
        return _Alone(cost, start_up)
    gap, delay, edge = float(visits @ ages), 0.0, visits[table.edge].sum()
    oldest, middle = (costs[ages >= ages.max() / part, 0] for part in (1, 2))
    rises = oldest.min() > middle.min() > 0
    power = float(np.clip(np.log2(oldest.min() / middle.min()), 1, _STEEPEST)) if rises else 1.0
    if table.cap is not None:
        tail = exact.capping.tail(client, table)
        gap += edge * np.ptp(ages) / -np.log(edge) if 0 < edge < 1 - 1e-9 else 0
        cost += min(abs(tail.hidden(edge)), 1e3 * (cost or 1))
        delay = tail.level_from if not tail.is_unbounded and tail.level_from > table.cap else 0
    if power == _STEEPEST:  # Ages that no good policy allows would carry the cost.
        usual = ages <= max(gap, ages.min())
        typical = float(np.vdot(values.frequencies[usual], abs(costs[usual])) / visits[usual].sum())
        cost, start_up = typical, start_up * typical / cost
    price, slope = (
        (costs[:, 1:].max(axis=1) - costs[:, 0]).mean(),
        np.ptp(costs[:, 0]) / np.ptp(ages),
    )
    if price > 0 and slope > 0:
        delay += np.sqrt(2 * price * gap * share / slope)
    return _Alone(cost, start_up, gap, power, delay)


def _start_up(table: Table, values: single.ClientValues) -> float:
    return abs(float((table.start - values.frequencies.sum(axis=1)) @ values.relative_values))
