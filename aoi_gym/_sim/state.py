"""The state of a batch of runs.

Each quantity is a plane `[client, run]`, so that a loop over runs becomes vector instructions.
Planes of one type share an array, because every array passed to a kernel costs time.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._model.network import AnyNetwork, Network
from aoi_gym._model.observation import COLUMNS

# Planes of `State.seen`: the observation's columns. Policies read nothing else of the state.
(
    SEEN_AGE,
    PENDING,
    SEEN_SUCCESS,
    SEEN_WEIGHT,
    SEEN_MEAN,
    SEEN_RATE,
    SEEN_PACKET_AGE,
    SEEN_QUEUE,
    SEEN_NEXT_AGE,
    SEEN_FAILURES,
    SEEN_ATTEMPTS,
) = range(len(COLUMNS))
# Planes of `State.small`.
AGE, NEXT_AGE, PACKET_AGE, QUEUE, CHANNEL_ON, IN_FLIGHT = range(6)
# Planes of `State.big`. Totals of ages are integers, and so exact on the longest episode.
CHANNEL_KEY, ARRIVAL_KEY, ATTEMPTS, DELIVERIES, FAILURES, AGE_TOTAL, PEAK_TOTAL = range(7)
# Planes of `State.real`. The last three serve only a cost that is not linear.
SUCCESS, WEIGHT, BELIEF, COST, COST_TOTAL, COST_ROUNDING = range(6)
# Rows of `State.clock`. SLOT counts the steps of the frame and FRAME the finished frames.
SLOT, FRAME, WASTED, TRACE_ROW = range(4)

Runs = tuple[np.uint64, np.uint64]  # From, and up to. Unsigned indices need no wrap-around test.


class State(NamedTuple):
    seen: NDArray[np.float32]  # [plane, client, run], as are the next three
    small: NDArray[np.int32]
    big: NDArray[np.int64]
    real: NDArray[np.float64]
    clock: NDArray[np.int64]  # [row, run]
    trace: NDArray[np.float64]  # [slot, client]


def planes(count: int, clients: int, runs: int, dtype: Any) -> NDArray[Any]:
    """Zeros `[count, clients, at least runs]`. Planes that are never written take no memory."""
    # Rows a large power of two apart would evict each other from the cache.
    shape = (count, clients, runs + 16 if runs % 64 == 0 else runs)
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, dtype=np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def new_seen(clients: int, runs: int) -> NDArray[np.float32]:
    return planes(len(COLUMNS), clients, runs, np.float32)


def build_state(network: AnyNetwork, runs: int) -> State:
    """Room for `runs` runs. A fixed network's success and weights are filled in."""
    clients = network.clients
    trace = np.zeros((1, 1)) if network.trace is None else network.trace.values
    state = State(
        seen=new_seen(clients, runs),
        small=planes(6, clients, runs, np.int32),
        big=planes(7, clients, runs, np.int64),
        real=planes(6, clients, runs, np.float64),
        clock=planes(1, 4, runs, np.int64)[0],
        trace=trace if trace.flags.writeable else trace.copy(),  # One type, one compilation.
    )
    if isinstance(network, Network):
        state.real[SUCCESS] = np.array(network.success)[:, None]
        state.real[WEIGHT] = np.array(network.weights)[:, None]
    return state
