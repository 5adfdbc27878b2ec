"""Counts of ages in fixed memory: exact below 1,024, and to 0.2% above."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aoi_gym._compiled import Index, inlined

MAX_CLIENTS = 10_000
_HALF = 512
BINS = _HALF * 23  # Enough for 31 bits.


@inlined
def age_bin(age: Index) -> Index:
    """The bin of an age from 0 to 2^31."""
    shift = 0
    while age >> shift >= 2 * _HALF:
        shift += 1
    return shift * _HALF + (age >> shift)


def age_quantiles(counts: NDArray[np.int64], levels: ArrayLike) -> NDArray[np.int64]:
    """For each level and client, the least age that so large a share of frames did not exceed."""
    bins = np.empty((np.size(levels), len(counts)), dtype=np.int64)
    for c, row in enumerate(counts):
        running = row.cumsum()
        wanted = np.ceil(np.multiply(levels, running[-1]) * (1 - 1e-15))
        bins[:, c] = np.searchsorted(running, np.maximum(wanted, 1))
    shift = np.maximum(bins // _HALF - 1, 0)
    return (bins - shift * _HALF) << shift
