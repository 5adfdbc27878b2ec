"""Networks on which no policy can do well in the long run."""

import math
import warnings

import numpy as np

from aoi_gym._broadcast.network import BroadcastNetwork, Network

_REMEDY = 'lower arrivals, or use buffer="latest"'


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
