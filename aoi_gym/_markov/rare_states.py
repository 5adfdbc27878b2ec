"""How much of a cost lies in states that a simulation is too short to meet."""

import numpy as np
from numpy.typing import NDArray

from aoi_gym._markov.blind import blind_policy
from aoi_gym._markov.exact import Exact
from aoi_gym._mdp import single
from aoi_gym._problem import Service
from aoi_gym.models._table import Table

_MAX_STATES, _MAX_CLIENTS = 20_000, 100
_STEEP = 1e3  # One visit in thousands of slots to a state so costly would matter.


def unseen_cost(exact: Exact, service: Service | None, runs: int, frames: int) -> float:
    """What a policy pays in the dearest states, which so many slots would not reach.

    A client whose waits look geometric is taken to be served blindly, at the rate measured. Any
    other is taken to follow the bound's policy. None does much better, so this errs on the low
    side.
    """
    network = exact.network
    sizes = (abs(table.costs[table.costs != 0]) for table in set(network._tables))
    if not any(own.size and own.max() > _STEEP * own.min() for own in sizes):
        return 0.0
    tables = exact.solved_tables
    if sum(table.size for table in set(tables)) > _MAX_STATES or len(tables) > _MAX_CLIENTS:
        return 0.0
    reachable = {table: _reachable(table, frames) for table in set(tables)}
    blind = np.zeros(len(tables), bool) if service is None else service.memoryless
    unseen = 0.0
    for client, table in enumerate(tables):
        if service is not None and blind[client]:
            sending = len(table.actions) - 1
            shares = np.full(sending, service.attempt_rates[client] / sending)
            policy = blind_policy(table, shares, network.idle)
            frequencies = single.evaluate(table, policy).frequencies
        else:
            frequencies = exact.relaxation.frequencies[client]
        reached = reachable[table]
        costs, visits = abs(table.costs[reached]).ravel(), frequencies[reached].ravel()
        order = np.argsort(-costs)
        rare = order[np.cumsum(visits[order]) * runs * frames < 1]
        unseen += float(costs[rare] @ visits[rare])
    return unseen / len(tables)


def _reachable(table: Table, frames: int) -> NDArray[np.bool_]:
    """The states that an episode of so many frames can reach."""
    reached = table.start > 0
    for _ in range(min(frames, table.size) - 1):
        before, reached = reached, reached.copy()
        reached[table.moves[np.repeat(before, len(table.actions))].indices] = True
        if reached.sum() == before.sum():
            break
    return reached
