"""The baselines' formulas under options. Their constants were tuned by simulation."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._broadcast.constants import (
    Constants,
    age_cost,
    cost_after_wait,
    cost_up_to,
    frame_success,
)
from aoi_gym._broadcast.formulas import GREEDY, RANDOMIZED, TIE, WHITTLE
from aoi_gym._broadcast.game import AGE, PENDING, SUCCESS, WEIGHT
from aoi_gym._broadcast.variants import (
    ARRIVAL_RATE,
    ATTEMPTS,
    FAILURES,
    MEAN_SUCCESS,
    NEXT_AGE,
    PACKET_AGE,
    QUEUE_LENGTH,
)
from aoi_gym._compiled import (
    Records,
    U,
    bare_kernel,
    implements,
    inlined,
    inlined_early,
    record,
    subroutine,
)
from aoi_gym._engine import hooks
from aoi_gym._engine.index import Columns
from aoi_gym._problem import Floats

Seen = NDArray[np.float32]  # One client's columns in one run.
# What changes only with the estimate of p. `wait` is the frames up to a delivery if the client is
# always served, `share` is Randomized's, and a queue may be `abandoned`.
TERMS = record(p="f8", wait="f8", share="f8", abandoned="?")


class Adapted(NamedTuple):
    policy: int
    known: Constants
    terms: Records  # [run, client]
    ends: Floats  # Those of Randomized's lottery.
    room: Floats  # [client]


@implements(hooks.prepare, Adapted)
def _prepare(rule: Adapted, seen: Columns, runs: range, scores: Floats) -> None:
    if rule.policy != GREEDY:
        fill_terms(rule.known, seen.values, rule.terms, rule.policy)


@implements(hooks.score, Adapted)
def _score(rule: Adapted, seen: Columns, runs: range, scores: Floats) -> None:
    known, values = rule.known, seen.values
    if rule.policy == GREEDY:
        return _score_ages(values, runs, scores)
    if known.unknown_p:
        fill_terms(known, values, rule.terms, rule.policy)
    if rule.policy == RANDOMIZED:
        return _add_up_shares(rule, values, runs)
    for c in range(U(len(scores))):
        for run in runs:
            terms = rule.terms[run, c]
            scores[c, run] = _index(known, known.clients[c], terms, values[:, c, run], rule.policy)


@inlined
def _score_ages(seen: NDArray[np.float32], runs: range, scores: Floats) -> None:
    for c in range(U(len(scores))):
        for run in runs:
            age = seen[AGE, c, run]
            scores[c, run] = age if seen[PENDING, c, run] > 0 else -np.inf


@inlined
def _add_up_shares(rule: Adapted, seen: NDArray[np.float32], runs: range) -> None:
    """Where the channels' states are seen, those that are on take over the others' shares."""
    known, shares, channels = rule.known, rule.room, rule.known.steps // rule.known.slots
    for run in runs:
        total, live, running = 0.0, 1e-300, 0.0
        for c in range(U(len(shares))):
            shares[c] = rule.terms[run, c].share
            if known.sees_state:
                total += shares[c]
                shares[c] *= seen[SUCCESS, c, run]
                live += shares[c]
        if known.sees_state:
            for c in range(U(len(shares))):
                shares[c] *= total / live
            _one_channel_each(shares, channels)
        for c in range(U(len(shares))):
            running += shares[c] * channels
            rule.ends[c + U(1), run] = running


@bare_kernel
def fill_terms(known: Constants, seen: NDArray[np.float32], terms: Records, policy: int) -> None:
    for run in range(len(terms)):
        for c in range(len(known.clients)):
            own, columns = terms[run, c], seen[:, c, run]
            own.p = _mean_success(known, known.clients[c], columns)
            rate = np.float64(columns[ARRIVAL_RATE]) if known.arrivals else 1.0
            wait = 1 / frame_success(own.p, known.slots)
            own.wait = wait / rate if known.no_buffer else wait + (1 / rate - 1)
        if known.fifo and known.priced and known.bounded:
            _choose_queues(known, terms[run], seen[WEIGHT, :, run])
        if policy != WHITTLE:
            _fill_shares(known, terms[run], seen[WEIGHT, :, run])


@inlined_early
def _mean_success(known: Constants, client: Records, seen: Seen) -> float:
    """A client's mean p. Where it is unknown: the estimate plus a standard deviation."""
    if known.unknown_p:
        estimate = np.float64(seen[SUCCESS])
        variance = estimate * (1 - estimate) / (np.float64(seen[ATTEMPTS]) + 3)
        return min(estimate + math.sqrt(variance), 1.0)
    if known.traced:  # `success` may have been set to something else.
        return client.trace_mean
    return np.float64(seen[MEAN_SUCCESS if known.on_off else SUCCESS])


