"""What can be said of any number of clients, since each is looked at alone.

- If each packet is delivered with a fixed chance in every frame, clients do not affect one another.
  That is the Randomized policy, and also the bound that gives each client a channel of its own.
- Counting transmissions gives (7), and its forms for options and finite horizons.
- In the decoupled model each client pays a price per transmission. By Propositions 13 and 14 it
  idles until its age reaches a threshold H, and then asks for every slot until a delivery. That
  takes n = H − 1 + 1/q frames and 1/p transmissions on average, where q = 1 − (1 − p)^T.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aoi_gym._broadcast.clients import MAX_TABLE, ClientArrays, at_least_once, discounted_sums
from aoi_gym._checks import TooLargeError
from aoi_gym._problem import Floats

# From a price to each client's best threshold, and its cost per frame.
Response = Callable[[Any], tuple[Floats, Floats]]


def mean_ages(clients: ClientArrays, chance: Floats) -> Floats:
    """Each client's long-run mean age. A FIFO queue counts as keeping only its latest packet."""
    if clients.network.buffer == "none":
        return 1 / (clients.arrivals * chance)
    return 1 / clients.arrivals - 1 + 1 / chance


def own_channel_cost(
    clients: ClientArrays, chance: Floats, frames: int | None, oldest: int
) -> float:
    """The mean of α f(h), with ages held level at `oldest`. Transmissions are not charged."""
    waits = np.arange(min(oldest, frames or oldest))[:, None]
    arrivals = clients.arrivals
    if clients.network.buffer == "none":
        older = (1 - arrivals * chance) ** waits
    else:
        # The age exceeds j if the last j frames offered no delivery, or none after an arrival.
        dark = (1 - chance) ** waits
        older = dark.copy()
        older[1:] += discounted_sums(dark[:-1] * chance * (1 - arrivals), 1 - arrivals)
    costs = clients.cost_table(len(waits))
    rises = np.diff(costs, axis=0, prepend=0)
    if frames is None:
        return float((older * rises).sum()) / clients.count
    head_start = clients.age_costs(clients.initial_ages + waits) - costs
    return float((older * (rises * (frames - waits) + head_start)).sum()) / (clients.count * frames)


def randomized_cost(clients: ClientArrays, shares: Floats, frames: int | None) -> float:
    """J of a policy that offers each slot to client i with probability `shares[i]`; (28)."""
    network = clients.network
    # With several channels, one draw a frame picks client i with probability L × its share.
    offered = np.minimum(shares * network.channels, 1)
    chance = at_least_once(offered * clients.success, network.slots_per_frame)
    # The chance that a packet waits at a frame's start follows w' = λ + `kept` · w.
    kept = np.zeros(clients.count)
    if network.buffer == "latest":
        kept = (1 - clients.arrivals) * (1 - chance)
    waiting = clients.arrivals / (1 - kept)
    if frames is not None:
        waiting *= 1 - kept * _mean_power(1 - kept, frames)
    fees = float(np.mean(clients.prices * waiting * chance / clients.success))

    if network.cost.linear and frames is None:
        with np.errstate(divide="ignore"):
            return fees + float(np.mean(clients.weights * mean_ages(clients, chance)))
    if network.cost.linear and network.arrivals is None and frames is not None:
        start = _mean_power(chance, frames)
        # (1 − start)/chance would cancel badly where a delivery in the episode is unlikely.
        rare = chance * frames < 1e-6
        growth = np.where(rare, (frames - 1) / 2, (1 - start) / np.where(rare, 1, chance))
        return fees + float(np.mean(clients.weights * (clients.initial_ages * start + growth)))
    return fees + own_channel_cost(clients, chance, frames, _oldest(clients, chance, frames))


def _mean_power(chance: Floats, frames: int) -> Floats:
    """The mean of (1 − chance)^k over k = 0..frames − 1."""
    safe = np.maximum(chance, 1e-200)
    return at_least_once(safe, frames) / (safe * frames)


def _oldest(clients: ClientArrays, chance: Floats, frames: int | None) -> int:
    """An age beyond which nothing is left to count."""
    power = clients.network.cost.power or 1.0
    with np.errstate(divide="ignore"):
        tail = np.ceil((40 + 3 * power) * mean_ages(clients, chance))
    oldest = min(np.minimum(tail, clients.flat_from()).max(), frames or np.inf)
    if oldest * clients.count > MAX_TABLE:
        raise TooLargeError(f"it would need a sum over {oldest:.1e} ages for each client")
    return int(oldest)


def paper_bound(clients: ClientArrays) -> Any:
    """(7), with a frame's transmissions in place of T where there are several channels."""
    roots = np.sqrt(clients.weights / clients.success).sum(axis=-1)
    room = clients.network.steps_per_frame
    return roots**2 / (2 * clients.count * room) + clients.weights.mean() / 2


def long_run_counting_bound(clients: ClientArrays) -> float:
    """(7), raised by what arrivals and transmission costs must add; or its like for a power."""
    network = clients.network
    if network.arrivals is None:
        plain = network.cost.linear and network.transmission_cost is None
        return float(paper_bound(clients)) if plain else _spaced_evenly(clients, np.inf, 0.0)
    bound = _spaced_evenly(clients, clients.arrivals, 0.0)
    if network.cost.linear:
        return max(
            bound, float(np.mean(clients.weights * mean_ages(clients, clients.frame_success)))
        )
    return bound


