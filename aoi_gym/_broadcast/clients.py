"""A network's clients as arrays, and the options that each solver takes on."""

import functools
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym._broadcast.network import BroadcastNetwork, Network, fixed
from aoi_gym._networks import NetworkLike
from aoi_gym._problem import Floats

# Under these options the ages are still the whole state.
AGES_ONLY = ("cost", "transmission_cost", "channels")
# A bound that lets the station know each p also holds for a station that does not.
BOUNDED = (*AGES_ONLY, "arrivals", "buffer", "knowledge='none'")
# With these the station can beat a channel's mean, and a bound needs its belief states.
FORESEEN = ("correlation", "knowledge='state'")
# These can be followed exactly, state by state.
TRACKED = (*AGES_ONLY, "arrivals", "buffer", *FORESEEN)

SIMULATE = "simulate a policy with evaluate"
MAX_TABLE = 4_000_000  # Entries in a table of ages by clients.


class ClientArrays:
    """One entry for each client in every array.

    With `success[network, client]`, it stands for several networks that differ only in that. Then
    all that follows from it has a row for each.
    """

    def __init__(self, network: Network, success: Floats | None = None) -> None:
        self.network, self.count = network, network.clients
        self.success = np.array(network.success) if success is None else success
        self.weights = np.array(network.weights)
        self.initial_ages = np.array(network.initial_ages, dtype=np.int64)
        self.arrivals = np.array(network.arrivals or np.ones(self.count))
        self.prices = np.array(network.transmission_cost or np.zeros(self.count))
        # The probability of a delivery in a frame whose every slot is offered to the client.
        self.frame_success = at_least_once(self.success, network.slots_per_frame)

    @functools.cached_property
    def comes_on(self) -> Floats:
        """The probability that a channel that is off is on in the next slot."""
        return np.minimum(self.success * (1 - np.array(self.network.correlation or 0.0)), 1)

    @functools.cached_property
    def recovery(self) -> Floats:
        """The probability that a channel that is off comes on within a frame."""
        return at_least_once(self.comes_on, self.network.slots_per_frame)

    def age_costs(self, ages: ArrayLike) -> Floats:
        """α f(h), for ages whose last axis is the clients or broadcasts to them."""
        return self.weights * self.network.cost(ages)

    def cost_table(self, oldest: int) -> Floats:
        """α f(h) for h = 1..`oldest`, with the shape (ages, clients)."""
        return self.age_costs(np.arange(1, oldest + 1)[:, None])

    def flat_from(self) -> Floats:
        """The age beyond which each client's cost rises no more; infinite for a power."""
        cost = self.network.cost
        if cost.deadline is not None:
            return np.ones(self.count) + cost.deadline
        if cost.table is not None:
            table = np.array(cost.table)
            return np.ones(self.count) + (table < table[:, -1:]).sum(axis=1)
        return np.full(self.count, np.inf)

    @functools.cached_property
    def cycles(self) -> Floats:
        """Roughly how many frames a good policy leaves between deliveries to each client."""
        power = self.network.cost.power or 1.0
        scale = (1 + 1 / power) / (self.success * self.weights)

        def lengths(price: Any) -> Floats:
            return np.maximum(
                ((price + self.prices) * scale) ** (1 / (1 + power)), 1 / self.frame_success
            )

        return lengths(self.clearing_price(lambda price: 1 / lengths(price), halvings=20))

    def clearing_price(self, rates: Callable[[Floats], Floats], halvings: int = 52) -> Floats:
        """The least price of a transmission at which the clients' demand fits in a frame.

        `rates(price)` gives each client's deliveries per frame, and falls as the price rises. A
        price has the clients' axis too, with the length 1.
        """
        low, width = np.full_like(self.success[..., :1], -200), 700.0  # In logarithms.
        for _ in range(halvings):
            width /= 2
            demand = (rates(np.exp(low + width)) / self.success).sum(axis=-1, keepdims=True)
            low += width * (demand > self.network.steps_per_frame)
        return np.exp(low + width)


def clients_of(
    network: NetworkLike, handled: Collection[str], user: str, remedy: str
) -> ClientArrays:
    """The clients of a fixed network whose options are all among `handled`."""
    network = fixed(network, user)
    require(network, handled, user, remedy)
    return ClientArrays(network)


def outside(network: BroadcastNetwork, handled: Collection[str]) -> list[str]:
    """The options in use that are not among `handled`."""
    used = (
        f"knowledge={network.knowledge!r}" if name == "knowledge" else name
        for name in network.options
    )
    return [name for name in used if name not in handled]


def require(network: BroadcastNetwork, handled: Collection[str], user: str, remedy: str) -> None:
    """Refuse a network with an option that `user` does not handle."""
    if names := outside(network, handled):
        raise ValueError(f"{user} does not cover a network with {' and '.join(names)}; {remedy}")


def at_least_once(chance: ArrayLike, tries: ArrayLike) -> Floats:
    """1 − (1 − chance)^tries for tries ≥ 1, accurate for tiny probabilities too."""
    with np.errstate(divide="ignore"):
        return -np.expm1(np.multiply(tries, np.log1p(np.negative(chance))))


def discounted_sums(values: Floats, keep: Floats) -> Floats:
    """s[j] = values[j] + keep · s[j − 1] along the first axis, in a logarithmic number of steps."""
    sums, step = values.copy(), 1
    while step < len(sums):
        sums[step:] += keep**step * sums[:-step]
        step *= 2
    return sums
