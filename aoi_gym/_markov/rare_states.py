"""How much of a cost lies in states that a simulation is too short to meet."""

import numpy as np

from aoi_gym._markov.exact import Exact
from aoi_gym._mdp import single
from aoi_gym._mdp.single import blind_policy
from aoi_gym._problem import Floats, Service
from aoi_gym.models._table import Table

_MAX_STATES = 100_000  # Of the distinct clients, as the network lists them.
_STEEP = 1e3  # One visit in thousands of slots to a state so costly would matter.
_DEAR = 10  # Times a client's mean cost. A state that costs less is not missed much.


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
            policy = blind_policy(table, np.full(sending, rate / sending), network.idle)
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
