"""Randomized's best shares where no formula gives them: under other costs, and prices."""

import numpy as np

from aoi_gym._broadcast.clients import AGES_ONLY, at_least_once, outside
from aoi_gym._broadcast.constants import power_after_wait
from aoi_gym._broadcast.network import Network
from aoi_gym._problem import Floats, Ints

_LEAST = 1e-4
_MAX_CLIENTS = 2_000
_MAX_AGES = 200


def best_shares(network: Network) -> Floats:
    """The shares that minimize the long-run cost, or none where the simulator's formula serves.

    Under Randomized each client's age is geometric, so its cost depends on its own share alone.
    """
    table = network.cost.table or ((),)
    if outside(network, AGES_ONLY) or not {"cost", "transmission_cost"} & set(network.options):
        return np.zeros(0)
    if network.clients > _MAX_CLIENTS or len(table[0]) > _MAX_AGES:
        return np.zeros(0)
    from aoi_gym._mdp import shares  # It loads SciPy.

    fields = network.success, network.weights, network.transmission_cost, network.cost.deadline
    columns = np.broadcast_arrays(*(own or 0 for own in fields), *np.transpose(table))
    _, firsts, kinds = np.unique(
        np.column_stack(columns), axis=0, return_index=True, return_inverse=True
    )
    least = _LEAST / network.clients  # Every client has this share, so that its cost is finite.

    def costs(kinds: Ints, own: Floats) -> Floats:
        return _costs(network, firsts[kinds], least + (1 - least) * own[:, 0])[:, None]

    clients = shares.Candidates(kinds.ravel(), np.ones((len(firsts), 1), bool), costs)
    found = shares.best_shares(clients, shares.Channels((network.channels - _LEAST) / (1 - least)))
    return (least + (1 - least) * found.shares[:, 0]) / network.channels


def _costs(network: Network, clients: Ints, chances: Floats) -> Floats:
    """The long-run cost in a frame of each of these clients, at its chance of a channel."""
    success, cost = np.array(network.success)[clients], network.cost
    rate = at_least_once(success * chances, network.slots_per_frame)
    if cost.deadline is not None:
        ageing = (1 - rate) ** np.broadcast_to(cost.deadline, network.clients)[clients]
    elif cost.table is not None:
        rises = np.diff(cost.table, prepend=0)
        rises = np.broadcast_to(rises, (network.clients, rises.shape[1])).T
        ageing = sum(rise[clients] * (1 - rate) ** age for age, rise in enumerate(rises))
    else:
        ageing = power_after_wait(0.0, rate, cost.power or 1.0)
    price = np.broadcast_to(network.transmission_cost or 0, network.clients)[clients]
    return np.array(network.weights)[clients] * ageing + price * rate / success
