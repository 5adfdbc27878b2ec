"""The Lagrangian bound for a finite horizon, with a price for each frame.

Any prices give a valid bound, so the search for good ones may stop at any point. Ages are held
level at a cap for each client, which can only lower the bound.
"""

import math
from typing import Any

import numpy as np

from aoi_gym._broadcast.solvers.clients import ClientArrays
from aoi_gym._compiled import kernel
from aoi_gym._problem import Floats, Ints


def frame_price_bound(
    clients: ClientArrays, frames: int, caps: Ints, price: float, rounds: int, hurried: bool = False
) -> float:
    """The best bound on J that `rounds` steps of subgradient ascent find.

    Only near an episode's ends do the best prices differ from the long run's `price`. A `hurried`
    search finds them on a shorter episode, and then stretches its middle.
    """
    room = clients.network.steps_per_frame
    # Without a buffer a client can use a frame only if a packet arrives in it.
    offered = clients.arrivals if clients.network.buffer == "none" else np.ones(clients.count)
    table = np.ascontiguousarray(clients.cost_table(int(caps.max())).T)
    unserved = clients.age_costs(clients.initial_ages + np.arange(frames)[:, None]).T.copy()
    fixed = (table, unserved, caps, clients.success, clients.frame_success, offered, clients.prices)
    short = min(frames, int(15 + 3 * clients.cycles.max())) if hurried else frames

    # A frame's price changes by factors. The floor lets a price leave zero.
    gains = clients.success * (unserved[:, -1] - table[:, 0] + table[:, -1]) / frames
    floor = 1e-3 * max(price, float(gains.mean()), 1e-100)
    guess, step = _first_guess(clients, short, price), 0.2 if hurried else 0.3
    best, prices = _ascend(fixed, guess, room, floor, rounds, step)
    if short < frames:
        prices = np.insert(prices, [2 * short // 3] * (frames - short), price)
        best, _ = _ascend(fixed, prices, room, floor, 1, step)
    return best / (clients.count * frames)


@kernel
def _ascend(
    fixed: Any, prices: Floats, room: int, floor: float, rounds: int, first_step: float
) -> tuple[float, Floats]:
    """The best total cost at any of the prices that it tries, and those prices."""
    frames, best = len(prices), 0.0
    momentum, scale, found = np.zeros(frames), np.zeros(frames), np.zeros(frames)
    for done in range(rounds):
        demand = np.zeros(frames)
        total = _respond(*fixed, prices, demand)  # type: ignore[call-arg]
        for k in range(frames):
            total -= room * prices[k]
        step, memory = first_step * 0.01 ** (done / rounds), max(0.1, 1 / (done + 1))
        for k in range(frames):
            found[k] = prices[k] if total > best else found[k]
            excess = demand[k] / room - 1
            momentum[k] += 0.3 * (excess - momentum[k])
            scale[k] += memory * (excess * excess - scale[k])
            factor = math.exp(step * momentum[k] / (math.sqrt(scale[k]) + 1e-9))
            prices[k] = max((prices[k] + floor) * factor - floor, 0.0)
        best = max(best, total)
    return best, found


def _first_guess(clients: ClientArrays, frames: int, long_run_price: float) -> Floats:
    """Slots are cheap while ages are still low, and when little of the episode is left."""
    cycle = clients.cycles @ clients.weights / clients.weights.sum()
    elapsed = np.arange(frames)
    ages = np.minimum((elapsed + clients.initial_ages.mean()) / cycle, 1)
    return long_run_price * ages * np.minimum(elapsed[::-1] / cycle, 1)


@kernel
def _respond(
    table: Floats,
    unserved: Floats,
    caps: Ints,
    success: Floats,
    frame_success: Floats,
    offered: Floats,
    fees: Floats,
    prices: Floats,
    demand: Floats,
) -> float:
    """The sum of the clients' least costs at `prices`. Adds their transmissions to `demand`.

    `table[i, j]` is client i's cost at age j + 1; `unserved[i, k]` is its cost in frame k if it
    has had no delivery yet.
    """
    frames, total = len(prices), 0.0
    idle_ages = np.empty(frames, np.int64)
    sends_unserved = np.empty(frames, np.int64)
    for i in range(len(caps)):
        cap, chance, costs = caps[i], frame_success[i] * offered[i], table[i]

        values, earlier, first = np.zeros(cap + 1), np.zeros(cap + 1), 0.0
        for k in range(frames - 1, -1, -1):
            # Sending pays if the next frame's value without a delivery is above this.
            bar = values[0] + (prices[k] + fees[i]) / success[i]
            idle = 0
            for j in range(cap):
                later = values[j + 1]
                idle += later <= bar
                earlier[j] = costs[j] + later - chance * max(later - bar, 0.0)
            earlier[cap] = earlier[cap - 1]
            values, earlier = earlier, values
            idle_ages[k], sends_unserved[k] = idle, first > bar
            first += unserved[i, k] - chance * max(first - bar, 0.0)
        total += first

        # The probability of each age from 1, oldest first, and that of no delivery yet.
        by_age, waiting = np.zeros(cap + frames), 1.0
        for k in range(frames):
            first_idle = k + cap - idle_ages[k]
            asking, idling = by_age[k:first_idle], by_age[first_idle : k + cap].sum()
            for j in range(len(asking)):
                asking[j] *= 1 - chance
            served = chance * (1 - waiting * (1 - sends_unserved[k]) - idling)
            waiting *= 1 - chance * sends_unserved[k]
            # As the window moves on, every age rises by one, up to the cap.
            by_age[k + cap] = served
            by_age[k + 1] += by_age[k]
            demand[k] += served / success[i]
    return total
