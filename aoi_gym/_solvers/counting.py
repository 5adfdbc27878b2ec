"""Lower bounds that count transmissions: (7), and its forms for options and finite horizons."""

import numpy as np

from aoi_gym._solvers.clients import Clients, Floats, at_least_once
from aoi_gym._solvers.independent import mean_ages


def paper_bound(clients: Clients) -> float:
    """(7), with a frame's transmissions in place of T where there are several channels."""
    roots = np.sqrt(clients.weights / clients.success).sum()
    room = clients.network.steps_per_frame
    return float(roots**2 / (2 * clients.count * room) + clients.weights.mean() / 2)


def long_run_counting_bound(clients: Clients) -> float:
    """(7), raised by what arrivals and transmission costs must add. For the linear cost."""
    network = clients.network
    if network.arrivals is None:
        priced = network.transmission_cost is not None
        return _spaced_evenly(clients, np.inf, 0.0) if priced else paper_bound(clients)
    alone = float(np.mean(clients.weights * mean_ages(clients, clients.reach)))
    return max(alone, _spaced_evenly(clients, clients.arrivals, 0.0))


def finite_counting_bound(clients: Clients, frames: int) -> float:
    """The argument of (7) for an episode from the initial ages. For the linear cost."""
    most = np.minimum(clients.arrivals, clients.reach) * (1 - 1 / frames)
    first_wait = at_least_once(clients.reach, frames) / clients.reach
    head_start = np.mean(clients.weights * (clients.initial_ages - 1) * first_wait) / frames
    return _spaced_evenly(clients, most, 1 / frames) + float(head_start)


def _spaced_evenly(clients: Clients, most: Floats | float, free: float) -> float:
    """The least cost if deliveries came at even intervals, each taking 1/p transmissions.

    A client whose age restarts r times a frame has a mean age of at least (1 + 1/r)/2. `most`
    limits its deliveries per frame. An episode's start is one more restart, and is free: `free`
    is 1/K, or 0 for the long run.
    """
    worth = clients.weights * clients.success / 2

    def deliveries(price: float) -> Floats:
        return np.clip(np.sqrt(worth / (price + clients.prices)) - free, 0, most)

    price = clients.clearing_price(deliveries, halvings=40)
    rates = deliveries(price)
    ages = clients.weights * (1 + 1 / (rates + free)) / 2
    fees = (price + clients.prices) * rates / clients.success
    room = clients.network.steps_per_frame * (1 - free)  # The last frame's slots change no age.
    return float((ages + fees).sum() - price * room) / clients.count
