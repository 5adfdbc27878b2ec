"""Counts of ages in fixed memory: exact below 1,024, and to 0.2% above."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aoi_gym._sim.compiled import bare_kernel, routine
from aoi_gym._sim.state import Block, Clients, State

MAX_CLIENTS = 10_000
_HALF = 512
BINS = _HALF * 23  # Enough for 31 bits.


@bare_kernel
def count_ages(state: State, counts: NDArray[np.int64]) -> None:
    """At a frame's start, add every run's ages to `counts[client, bin]`."""
    for b in range(len(state.blocks)):
        count_block(state.blocks[b], state.clients[b], counts)


@routine
def count_block(block: Block, clients: Clients, counts: NDArray[np.int64]) -> None:
    for c in range(len(clients)):
        for r in range(block.runs):
            age, shift = clients[c].next_age[r] - 1, 0
            while age >> shift >= 2 * _HALF:
                shift += 1
            counts[c, shift * _HALF + (age >> shift)] += 1


def age_quantiles(counts: NDArray[np.int64], levels: ArrayLike) -> NDArray[np.int64]:
    """For each level and client, the least age that so large a share of frames did not exceed."""
    bins = np.empty((np.size(levels), len(counts)), dtype=np.int64)
    for c, row in enumerate(counts):
        running = row.cumsum()
        wanted = np.ceil(np.multiply(levels, running[-1]) * (1 - 1e-15))
        bins[:, c] = np.searchsorted(running, np.maximum(wanted, 1))
    shift = np.maximum(bins // _HALF - 1, 0)
    return (bins - shift * _HALF) << shift
