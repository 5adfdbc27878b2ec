"""What a seed decides before its episode begins: the network, and the next episode's seed."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aoi_gym._model.network import AnyNetwork, Network, RandomNetworks
from aoi_gym._sim import luck
from aoi_gym._sim import state as s
from aoi_gym._sim.compiled import bare_kernel


@bare_kernel
def _fill_keys(seeds: NDArray[np.uint64], stream: np.uint64, out: NDArray[np.uint64]) -> None:
    for c in range(out.shape[0]):
        for r in range(out.shape[1]):
            out[c, r] = luck.stream_key(seeds[r], stream, c)


def stream_keys(seeds: ArrayLike, stream: np.uint64, clients: int = 1) -> NDArray[np.uint64]:
    """The keys `[client, run]` of one stream."""
    seeds = np.array(seeds, dtype=np.uint64)
    keys = np.empty((clients, len(seeds)), dtype=np.uint64)
    _fill_keys(seeds, stream, keys)
    return keys


def next_seeds(seeds: ArrayLike) -> NDArray[np.uint64]:
    """The seeds of the episodes that follow these, when a reset gives none."""
    return stream_keys(seeds, luck.NEXT_EPISODE)[0]


def draw_networks(network: AnyNetwork, state: s.State, seeds: ArrayLike, runs: ArrayLike) -> None:
    """Give each of `runs` the network of its seed. A fixed network is in place already."""
    if isinstance(network, RandomNetworks):
        where = np.asarray(runs)
        state.real[s.SUCCESS][:, where], state.real[s.WEIGHT][:, where] = _draw(network, seeds)


def drawn_network(network: AnyNetwork, seed: int) -> Network:
    """The network of the episode with this seed."""
    if isinstance(network, Network):
        return network
    success, weights = _draw(network, [seed])
    return Network(success[:, 0], weights[:, 0], **network._shared_fields())


def _draw(network: RandomNetworks, seeds: ArrayLike) -> list[NDArray[np.float64]]:
    values = []
    for stream, (low, high) in {
        luck.SUCCESS_DRAW: network.success,
        luck.WEIGHT_DRAW: network.weights,
    }.items():
        fraction = (stream_keys(seeds, stream, network.clients) >> np.uint64(11)) * 2.0**-53
        values.append(np.maximum(high - (high - low) * fraction, low))
    return values
