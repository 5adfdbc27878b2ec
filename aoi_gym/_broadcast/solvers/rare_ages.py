"""How much of a cost lies in ages that a simulation is too short to meet."""

import numpy as np

from aoi_gym._broadcast.network import Network
from aoi_gym._broadcast.solvers.clients import ClientArrays
from aoi_gym._problem import Service

_EVENTS = 3  # A wait that the runs expect fewer times than this counts as unseen.
_POINTS, _E_FOLDS = 120, 60  # The tail is summed at so many points, over so many e-folds.
_MAX_CLIENTS = 20_000


def unseen_cost(network: Network, service: Service, runs: int, frames: int) -> float:
    """The part of J that comes from waits too long for `runs` episodes to show.

    Even a client that is always served waits a geometric time for a delivery. So each age's tail
    is taken to be geometric at that rate, shifted to have the mean age that was measured. A policy
    that is blind to the ages has a longer tail, which is geometric from the start.
    """
    if network.cost.linear or network.clients > _MAX_CLIENTS:
        return 0.0
    clients = ClientArrays(network)
    rate = np.minimum(clients.recovery, clients.arrivals)
    mean_ages = service.mean_ages
    rate = np.where(service.memoryless, np.minimum(rate, 1 / mean_ages), rate)
    decay = -np.log1p(-np.minimum(rate, 1 - 1e-15))
    seen_folds = np.log(np.maximum(runs * frames * rate / _EVENTS, 1))
    folds = seen_folds + np.linspace(0, _E_FOLDS, _POINTS)[:, None]
    ages = np.maximum(mean_ages - 1 / rate, 0) + 1 + np.floor(folds / decay)
    ages = np.minimum(ages, clients.initial_ages + frames - 1)
    rises = np.diff(clients.age_costs(ages.astype(np.int64)), axis=0)
    return float(((rises * np.exp(-folds[1:])).sum(axis=0) * (rate < 1)).mean())