def finite_counting_bound(clients: ClientArrays, frames: int) -> float:
    """The argument of (7) for an episode from the initial ages, for a cost that is a power."""
    most = np.minimum(clients.arrivals, clients.frame_success) * (1 - 1 / frames)
    bound = _spaced_evenly(clients, most, 1 / frames)
    if clients.network.cost.linear:
        first_wait = at_least_once(clients.frame_success, frames) / clients.frame_success
        bound += float(np.mean(clients.weights * (clients.initial_ages - 1) * first_wait)) / frames
    return bound


def _spaced_evenly(clients: ClientArrays, most: Floats | float, free: float) -> float:
    """The least cost if deliveries came at even intervals, each taking 1/p transmissions.

    If a client's age restarts r times a frame, the mean of h^x is at least r^−x / (x + 1), and
    a half more for x = 1. `most` limits its deliveries per frame. An episode's start is one more
    restart, and is free: `free` is 1/K, or 0 for the long run.
    """
    power = clients.network.cost.power
    assert power is not None
    worth = clients.weights * clients.success * power / (power + 1)

    def restarts(price: Floats | float) -> Floats:
        return np.clip((worth / (price + clients.prices)) ** (1 / (power + 1)), free, most + free)

    price = clients.clearing_price(lambda price: restarts(price) - free, halvings=40).item()
    rates = restarts(price)
    ages = clients.weights * (rates**-power / (power + 1) + (power == 1) / 2)
    fees = (price + clients.prices) * (rates - free) / clients.success
    room = clients.network.steps_per_frame * (1 - free)  # The last frame's slots change no age.
    return float((ages + fees).sum() - price * room) / clients.count


class Decoupled(NamedTuple):
    value: float  # The long-run Lagrangian bound on J.
    price: float  # Of a transmission, on top of the network's own transmission costs.
    thresholds: Floats  # Infinite for a client that is never worth its price.


def linear_thresholds(
    price: Floats, success: Floats, weights: Floats, frame_success: Floats
) -> Floats:
    """(54), where `price` is C/T and `frame_success` is 1 − (1 − p)^T."""
    z = 1 / frame_success - 0.5
    worth = 2 * price / (success * weights)
    # This is √(z² + worth) − z without cancellation. Ties idle, whichever way rounding falls.
    return 1 + np.floor(worth / (np.sqrt(z**2 + worth) + z) * (1 + 1e-13))


def ages_needed(clients: ClientArrays) -> Floats:
    """For each client, an age that the decoupled model all but never passes, or f's last step."""
    flat = clients.flat_from()
    if np.isfinite(flat).all():
        return flat
    power = clients.network.cost.power or 1.0
    tail = (12 + 3 * power) / (clients.frame_success * clients.arrivals)
    # A client is worth serving only if its cost at this age is well above its cost per frame.
    return np.ceil(3 * clients.cycles + tail)


def decouple(clients: ClientArrays, oldest: int) -> Decoupled:
    """The best single price. A cost other than the linear one is held level beyond `oldest`."""
    respond = _linear(clients) if clients.network.cost.linear else _tabulated(clients, oldest)
    price = best_price(clients, respond).item()
    thresholds, costs = respond(price)
    value = (costs.sum() - price * clients.network.steps_per_frame) / clients.count
    return Decoupled(max(float(value), 0.0), price, thresholds)


def best_price(clients: ClientArrays, respond: Response | None = None) -> Floats:
    """The price at which the best thresholds just fill a frame. By default f(h) = h."""
    respond, wait = respond or _linear(clients), 1 / clients.frame_success - 1
    return clients.clearing_price(lambda price: 1 / (respond(price)[0] + wait))


def _linear(clients: ClientArrays) -> Response:
    success, weights, frame_success = clients.success, clients.weights, clients.frame_success
    variance = (1 - frame_success) / frame_success**2

    def respond(price: Any) -> tuple[Floats, Floats]:
        prices = price + clients.prices
        thresholds = linear_thresholds(prices, success, weights, frame_success)
        cycle = thresholds - 1 + 1 / frame_success
        return thresholds, weights * (cycle + 1 + variance / cycle) / 2 + prices / (success * cycle)

    return respond


def _tabulated(clients: ClientArrays, oldest: int) -> Response:
    """For any cost, by trying every threshold up to `oldest`."""
    table = clients.cost_table(oldest)
    backwards = table[::-1].copy()
    backwards[0] /= clients.frame_success
    asking = discounted_sums(backwards, 1 - clients.frame_success)[::-1]
    idling = np.cumsum(table, axis=0) - table
    cycles = np.arange(oldest)[:, None] + 1 / clients.frame_success
    age_costs, sends = (idling + asking) / cycles, 1 / (clients.success * cycles)

    def respond(price: Any) -> tuple[Floats, Floats]:
        costs = age_costs + (price + clients.prices) * sends
        least = costs.min(axis=0)
        thresholds = np.where(least < table[-1], costs.argmin(axis=0) + 1, np.inf)
        return thresholds, np.minimum(least, table[-1])

    return respond
