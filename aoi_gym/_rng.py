"""Counter-based random numbers: pure functions of (seed, stream, client, count).

Nothing depends on the order of draws, so all policies and code paths share common random numbers.
The hash is SplitMix64's mixer.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aoi_gym._compiled import bare_kernel, inlined

CHANNEL, ARRIVAL, SUCCESS_DRAW, WEIGHT_DRAW, TRACE_START, POLICY, NEXT_EPISODE = map(
    np.uint64, range(1, 8)
)
_STEP = np.uint64(0x9E3779B97F4A7C15)
_ONE = np.uint64(0x3FF0000000000000)  # The bits of 1.0.


@inlined
def bits(key: np.uint64, count: np.uint64) -> np.uint64:
    """The 64 random bits that come `count` places along the sequence of `key`."""
    z = key + count * _STEP
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def mantissa(key: np.uint64, count: int) -> np.uint64:
    """Draw number `count` of a sequence, as a whole number below 2^52."""
    return bits(key, np.uint64(count)) >> np.uint64(12)


@inlined
def uniform(key: np.uint64, count: int) -> float:
    """The same draw, over 2^52: in [0, 1)."""
    # Filling in a float's bits has a vector instruction; converting 64-bit integers often has none.
    return np.uint64(mantissa(key, count) | _ONE).view(np.float64) - 1.0


@inlined
def bernoulli(key: np.uint64, count: int, chance: float) -> np.int64:
    """1 if the same draw is below `chance`, and else 0.

    It is the sign bit of their difference, since a comparison would become a mispredicted branch.
    """
    return np.int64(np.float64(uniform(key, count) - chance).view(np.uint64) >> np.uint64(63))


def next_seeds(seeds: ArrayLike) -> NDArray[np.uint64]:
    """The seeds of the episodes that follow these, when a reset gives none."""
    return stream_keys(seeds, NEXT_EPISODE, 1)[:, 0]


def stream_roots(seeds: ArrayLike, stream: np.uint64) -> NDArray[np.uint64]:
    """For each seed, the key from which its clients' keys in one stream follow."""
    seeds = np.array(seeds, dtype=np.uint64)
    return _sequences(_sequences(seeds, 1, 1)[:, 0], int(stream), 1)[:, 0]


def stream_keys(seeds: ArrayLike, stream: np.uint64, clients: int) -> NDArray[np.uint64]:
    """The key of each client's sequence in one stream, as `[seed, client]`."""
    return _sequences(stream_roots(seeds, stream), 0, clients)


def _sequences(keys: NDArray[np.uint64], first: int, count: int) -> NDArray[np.uint64]:
    found = np.empty((len(keys), count), dtype=np.uint64)
    _fill_sequences(keys, first, found)
    return found


@bare_kernel
def _fill_sequences(keys: NDArray[np.uint64], first: int, found: NDArray[np.uint64]) -> None:
    for row in range(len(keys)):
        for place in range(found.shape[1]):
            found[row, place] = bits(keys[row], np.uint64(first + place))
