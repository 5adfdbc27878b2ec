"""What stands between a simulation and the long run: its start, rare ages and unstable queues."""

import math
import warnings

import numpy as np

from aoi_gym._broadcast.clients import ClientArrays, at_least_once
from aoi_gym._broadcast.network import BroadcastNetwork, Network
from aoi_gym._problem import Floats, Service

_LEARNING = 3  # How much longer settling takes if the station must learn the channels too.
_EVENTS = 3  # A wait that the runs expect fewer times than this counts as unseen.
_POINTS, _E_FOLDS = 120, 60  # The tail is summed at so many points, over so many e-folds.
_MAX_CLIENTS = 20_000  # Whose tails are summed.
_REMEDY = 'lower arrivals, or use buffer="latest"'


def settling_frames(network: BroadcastNetwork) -> float:
    """The longest gap between a client's deliveries, stretched by whatever else is slow.

    Under geometric gaps of mean g, a cost h^x is short by x g frames' worth at the start.
    """
    success, weights = _clients(network)
    power = network.cost.power or 1.0
    rates = np.array(network.arrivals or 1.0)
    served = at_least_once(success, network.slots_per_frame)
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


def warn_if_unstable(network: BroadcastNetwork) -> None:
    for message in stability_warnings(network):
        warnings.warn(message, stacklevel=2)


def stability_warnings(network: BroadcastNetwork) -> list[str]:
    """What a user should know before trusting a figure for `network`; usually nothing."""
    if network.buffer != "fifo" or network.arrivals is None:
        return []
    rates, success = network.arrivals, _best_success(network)
    loads = [rate / p for rate, p in zip(rates, success, strict=True)]
    if overload := _overload(network, rates, success, loads):
        message = f"the FIFO queues cannot be stable: {overload}, so a backlog grows without limit"
        if network.cost.power is not None:
            message += (
                ", the long-run expected cost is infinite and J rises with the number of frames"
            )
        return [f"{message}; {_REMEDY}"]
    if _guesses(network) and math.fsum(loads) >= network.steps_per_frame:
        return [
            f"the FIFO queues may not be stable: at the mean success their packets need "
            f"{math.fsum(loads):.4g} transmissions a frame, and a frame has room for "
            f"{network.steps_per_frame}; {_REMEDY}"
        ]
    return []


def _best_success(network: BroadcastNetwork) -> list[float]:
    """Each channel's real mean. A random network is condemned only if its best draw is."""
    if network.trace is not None:
        return network.trace.values.mean(axis=0).tolist()
    if isinstance(network, Network):
        return list(network.success)
    return [network.success[1]] * network.clients


def _guesses(network: BroadcastNetwork) -> bool:
    """Whether the station can foresee its channels in part, and so may beat their means."""
    return network.knowledge != "state" and bool({"correlation", "trace"} & set(network.options))


def _overload(
    network: BroadcastNetwork, rates: tuple[float, ...], success: list[float], loads: list[float]
) -> str | None:
    """Why the packets need more transmissions than there are, if they do."""
    # A station that can foresee a channel may waste no transmission on it.
    foresight = network.knowledge == "state" or _guesses(network)
    total, room = math.fsum(rates if foresight else loads), float(network.steps_per_frame)
    if foresight and network.channels == 1:  # But it needs some channel to be on.
        chances = np.array([success]) if network.trace is None else network.trace.values
        room *= 1 - (1 - chances).prod(axis=1).mean()
    # At exactly full load, a queue is stable only if nothing is left to chance.
    certain = [rate == p == 1 for rate, p in zip(rates, success, strict=True)]
    if _exceeds(total, room, all(certain)):
        return (
            f"their packets need {'at least ' if foresight else ''}{total:.4g} transmissions a "
            f"frame, and a frame has room for {room:.4g}"
        )
    for name, load, sure in zip(network.names, loads, certain, strict=True):
        if _exceeds(load, network.slots_per_frame, sure):
            return (
                f"client {name!r} needs {load:.4g} slots a frame, and a frame has "
                f"{network.slots_per_frame}"
            )
    return None


def _exceeds(load: float, room: float, certain: bool) -> bool:
    return load > room if certain else load >= room * (1 - 1e-12)
