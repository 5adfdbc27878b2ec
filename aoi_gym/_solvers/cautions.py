"""Networks on which no policy can do well in the long run."""

import math

from aoi_gym._model.network import AnyNetwork, Network


def cautions(network: AnyNetwork) -> list[str]:
    """What a user should know before trusting a figure for `network`; usually nothing."""
    overload = _overload(network) if network.buffer == "fifo" else None
    if overload is None:
        return []
    message = f"the FIFO queues cannot be stable: {overload}, so a backlog grows without limit"
    if network.cost.power is not None:
        message += ", the long-run expected cost is infinite and J rises with the number of frames"
    return [f'{message}; lower arrivals, or use buffer="latest"']


def _overload(network: AnyNetwork) -> str | None:
    """Why the packets need more transmissions than there are, if they do."""
    assert network.arrivals is not None
    # A random network is condemned only if its best draw is.
    success = (
        network.success if isinstance(network, Network) else network.success[1:] * network.clients
    )
    loads = [rate / p for rate, p in zip(network.arrivals, success, strict=True)]
    # A station that can foresee a channel may waste no transmission on it.
    foresight = {"correlation", "trace"} & set(network.options) or network.knowledge == "state"
    total = math.fsum(network.arrivals if foresight else loads)
    # At exactly full load, a queue is stable only if nothing is left to chance.
    certain = [rate == p == 1 for rate, p in zip(network.arrivals, success, strict=True)]

    if _exceeds(total, network.steps_per_frame, all(certain)):
        return (
            f"their packets need {'at least ' if foresight else ''}{total:.4g} transmissions a "
            f"frame, and a frame has room for {network.steps_per_frame}"
        )
    for name, load, sure in zip(network.names, loads, certain, strict=True):
        if network.trace is None and _exceeds(load, network.slots_per_frame, sure):
            return (
                f"client {name!r} needs {load:.4g} slots a frame, and a frame has "
                f"{network.slots_per_frame}"
            )
    return None


def _exceeds(load: float, room: int, certain: bool) -> bool:
    return load > room if certain else load >= room * (1 - 1e-12)
