"""The size of the scaled reward, and the potential of the shaped one."""

import math

import numpy as np

from aoi_gym._sim import model as m
from aoi_gym._sim import state as s
from aoi_gym._sim.compiled import routine
from aoi_gym._sim.costs import cost, cost_after_wait, frame_success
from aoi_gym._sim.model import Model
from aoi_gym._sim.state import State

_POINTS = 8


@routine
def reward_scale(model: Model, state: State, r: np.uint64) -> float:
    """Ten times the bound (7), or under options ten times a like estimate of a good policy's J."""
    options, clients, blind = model.options, state.seen.shape[1], model.options & m.BLIND
    demand = load = weights = 0.0
    for c in range(clients):
        p = 0.5 if blind else state.real[s.SUCCESS, c, r]
        demand += math.sqrt(state.real[s.WEIGHT, c, r] / p)
        load += model.client[m.RATE, c] / (p * model.steps)
        weights += state.real[s.WEIGHT, c, r]
    if not options & ~m.BLIND:
        return 10 * (demand * demand / (2 * clients * model.steps) + weights / (2 * clients))
    total = 0.0
    for c in range(clients):
        p = 0.5 if blind else state.real[s.SUCCESS, c, r]
        weight, price = state.real[s.WEIGHT, c, r], model.client[m.PRICE, c]
        rate, rho = model.client[m.RATE, c], max(model.client[m.CORRELATION, c], 0.0)
        # A client's age is a turn, spread evenly over its period, plus a geometric wait.
        wait = 1 / frame_success(p, model.slots)
        period = demand / (model.steps * math.sqrt(weight * p))
        paying = ((model.power + 1) * price / (model.power * weight * p)) ** (1 / (model.power + 1))
        period = max(period, paying, wait)
        turn = period - wait
        wait = wait / rate if options & m.NO_BUFFER else wait + 1 / rate - 1
        wait += ((1 - p) * rho / (p * (1 - rho)) + model.client[m.OUTAGE, c]) / model.slots
        if options & m.FIFO:
            wait += load / (2 * p * max(1 - load, 0.05))
        ageing = 0.0
        for point in range(_POINTS):
            age = np.floor(turn * (point + 0.5) / _POINTS + 0.5)
            ageing += cost_after_wait(model, c, age, 1 / wait) / _POINTS
        if options & (m.DEADLINE | m.TABLE):  # A good policy may pay nothing at all.
            ageing = max(ageing, cost(model, c, np.int64(2**31)) / 100)
        total += weight * ageing + price / (p * max(period, 1 / rate))
    return 10 * total / clients if total > 0 else 1.0


@routine
def outlook(model: Model, state: State, r: np.uint64, action: int, ahead: int) -> float:
    """E Σ α f(h' + ahead) once `action` is sent; h' is the age that the next frame would have.

    The odds are those of the `success` column, for transmissions in flight too.
    """
    seen, small, _, real, _, _ = state
    total = 0.0
    for c in range(seen.shape[1]):
        value = cost(model, c, small[s.NEXT_AGE, c, r] + ahead)
        in_flight = model.options & m.CHANNELS and small[s.IN_FLIGHT, c, r]
        if in_flight or (c == action and seen[s.PENDING, c, r] > 0):
            packet_age = small[s.PACKET_AGE, c, r] if model.options & m.ARRIVALS else 0
            value += seen[s.SEEN_SUCCESS, c, r] * (cost(model, c, packet_age + 1 + ahead) - value)
        total += real[s.WEIGHT, c, r] * value
    return total
