"""The baselines' formulas. They see the observation and the `Model`, and nothing else."""

import math

import numpy as np
from numpy.typing import NDArray

from aoi_gym._sim import model as m
from aoi_gym._sim import state as s
from aoi_gym._sim.compiled import inlined, routine
from aoi_gym._sim.costs import cost_after_wait, cost_up_to, frame_success
from aoi_gym._sim.model import Model
from aoi_gym._sim.state import Runs

GREEDY, RANDOMIZED, MAX_WEIGHT, WHITTLE, CUSTOM = range(5)
# Planes of the work array, each [client, run].
INDEX, GAIN, OFFSET, SHARE = range(4)
# Without these options, Max-Weight is the paper's formula.
_BEYOND_DRIFT = m.ARRIVALS | m.KEYED_BY_SLOT | m.NONLINEAR
_OPTIMISM = 1.0

Seen = NDArray[np.float32]
Work = NDArray[np.float64]


@routine
def believed_success(model: Model, seen: Seen, c: int, r: np.uint64) -> float:
    """A client's mean p. Where it is unknown: the estimate plus a standard deviation."""
    if model.options & m.BLIND:
        estimate = np.float64(seen[s.SEEN_SUCCESS, c, r])
        variance = estimate * (1 - estimate) / (np.float64(seen[s.SEEN_ATTEMPTS, c, r]) + 3)
        return min(estimate + _OPTIMISM * math.sqrt(variance), 1.0)
    moves = model.options & (m.BURSTY | m.SEES_STATE)
    return np.float64(seen[s.SEEN_MEAN if moves else s.SEEN_SUCCESS, c, r])


@routine
def prepare_terms(model: Model, seen: Seen, work: Work, runs: Runs) -> None:
    """The slow-moving terms of Whittle's index, GAIN·h·(h + OFFSET)."""
    for c in range(seen.shape[1]):
        for r in range(*runs):
            p, rate = believed_success(model, seen, c, r), 1.0
            if model.options & m.ARRIVALS:
                rate = np.float64(seen[s.SEEN_RATE, c, r])
            wait = 1 / frame_success(p, model.slots)  # Frames up to a delivery, if always served.
            wait = wait / rate if model.options & m.NO_BUFFER else wait + (1 / rate - 1)
            work[GAIN, c, r] = p * np.float64(seen[s.SEEN_WEIGHT, c, r])
            work[OFFSET, c, r] = 2 * wait - 1


@routine
def fill_indices(model: Model, seen: Seen, kind: int, work: Work, runs: Runs) -> None:
    """Every client's index, or -inf for a client that is not worth a transmission."""
    for c in range(seen.shape[1]):
        if kind == GREEDY:
            for r in range(*runs):
                work[INDEX, c, r] = seen[s.SEEN_AGE, c, r]
        elif model.options & (_BEYOND_DRIFT | m.PRICED):
            _fill_adapted(model, seen, kind, work, c, runs)
        elif kind == MAX_WEIGHT:
            for r in range(*runs):
                work[INDEX, c, r] = quadratic(work[GAIN, c, r], seen[s.SEEN_AGE, c, r], 2.0)
        else:
            for r in range(*runs):
                age = seen[s.SEEN_AGE, c, r]
                work[INDEX, c, r] = quadratic(work[GAIN, c, r], age, work[OFFSET, c, r])


@inlined
def quadratic(gain: float, age: float, offset: float) -> float:
    return gain * np.float64(age) * (np.float64(age) + offset)


@routine
def _fill_adapted(model: Model, seen: Seen, kind: int, work: Work, c: int, runs: Runs) -> None:
    """Indices under options, in units of what one transmission is worth, less its price."""
    options, price = model.options, model.client[m.PRICE, c]
    for r in range(*runs):
        age, packet_age = np.float64(seen[s.SEEN_AGE, c, r]), 0.0
        if options & m.ARRIVALS:
            age = max(np.float64(seen[s.SEEN_NEXT_AGE, c, r]) - 1, 1.0)
            packet_age = np.float64(seen[s.SEEN_PACKET_AGE, c, r])
        p = believed_success(model, seen, c, r)
        odds = _odds_now(model, seen, c, r, p) / p
        gain, wait = work[GAIN, c, r], (work[OFFSET, c, r] + 1) / 2
        worth = 0.0
        if kind == WHITTLE or price:
            worth = gain * _charge(model, c, age, packet_age, wait, odds)
        index = worth
        if kind == MAX_WEIGHT and options & _BEYOND_DRIFT:
            # What Randomized would pay from the next frame on, less what it would after a delivery.
            rate = p * work[SHARE, c, r] * model.steps
            rate *= model.client[m.RATE, c] if options & m.NO_BUFFER else 1.0
            saved = age - packet_age
            if options & m.NONLINEAR:
                rate = frame_success(min(rate / model.slots, p), model.slots)
                saved = cost_after_wait(model, c, age, rate)
                saved -= cost_after_wait(model, c, packet_age, rate)
            index = gain * odds * saved / rate
        elif kind == MAX_WEIGHT:
            index = quadratic(gain, age, 2.0) / 2
        useless = odds == 0 or (price > 0 and worth <= price)
        work[INDEX, c, r] = -np.inf if useless else index - price


@inlined
def _odds_now(model: Model, seen: Seen, c: int, r: np.uint64, p: float) -> float:
    """The chance that a transmission in this slot arrives."""
    if model.options & m.SEES_STATE or (model.options & m.BURSTY and not model.options & m.BLIND):
        return np.float64(seen[s.SEEN_SUCCESS, c, r])
    if model.options & (m.TRACED | m.BURSTY):
        return p / (1 + p * np.float64(seen[s.SEEN_FAILURES, c, r]))
    return p


@inlined
def _charge(model: Model, c: int, age: float, packet_age: float, wait: float, odds: float) -> float:
    """Whittle's charge for a transmission, over p α. `odds` are today's, over the mean p."""
    if model.options & m.NONLINEAR:
        charge = age * cost_after_wait(model, c, age, 1 / wait) - cost_up_to(model, c, age)
        if packet_age:
            charge -= packet_age * cost_after_wait(model, c, packet_age, 1 / wait)
            charge += cost_up_to(model, c, packet_age)
        return odds * charge
    saved = age - packet_age
    stale = (saved * wait + packet_age * (packet_age + 1) / 2) / (packet_age + wait)
    if model.options & m.SEES_STATE:
        return odds * max(
            stale * (stale / 2 + wait - 0.5) if stale > packet_age else 0, saved * wait
        )
    if stale < packet_age + 1:
        return odds * saved * wait
    return odds * stale * (odds * stale / 2 + wait - 0.5)