@inlined_early
def _choose_queues(known: Constants, terms: Records, weights: NDArray[np.float32]) -> None:
    """Abandon the FIFO queues that are not worth their price, under a deadline or a table.

    Each queued packet blocks the next, so a client is served in full or not at all. In turn, each
    is taken on if its packets' price is below the cost of age that they save, at the load so far.
    """
    load = 0.0
    for c in range(len(terms)):
        client, p = known.clients[c], terms[c].p
        rate, rho = client.rate, max(client.memory, 0.0)
        attempts = rate if known.sees_state else rate / p
        busy = max(load + attempts / known.steps, rate / (p * known.slots))
        # The age is about the sum of two geometric waits: for a packet, and for its delivery.
        spare, queueing = max(1 - busy, 0.0), busy * busy * (1 - p * rate)
        share = 1.0 if queueing == 0 and busy <= 1 else spare / (spare + queueing + 1e-12)
        service = frame_success(p * share * (1 - rho) / (1 - rho * p), known.slots)
        service = service if abs(service - rate) > 1e-6 else rate * (1 - 1e-3)
        kept = service * (1 - rate) * cost_after_wait(known, client, 0.0, rate)
        kept -= rate * (1 - service) * cost_after_wait(known, client, 0.0, service)
        saved = age_cost(known, client, np.int64(2**31)) - kept / (service - rate)
        paid = client.price * attempts
        terms[c].abandoned = paid > 0 and paid >= weights[c] * saved
        load += 0.0 if terms[c].abandoned else attempts / known.steps


