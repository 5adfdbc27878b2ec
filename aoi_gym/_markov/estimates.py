"""What a simulation needs to know: how long the start lasts, and what rare states cost.

Both are rough, and come from each client on its own.
"""

from typing import NamedTuple

import numpy as np

from aoi_gym._markov.exact import Exact
from aoi_gym._mdp import single
from aoi_gym._problem import Floats, Service
from aoi_gym._progress import waiting
from aoi_gym.models._table import Table

_MOST_SOLVED = 20  # Of the distinct clients.
_STEEPEST = 8  # A higher power of the age counts as exponential.
_LONGEST = 1e5  # Of a start-up. A cost that vanishes in the long run is never within 2% of it.
_MAX_STATES = 100_000  # Of the distinct clients, as the network lists them.
_STEEP = 1e3  # One visit in thousands of slots to a state so costly would matter.
_DEAR = 10  # Times a client's mean cost. A state that costs less is not missed much.


class _Alone(NamedTuple):
    """A client that is served blindly, with an even share of the channels."""

    cost: float  # Its mean size.
    start_up: float  # By how much the whole of a long run differs from the long-run cost.
    gap: float = 0.0  # Its mean age.
    power: float = 1.0  # Of the age, in its cost.
    delay: float = 0.0  # The age up to which its cost is level, or an action is not worth its own.


@waiting("Choosing the frames")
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
    policy = single.blind_policy(table, np.full(acting, share / acting), exact.network.idle)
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


@waiting("Weighing rare states")
def unseen_cost(exact: Exact, service: Service | None, runs: int, frames: int) -> float:
    """What a policy pays in the dearest states, which so many slots would not reach.

    A client whose waits look geometric is taken to be served blindly, at the rate measured. Any
    other is taken to follow the bound's policy. None does much better, so this errs on the low
    side.
    """
    network, listed = exact.network, set(exact.network._tables)
    if sum(table.size for table in listed) > _MAX_STATES or not any(map(_is_steep, listed)):
        return 0.0
    if not exact.has_relaxation:
        return 0.0
    if exact.is_infinite:
        return np.inf
    relaxed, known = exact.relaxation, {}
    rates = (
        np.zeros(network.clients) if service is None else service.memoryless * service.attempt_rates
    )
    unseen = 0.0
    for table, frequencies, rate in zip(relaxed.tables, relaxed.frequencies, rates, strict=True):
        if (key := (id(frequencies), f"{rate:.2g}")) not in known:
            sending = len(table.actions) - 1
            policy = single.blind_policy(table, np.full(sending, rate / sending), network.idle)
            own = single.evaluate(table, policy).frequencies if rate else frequencies
            known[key] = _rare_part(table, own, runs, frames)
        unseen += known[key]
    return unseen / network.clients


def _is_steep(table: Table) -> bool:
    """Whether the cost spans a wide range, or jumps from nothing as at a deadline."""
    sizes = abs(table.costs[:, 0])
    jumps = not sizes[table.ages <= table.ages.min() + 1].any() and np.ptp(table.ages) > 1
    return bool(jumps or (sizes.any() and sizes.max() > _STEEP * sizes[sizes > 0].min()))


def _rare_part(table: Table, frequencies: Floats, runs: int, frames: int) -> float:
    reached = table.distances(table.start > 0) < frames
    costs, visits = abs(table.costs[reached]).ravel(), frequencies[reached].ravel()
    order = np.argsort(-costs)
    rare = order[np.cumsum(visits[order]) * runs * frames < 1]
    rare = rare[costs[rare] > _DEAR * (costs @ visits)]
    return float(costs[rare] @ visits[rare])
