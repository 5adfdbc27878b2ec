"""What the station knows of a network with options, for compiled code, and its cost of age."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from aoi_gym._broadcast.network import BroadcastNetwork
from aoi_gym._compiled import Index, Records, inlined, record, subroutine
from aoi_gym._problem import Floats

_TABULATED_POWERS = 1024
CLIENT = record(
    rate="f8",  # Of its arrivals.
    correlation="f8",
    price="f8",
    deadline="f8",
    table_row="u8",
    memory="f8",  # `correlation`, or that of the on-off channel fitted to a trace.
    on_off_share="f8",  # Of the outcomes' variance, that the channel's state explains.
    trace_mean="f8",
    outage="f8",
)


class Constants(NamedTuple):
    """The options are tested at run time, so that one compilation serves every combination."""

    clients: Records
    table: Floats  # [row, age - 1, f or its running sum]
    slots: int  # T
    steps: int  # In a frame: T, or the number of channels.
    power: float
    arrivals: bool
    no_buffer: bool
    fifo: bool
    overloaded: bool  # Whether more packets arrive than a frame has steps.
    correlated: bool
    traced: bool
    sees_state: bool
    unknown_p: bool
    on_off: bool  # Whether each channel is on or off in each slot, whatever is sent.
    linear: bool
    deadline: bool
    bounded: bool  # Whether the cost is a deadline or a table.
    priced: bool


@functools.lru_cache(maxsize=2)  # Fitting a long trace takes a while.
def new_constants(network: BroadcastNetwork) -> Constants:
    cost, trace = network.cost, network.trace
    values = np.array(cost.table or [[0.0]])
    if cost.power is not None:
        values = cost(np.arange(1, _TABULATED_POWERS + 1))[None]
    clients = np.zeros(network.clients, CLIENT)
    clients["rate"], clients["price"] = network.arrivals or 1, network.transmission_cost or 0
    clients["correlation"] = clients["memory"] = network.correlation or 0
    clients["deadline"], clients["table_row"] = cost.deadline or 0, np.arange(len(values))
    clients["on_off_share"] = 1
    if trace is not None:
        fits = np.transpose([_fit_memory(link) for link in trace.values.T])
        clients["trace_mean"] = trace.values.mean(axis=0)
        clients["memory"], clients["on_off_share"] = fits
        if network.knowledge != "none":
            clients["outage"] = [_outage(link) for link in trace.values.T]
    correlated, sees_state = network.correlation is not None, network.knowledge == "state"
    return Constants(
        clients,
        np.stack([values, values.cumsum(axis=1)], axis=-1),
        network.slots_per_frame,
        network.steps_per_frame,
        float(cost.power or 1),
        arrivals=network.arrivals is not None,
        no_buffer=network.buffer == "none",
        fifo=network.buffer == "fifo",
        overloaded=sum(network.arrivals or ()) >= network.steps_per_frame,
        correlated=correlated,
        traced=trace is not None,
        sees_state=sees_state,
        unknown_p=network.knowledge == "none",
        on_off=correlated or sees_state or trace is not None,
        linear=cost.linear,
        deadline=cost.deadline is not None,
        bounded=cost.power is None,
        priced=network.transmission_cost is not None,
    )


def _outage(link: Floats) -> float:
    """The mean number of slots since a traced link last had half of its usual quality."""
    good = np.flatnonzero(link >= link.mean() / 2)
    gaps = np.diff(good, append=good[0] + len(link))
    return float((gaps * (gaps - 1) / 2).sum() / len(link))


def _fit_memory(link: Floats) -> tuple[float, float]:
    """The ρ and a for which a ρ^lag matches a traced link's autocorrelation at lags 1 and 2."""
    mean = link.mean()
    centred, variance = link - mean, max(mean * (1 - mean), 1e-12)
    first, second = (centred @ np.roll(centred, lag) / (len(link) * variance) for lag in (1, 2))
    if first <= 0:
        return max(first, -0.99), 1.0
    if second < 2 * link.var() / (variance * np.sqrt(len(link))):
        return min(first, 0.99), 1.0  # A ratio of two noises would pass for a long memory.
    rho = min(max(second / first, first), 0.99)
    return rho, min(first / rho, 1.0)


@inlined
def age_cost(known: Constants, client: Records, age: Index) -> float:
    """f(age)."""
    if known.linear:
        return float(age)
    if known.deadline:
        return 1.0 if age > client.deadline else 0.0
    if age > known.table.shape[1] and not known.bounded:
        return float(age) ** known.power
    return known.table[client.table_row, min(age, known.table.shape[1]) - 1, 0]


@subroutine
def cost_up_to(known: Constants, client: Records, age: float) -> float:
    """f(1) + ... + f(age). A power's is exact for 1, 2 and 3, and Euler-Maclaurin otherwise."""
    if known.deadline:
        return max(age - client.deadline, 0.0)
    if known.bounded:
        last = int(min(age, known.table.shape[1])) - 1
        beyond = (age - last - 1) * known.table[client.table_row, last, 0]
        return known.table[client.table_row, last, 1] + beyond
    x = known.power
    return age**x * (age / (x + 1) + 0.5 + x / (12 * age)) + 0.5 - 1 / (x + 1) - x / 12


@subroutine
def cost_after_wait(known: Constants, client: Records, age: float, rate: float) -> float:
    """E f(age + G), where G ≥ 1 counts frames up to a success of probability `rate`."""
    if known.deadline:
        return (1 - rate) ** max(client.deadline - age, 0.0)
    if known.bounded:
        total, waiting, last = 0.0, 1.0, known.table.shape[1] - 1
        for column in range(int(min(max(age, 0.0), last)), last):
            total += waiting * rate * known.table[client.table_row, column, 0]
            waiting *= 1 - rate
            if waiting < 1e-18:
                break
        return total + waiting * known.table[client.table_row, last, 0]
    return _power_after_wait(age, rate, known.power)


def power_after_wait(age: Any, rate: Any, power: float) -> Any:
    """E (age + G)^power by two-point Gauss quadrature, which is exact for powers 1, 2 and 3."""
    skew = 1 / rate - 0.5
    spread = np.sqrt((1 - rate) / (rate * rate) + skew * skew)
    middle, far = age + 1 / rate + skew, (1 - skew / spread) / 2
    return far * (middle + spread) ** power + (1 - far) * (middle - spread) ** power


_power_after_wait = inlined(power_after_wait)


@inlined
def frame_success(success: float, slots: int) -> float:
    """1 - (1 - p)^T, the probability of a delivery in a frame spent on one client."""
    return -math.expm1(slots * math.log1p(-success))
