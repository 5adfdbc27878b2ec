"""What the station knows of a network beyond its observation, in the form that kernels take."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._model.network import AnyNetwork
from aoi_gym._model.observation import COLUMNS, columns

# Bits of `Model.options`. They are tested at run time, outside the loops over runs, so that one
# compilation serves every combination.
(
    ARRIVALS,
    NO_BUFFER,
    FIFO,
    BURSTY,
    SEES_STATE,
    BLIND,
    POWER,
    DEADLINE,
    TABLE,
    PRICED,
    CHANNELS,
    TRACED,
) = (1 << bit for bit in range(12))
NONLINEAR = POWER | DEADLINE | TABLE
KEYED_BY_SLOT = BURSTY | SEES_STATE | TRACED

# Rows of `Model.client`.
INITIAL_AGE, RATE, CORRELATION, PRICE, DUE, OUTAGE = range(6)
# Planes of `Model.table`.
VALUE, RUNNING_SUM = range(2)
_TABULATED_POWERS = 1024


class Model(NamedTuple):
    options: int
    slots: int  # T
    steps: int  # Steps in a frame: T, or the number of channels.
    power: float
    client: NDArray[np.float64]  # [row, client]
    table: NDArray[np.float64]  # [plane, client or 0, age - 1]
    columns: NDArray[np.uint64]  # The planes of `State.seen` that the observation shows.


def build_model(network: AnyNetwork) -> Model:
    cost = network.cost
    flags = {
        ARRIVALS: network.arrivals is not None,
        NO_BUFFER: network.buffer == "none",
        FIFO: network.buffer == "fifo",
        BURSTY: network.correlation is not None,
        SEES_STATE: network.knowledge == "state",
        BLIND: network.knowledge == "none",
        POWER: cost.power is not None and not cost.linear,
        DEADLINE: cost.deadline is not None,
        TABLE: cost.table is not None,
        PRICED: network.transmission_cost is not None,
        CHANNELS: network.channels > 1,
        TRACED: network.trace is not None,
    }
    client = np.zeros((6, network.clients))
    client[INITIAL_AGE] = network.initial_ages
    client[RATE] = network.arrivals or 1
    client[CORRELATION] = network.correlation or 0
    client[PRICE] = network.transmission_cost or 0
    client[DUE] = cost.deadline or 0
    if network.trace is not None and not flags[BLIND]:
        client[OUTAGE] = [_outage(column) for column in network.trace.values.T]
    if flags[POWER]:
        values = cost(np.arange(1, _TABULATED_POWERS + 1))[None]
    else:
        values = np.array(cost.table or [[0.0]])
    return Model(
        options=sum(flag for flag, used in flags.items() if used),
        slots=network.slots_per_frame,
        steps=network.steps_per_frame,
        power=cost.power or 1.0,
        client=client,
        table=np.stack([values, values.cumsum(axis=1)]),
        columns=np.array([COLUMNS.index(name) for name in columns(network)], dtype=np.uint64),
    )


def _outage(link: NDArray[np.float64]) -> float:
    """The mean number of slots since a traced link last had half of its usual quality."""
    good = np.flatnonzero(link >= link.mean() / 2)
    gaps = np.diff(good, append=good[0] + len(link))
    return float((gaps * (gaps - 1) / 2).sum() / len(link))
