"""The baselines' formulas. They read a client's `seen` and its known constants, nothing else."""

import math

import numpy as np

from aoi_gym._broadcast.sim import state as s
from aoi_gym._broadcast.sim.beliefs import mean_success, success_ratio
from aoi_gym._broadcast.sim.costs import CostTable, cost, cost_after_wait, cost_up_to, frame_success
from aoi_gym._broadcast.sim.state import Block, ClientRecord, ClientRecords
from aoi_gym._broadcast.sim.vectors import TIE, fill_quadratic
from aoi_gym._compiled import inlined, inlined_early, subroutine

# A block's `policy`. GIVEN_SHARES is Randomized with shares worked out beforehand, OWN_SHARES
# the same with a user's β.
GREEDY, MAX_WEIGHT, WHITTLE, CUSTOM, RANDOMIZED, GIVEN_SHARES, OWN_SHARES = range(7)
# Without these options, Max-Weight is the paper's formula.
_BEYOND_DRIFT = s.ARRIVALS | s.KEYED_BY_SLOT | s.NONLINEAR


@subroutine
def prepare_terms(block: Block, client: ClientRecord, r: int) -> None:
    """The slow-moving terms of an index, gain·h·(h + offset)."""
    p = mean_success(block, client, r)
    rate = np.float64(client.seen[s.ARRIVAL_RATE, r]) if block.options & s.ARRIVALS else 1.0
    wait = 1 / frame_success(p, block.slots)  # Frames up to a delivery, if always served.
    wait = wait / rate if block.options & s.NO_BUFFER else wait + (1 / rate - 1)
    client.gain[r] = p * np.float64(client.seen[s.WEIGHT, r])
    client.offset[r] = 2 * wait - 1


@inlined_early
def fill_indices(block: Block, clients: ClientRecords, table: CostTable) -> None:
    """Every client's index, or -inf for a client that is not worth a transmission."""
    whittle = block.policy == WHITTLE
    backward = range(len(clients) - 1, -1, -1)  # The rule has just left the last ones in the cache.
    if block.policy == GREEDY:
        for c in backward:
            for r in range(block.runs):
                clients[c].index[r] = clients[c].seen[s.AGE, r]
    elif block.options & (_BEYOND_DRIFT | s.PRICED):
        _fill_adapted(block, clients, table)
    elif block.alike:  # Reading one lane's terms keeps the others out of the cache.
        for c in backward:
            fill_quadratic(clients[c], clients[c].gain[0], clients[c].offset[0] if whittle else 2.0)
    elif whittle:
        for c in backward:
            fill_quadratic(clients[c], clients[c].gain, clients[c].offset)
    else:
        for c in backward:
            fill_quadratic(clients[c], clients[c].gain, 2.0)


@s.under_options
def _fill_adapted(block: Block, clients: ClientRecords, table: CostTable) -> None:
    for client in clients:
        for r in range(block.runs):
            client.index[r] = _adapted_index(block, client, table, r)


@inlined_early
def _adapted_index(block: Block, client: ClientRecord, table: CostTable, r: int) -> float:
    """An index under options, in units of what one transmission is worth, less its price."""
    options, price, gain = block.options, client.price, client.gain[r]
    if not client.seen[s.PENDING, r] > 0 or client.abandoned[r]:
        return -np.inf
    age, packet_age = np.float64(client.seen[s.AGE, r]), 0.0
    if options & s.ARRIVALS:
        age = np.float64(client.seen[s.NEXT_AGE, r]) - 1
        packet_age = np.float64(client.seen[s.PACKET_AGE, r])
    age = max(age, np.float64(1))
    if options & s.FIFO and client.seen[s.QUEUE_LENGTH, r] > 2:
        # A packet that would lower the age only a little still blocks those behind it.
        packet_age = min(packet_age, np.floor(age - 2 * age / client.seen[s.QUEUE_LENGTH, r]))
    p = mean_success(block, client, r)
    ratio = success_ratio(block, client, r, p, age)
    if ratio == 0:
        return -np.inf
    index = worth = 0.0
    if block.policy == WHITTLE or price:
        wait = (client.offset[r] + 1) / 2
        # A channel that is on now tends to stay on, so its belief counts for more than one slot.
        believes = options & (s.CORRELATED | s.UNKNOWN_P | s.SEES_STATE) == s.CORRELATED
        favour = ratio * math.sqrt(math.sqrt(ratio)) if believes and not price else ratio
        index = worth = gain * _charge(block, client, table, age, packet_age, wait, favour)
    if block.policy == MAX_WEIGHT:
        index = gain * ratio * _drift(block, client, table, r, p, age, packet_age)
    if options & s.BOUNDED:
        whole = np.int64(min(age, 2.0**31))
        if cost(block, client, table, whole + 1) == cost(block, client, table, whole):
            # Where the cost is flat, so is the index. Then the older client goes first.
            index = max(index, 1e-200 * gain * ratio * age) * (1 + 10 * TIE * min(age, 100.0))
    if options & s.FIFO:  # Every packet's price is due sooner or later.
        # A client that cannot take every step's transmission is slow to clear a backlog.
        limited = options & (s.CHANNELS | s.SEES_STATE) and not block.overloaded
        load = client.rate / (p * block.slots) if limited else 0.0
        return index / (1 - load) if load < 1 else index
    return -np.inf if price > 0 and worth <= price else index - price


@inlined
def _drift(
    block: Block,
    client: ClientRecord,
    table: CostTable,
    r: int,
    p: float,
    age: float,
    packet_age: float,
) -> float:
    """What a delivery takes off Max-Weight's Lyapunov function, over α."""
    options = block.options
    if not options & _BEYOND_DRIFT:
        return age * (age + 2) / 2
    # Randomized is a poor guide under a deadline or a table: its cost comes from ages that no good
    # policy reaches.
    if options & s.BOUNDED:
        rate, least = frame_success(p, block.slots), cost(block, client, table, np.int64(1))
        stale = age * (cost_after_wait(block, client, table, age, rate) - least)
        fresh = packet_age * (cost_after_wait(block, client, table, packet_age, rate) - least)
        return (stale - fresh) / 2
    # What Randomized would pay from the next frame on, less what it would after a delivery.
    rate = p * client.share[r] * block.steps * (client.rate if options & s.NO_BUFFER else 1.0)
    if not options & s.NONLINEAR:
        return (age - packet_age) / rate
    rate = frame_success(min(rate / block.slots, p), block.slots)
    saved = cost_after_wait(block, client, table, age, rate)
    return (saved - cost_after_wait(block, client, table, packet_age, rate)) / rate


@inlined
def _charge(
    block: Block,
    client: ClientRecord,
    table: CostTable,
    age: float,
    packet_age: float,
    wait: float,
    ratio: float,
) -> float:
    """Whittle's charge for a transmission, over p α."""
    if block.options & s.NONLINEAR:
        charge = age * cost_after_wait(block, client, table, age, 1 / wait)
        charge -= cost_up_to(block, client, table, age)
        if packet_age > 0:
            charge -= packet_age * cost_after_wait(block, client, table, packet_age, 1 / wait)
            charge += cost_up_to(block, client, table, packet_age)
        return ratio * charge
    saved = age - packet_age
    stale = (saved * wait + packet_age * (packet_age + 1) / 2) / (packet_age + wait)
    if stale < packet_age + 1:
        return ratio * saved * wait
    if block.options & s.SEES_STATE:
        return ratio * stale * (stale / 2 + wait - 0.5)
    return ratio * stale * (ratio * stale / 2 + wait - 0.5)
