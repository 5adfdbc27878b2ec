"""Randomized's best shares where no formula gives them: under other costs, and prices."""

import numpy as np
from numpy.typing import NDArray

from aoi_gym._broadcast.clients import AGES_ONLY, at_least_once, outside
from aoi_gym._broadcast.constants import power_after_wait
from aoi_gym._broadcast.network import Network

_GRID = 400
_MAX_CLIENTS = 2_000
_MAX_AGES = 200


def best_shares(network: Network) -> NDArray[np.float64]:
    """The shares that minimize the long-run cost, or none where the simulator's formula serves.

    Under Randomized each client's age is geometric, so the cost is a sum of convex functions of
    single shares. At the least cost, every client's slope is the same.
    """
    width = len(network.cost.table[0]) if network.cost.table else 0
    if outside(network, AGES_ONLY) or not {"cost", "transmission_cost"} & set(network.options):
        return np.zeros(0)
    if network.clients > _MAX_CLIENTS or width > _MAX_AGES:
        return np.zeros(0)
    grid = np.geomspace(1e-4 / network.clients, 1, _GRID)[:, None] / network.channels
    costs = _costs(network, grid)
    slopes = np.diff(costs, axis=0) / np.diff(grid, axis=0)
    # Hand out the steps of the grid, steepest first, while they help and slots remain.
    order = np.argsort(np.maximum.accumulate(slopes, axis=0), axis=None, kind="stable")
    steps = (np.diff(grid, axis=0) * (slopes < 0)).ravel()[order]
    taken = np.clip(1 - grid[0] * network.clients - (steps.cumsum() - steps), 0, steps)
    return grid[0] + np.bincount(order % network.clients, taken, network.clients)


def _costs(network: Network, shares: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each client's long-run cost in a frame, for each share."""
    success, cost = np.array(network.success), network.cost
    rate = at_least_once(success * shares * network.channels, network.slots_per_frame)
    if cost.deadline is not None:
        ageing = (1 - rate) ** np.array(cost.deadline)
    elif cost.table is not None:
        rises = np.diff(cost.table, prepend=0).T
        ageing = sum(rise * (1 - rate) ** age for age, rise in enumerate(rises))
    else:
        ageing = power_after_wait(0.0, rate, cost.power or 1.0)
    return (
        np.array(network.weights) * ageing
        + np.array(network.transmission_cost or 0) * rate / success
    )
