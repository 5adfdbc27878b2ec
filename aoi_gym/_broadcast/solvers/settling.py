"""How long a broadcast network takes to forget its start."""

import numpy as np

from aoi_gym._broadcast.network import BroadcastNetwork, Network
from aoi_gym._problem import Floats

_LEARNING = 3  # How much longer it takes if the station must learn the channels too.


def settling_frames(network: BroadcastNetwork) -> float:
    """The longest gap between a client's deliveries, stretched by whatever else is slow.

    Under geometric gaps of mean g, a cost h^x is short by x g frames' worth at the start.
    """
    success, weights = _clients(network)
    power = network.cost.power or 1.0
    rates = np.array(network.arrivals or 1.0)
    served = -np.expm1(network.slots_per_frame * np.log1p(-np.minimum(success, 1 - 1e-15)))
    alone = 1 / (served * rates) if network.buffer == "none" else 1 / served + 1 / rates - 1
    # Randomized shares the transmissions by this rule, and no good policy has longer gaps.
    useful = success * rates if network.buffer == "none" else success
    demand = (weights / useful**power) ** (1 / (1 + power))
    shared = demand.sum() / (demand * useful * network.steps_per_frame)
    prices = np.array(network.transmission_cost or 0.0)
    thresholds = ((1 + 1 / power) * prices / (weights * success)) ** (1 / (1 + power))
    gaps = np.maximum(alone, shared) + thresholds + _outages(network, success)
    start = (weights * (np.array(network.initial_ages) / gaps) ** power * gaps ** (power + 1)).sum()
    stale = start / (weights * gaps**power).sum() if network.cost.power else 0.0
    level = max(network.cost.deadline or map(len, network.cost.table or [()]))
    frames = max(power, 1) * max(gaps.max(), _queueing(network, success)) + level + 2 * stale
    return float(frames * (_LEARNING if network.knowledge == "none" else 1))


def _clients(network: BroadcastNetwork) -> tuple[Floats, Floats]:
    """Each client's success and weight. Of random networks, one of the worst hundredth."""
    if isinstance(network, Network):
        return np.array(network.success), np.array(network.weights)
    places = np.linspace(0.01, 1, network.clients)
    return np.interp(places, (0, 1), network.success), np.interp(places, (0, 1), network.weights)


def _outages(network: BroadcastNetwork, success: Floats) -> Floats | float:
    """The frames for which a channel with memory stays off."""
    if network.correlation is not None:
        memory = np.maximum(network.correlation, 0)
        return memory / ((1 - memory) * success * network.slots_per_frame)
    if network.trace is None:
        return 0.0
    lengths = []
    for values in network.trace.values.T:
        usable = np.flatnonzero(values >= values.mean() / 2)
        spells = np.diff(usable, append=usable[0] + len(values)) - 1.0
        lengths.append(spells @ spells / max(spells.sum(), 1))
    return np.array(lengths) / network.slots_per_frame


def _queueing(network: BroadcastNetwork, success: Floats) -> float:
    """The time constant σ²/2μ² of a stable backlog, whose work has drift −μ and variance σ²."""
    if network.buffer != "fifo" or network.arrivals is None:
        return 0.0
    rates = np.array(network.arrivals)
    memory = np.maximum(network.correlation or 0.0, 0)
    work = rates / success
    variances = rates * (1 - rates + (1 - success) * (1 + memory) / (1 - memory)) / success**2
    room = np.append(network.slots_per_frame - work, network.steps_per_frame - work.sum())
    variances = np.append(variances, variances.sum())
    return float((variances / (2 * room**2)).max()) if (room > 1e-9).all() else 0.0