@inlined_early
def _fill_shares(known: Constants, terms: Records, weights: NDArray[np.float32]) -> None:
    """The best known form of β = √(α/p), as the probability of being drawn in a step."""
    power, total, load = known.power, 0.0, 0.0
    for c in range(len(terms)):
        own, rate = terms[c], known.clients[c].rate
        p = own.p * rate if known.no_buffer else own.p
        own.share = (weights[c] / p**power) ** (1 / (power + 1))
        if not own.abandoned:
            total, load = total + own.share, load + rate / (own.p * known.steps)
    for c in range(len(terms)):
        own, client = terms[c], known.clients[c]
        share, needed = own.share / total, 0.0
        if known.fifo:  # First what keeps the queue stable, then a part of the rest.
            needed = client.rate / (own.p * known.steps * max(load, 1.0))
            share *= max(1 - load, 1e-3)
        if client.price:  # No more than pays for itself.
            paying = (power / client.price) ** (1 / (power + 1)) / known.steps
            share = min(share, own.share * paying)
        own.share = 0.0 if own.abandoned else needed + share
    _one_channel_each(terms.share, known.steps // known.slots)


@subroutine
def _one_channel_each(shares: Floats, channels: int) -> None:
    """Cap the shares at one of several channels, and hand what is over to the others."""
    most, over = 1 / channels, channels - 1.0
    while over > 0:
        over = rest = 0.0
        for c in range(len(shares)):
            over += max(shares[c] - most, 0.0)
            rest += shares[c] if shares[c] < most else 0.0
        for c in range(len(shares)):
            share = shares[c]
            shares[c] = share * (1 + over / rest) if 0 < share < most else min(share, most)


@inlined
def _index(known: Constants, client: Records, terms: Records, seen: Seen, policy: int) -> float:
    """What one transmission is worth, less its price; -inf if it is not worth making."""
    if not seen[PENDING] > 0 or terms.abandoned:
        return -np.inf
    price, gain = client.price, terms.p * np.float64(seen[WEIGHT])
    age, packet_age = np.float64(seen[AGE]), 0.0
    if known.arrivals:
        age, packet_age = np.float64(seen[NEXT_AGE]) - 1, np.float64(seen[PACKET_AGE])
    age = max(age, np.float64(1))
    if known.fifo and seen[QUEUE_LENGTH] > 2:
        # A packet that would lower the age only a little still blocks those behind it.
        packet_age = min(packet_age, np.floor(age - 2 * age / seen[QUEUE_LENGTH]))
    ratio = _success_ratio(known, client, seen, terms.p, age)
    if ratio == 0:
        return -np.inf
    index = worth = 0.0
    if policy == WHITTLE or price:
        # A channel that is on now tends to stay on, so its belief counts for more than one slot.
        believes = known.correlated and not (known.unknown_p or known.sees_state)
        favour = ratio * math.sqrt(math.sqrt(ratio)) if believes and not price else ratio
        index = worth = gain * _charge(known, client, age, packet_age, terms.wait, favour)
    if policy != WHITTLE:
        index = gain * ratio * _drift(known, client, terms, age, packet_age)
    if known.bounded:
        whole = np.int64(min(age, 2.0**31))
        if age_cost(known, client, whole + 1) == age_cost(known, client, whole):
            # Where the cost is flat, so is the index. Then the older client goes first.
            index = max(index, 1e-200 * gain * ratio * age) * (1 + 10 * TIE * min(age, 100.0))
    if known.fifo:  # Every packet's price is due sooner or later.
        # A client that cannot take every step's transmission is slow to clear a backlog.
        limited = (known.steps > known.slots or known.sees_state) and not known.overloaded
        load = client.rate / (terms.p * known.slots) if limited else 0.0
        return index / (1 - load) if load < 1 else index
    return -np.inf if price > 0 and worth <= price else index - price


@inlined
def _success_ratio(known: Constants, client: Records, seen: Seen, p: float, age: float) -> float:
    """The probability that a transmission arrives in this slot, over its mean p.

    Where the observation has no belief state, one is estimated from the age and the failures in a
    row, for a Gilbert-Elliott channel that succeeds with probability `peak` while it is on.
    """
    if known.sees_state or (known.correlated and not known.unknown_p):
        return seen[SUCCESS] / p
    if not known.on_off:
        return 1.0
    rho, failures, slots = client.memory, np.float64(seen[FAILURES]), age * known.slots
    peak = p + client.on_off_share * (1 - p)
    if failures <= 0:
        if rho < 0 and (known.slots > 1 or known.arrivals):
            return 1.0  # The sign turns on the exact slot of the delivery, which the age hides.
        # An estimated p may be too low for so negative a correlation.
        return max(1 + rho ** np.int64(min(slots, 1e6)) * (peak - p) / p, 0.1)
    if rho <= 0:  # A failure is then retried in the next slot.
        return min(1 - rho, 1 / p)
    off = 1 - p / peak
    prior = off * (1 - rho**slots)  # It was on at the last delivery.
    was_off = prior / (prior + (1 - prior) * (1 - peak) ** failures + 1e-300)
    # The failures lie close together, late in the age.
    since = max(slots / (failures + 3 if known.traced else 2 * failures + 2), 1.0)
    return 1 - rho**since * (was_off - off) / (1 - off)


@inlined
def _drift(
    known: Constants, client: Records, terms: Records, age: float, packet_age: float
) -> float:
    """What a delivery takes off Max-Weight's Lyapunov function, over α."""
    if known.linear and not (known.arrivals or known.on_off):
        return age * (age + 2) / 2
    # Randomized is a poor guide under a deadline or a table: its cost comes from ages that no good
    # policy reaches.
    if known.bounded:
        rate, least = frame_success(terms.p, known.slots), age_cost(known, client, np.int64(1))
        stale = age * (cost_after_wait(known, client, age, rate) - least)
        fresh = packet_age * (cost_after_wait(known, client, packet_age, rate) - least)
        return (stale - fresh) / 2
    # What Randomized would pay from the next frame on, less what it would after a delivery.
    rate = terms.p * terms.share * known.steps * (client.rate if known.no_buffer else 1.0)
    if known.linear:
        return (age - packet_age) / rate
    rate = frame_success(min(rate / known.slots, terms.p), known.slots)
    saved = cost_after_wait(known, client, age, rate)
    return (saved - cost_after_wait(known, client, packet_age, rate)) / rate


@inlined
def _charge(
    known: Constants, client: Records, age: float, packet_age: float, wait: float, ratio: float
) -> float:
    """Whittle's charge for a transmission, over p α."""
    if not known.linear:
        charge = age * cost_after_wait(known, client, age, 1 / wait)
        charge -= cost_up_to(known, client, age)
        if packet_age > 0:
            charge -= packet_age * cost_after_wait(known, client, packet_age, 1 / wait)
            charge += cost_up_to(known, client, packet_age)
        return ratio * charge
    saved = age - packet_age
    stale = (saved * wait + packet_age * (packet_age + 1) / 2) / (packet_age + wait)
    if stale < packet_age + 1:
        return ratio * saved * wait
    if known.sees_state:
        return ratio * stale * (stale / 2 + wait - 0.5)
    return ratio * stale * (ratio * stale / 2 + wait - 0.5)
