"""What a seed decides before its episode begins: the network, and the next episode's seed."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aoi_gym._model.network import AnyNetwork, Network, RandomNetworks
from aoi_gym._sim import luck
from aoi_gym._sim.compiled import bare_kernel
from aoi_gym._sim.state import State


def seed_runs(
    network: AnyNetwork, state: State, runs: ArrayLike, seeds: ArrayLike, drawn_from: ArrayLike
) -> None:
    """Give `runs` their seeds and, with `RandomNetworks`, the networks of `drawn_from`."""
    blocks, lanes = state.place(runs)
    state.blocks["seed"][blocks, lanes] = seeds
    if isinstance(network, RandomNetworks):
        success, weights = _draw(network, drawn_from)
        state.clients["success"][blocks, :, lanes] = success
        state.clients["weight"][blocks, :, lanes] = weights


def next_seeds(seeds: ArrayLike) -> NDArray[np.uint64]:
    """The seeds of the episodes that follow these, when a reset gives none."""
    return _keys(seeds, luck.NEXT_EPISODE, 1)[:, 0]


def drawn_network(network: AnyNetwork, seed: int) -> Network:
    """The network of the episode with this seed."""
    if isinstance(network, Network):
        return network
    success, weights = _draw(network, [seed])
    return Network(success[0], weights[0], **network._shared_fields())


def _draw(network: RandomNetworks, seeds: ArrayLike) -> list[NDArray[np.float64]]:
    values = []
    ranges = {luck.SUCCESS_DRAW: network.success, luck.WEIGHT_DRAW: network.weights}
    for stream, (low, high) in ranges.items():
        fraction = (_keys(seeds, stream, network.clients) >> np.uint64(11)) * 2.0**-53
        values.append(np.maximum(high - (high - low) * fraction, low))
    return values


def _keys(seeds: ArrayLike, stream: np.uint64, clients: int) -> NDArray[np.uint64]:
    seeds = np.array(seeds, dtype=np.uint64)
    keys = np.empty((len(seeds), clients), dtype=np.uint64)
    _fill_keys(seeds, stream, keys)
    return keys


@bare_kernel
def _fill_keys(seeds: NDArray[np.uint64], stream: np.uint64, keys: NDArray[np.uint64]) -> None:
    for run in range(keys.shape[0]):
        for c in range(keys.shape[1]):
            keys[run, c] = luck.stream_key(seeds[run], stream, c)
