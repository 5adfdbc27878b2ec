"""The layout of an observation."""

from types import SimpleNamespace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aoi_gym._model.checks import MAX_SLOTS
from aoi_gym._model.network import AnyNetwork, NetworkLike, resolve

COLUMNS = (
    "age",
    "pending",
    "success",
    "weight",
    "mean_success",
    "arrival_rate",
    "packet_age",
    "queue_length",
    "next_age",
    "failures",
    "attempts",
)


def columns(network: AnyNetwork) -> tuple[str, ...]:
    """The columns of each client's row in this network's observations, in order."""
    bursty, blind = network.correlation is not None, network.knowledge == "none"
    arrivals = network.arrivals is not None
    present = {
        "mean_success": network.knowledge == "state" or (bursty and not blind),
        "arrival_rate": arrivals,
        "packet_age": arrivals,
        "queue_length": network.buffer == "fifo",
        "next_age": arrivals,
        "failures": network.trace is not None or (bursty and blind),
        "attempts": blind,
    }
    return tuple(name for name in COLUMNS if present.get(name, True))


def observation_size(network: AnyNetwork) -> int:
    """The length of one observation."""
    return network.clients * len(columns(network)) + 2


def checked_observation(observation: ArrayLike, network: AnyNetwork) -> NDArray[np.float32]:
    """`observation`, or a batch of them, as float32, if its length fits `network`."""
    try:
        values = np.asarray(observation, dtype=np.float32)
    except (TypeError, ValueError):
        raise ValueError(
            f"the observation must be an array of numbers, not a {type(observation).__name__} of "
            "other things; take it out of the tuple that reset and step return, or out of a "
            "wrapper's dict"
        ) from None
    size = observation_size(network)
    if values.ndim == 0 or values.shape[-1] != size:
        raise ValueError(
            f"the observation has shape {values.shape}, but a network of {network.clients} "
            f"clients with the columns {', '.join(columns(network))} gives {size} values; "
            "was the policy made for another network?"
        )
    return values


def frame_lengths(rows: NDArray[np.float32]) -> NDArray[np.int64]:
    """Each observation's `slots_per_frame`, within the limits of a real one."""
    return rows[:, -1].clip(1, MAX_SLOTS).astype(np.int64)


def unpack(observation: ArrayLike, network: NetworkLike) -> SimpleNamespace:
    """Named views of one observation or a batch.

    Each column (`age`, `pending`, `success`, `weight`, and those that the network's options add)
    has the shape `(..., clients)`. `slot` and `slots_per_frame` have the shape `(...)`.
    """
    network = resolve(network)
    values, names = checked_observation(observation, network), columns(network)
    views = {name: values[..., i : -2 : len(names)] for i, name in enumerate(names)}
    return SimpleNamespace(**views, slot=values[..., -2], slots_per_frame=values[..., -1])
