"""The transition rule. The environments and the rollouts all run this one copy of it.

Each function acts on lanes of one block that are at the same slot of their frames.
"""

import numpy as np

from aoi_gym._sim import channels, luck, packets
from aoi_gym._sim import state as s
from aoi_gym._sim.channels import Trace
from aoi_gym._sim.compiled import Whole, inlined, pasted, routine
from aoi_gym._sim.costs import Table, cost
from aoi_gym._sim.state import Block, Client, Clients, Lanes
from aoi_gym._sim.vectors import add_ages

# By whether a packet arrived. Looked up, or the compiler would branch on luck, and guess wrong.
_KEEPS_AGE = np.array([-1, 0], dtype=np.int32)
_RANK_LOST = np.array([0, -np.inf])
_STILL_PENDING = np.array([1, 0], dtype=np.float32)


@pasted
def begin_episode(block: Block, clients: Clients, table: Table, trace: Trace, lanes: Lanes) -> None:
    """Start these lanes from their seeds. Their `success` and `weight` are already in place."""
    for r in range(*lanes):
        block.slot[r] = block.frame[r] = block.wasted[r] = 0
        start = luck.stream_key(block.seed[r], luck.TRACE_START, np.int64(0))
        block.trace_row[r] = start % np.uint64(len(trace))
    for c in range(len(clients)):
        for r in range(*lanes):
            _begin_client(block, clients[c], c, r)
    _begin_frame(clients, lanes)
    if block.options:
        _begin_slot_under_options(block, clients, table, trace, lanes)


@routine
def _begin_client(block: Block, client: Client, c: int, r: int) -> None:
    client.age_total[r] = client.attempts[r] = client.deliveries[r] = 0
    client.next_age[r] = client.initial_age
    client.channel_key[r] = luck.stream_key(block.seed[r], luck.CHANNEL, c)
    client.threshold[r] = luck.threshold(client.success[r])
    client.seen[s.SUCCESS, r] = 0.5 if block.options & s.BLIND else client.success[r]
    client.seen[s.WEIGHT, r] = client.weight[r]
    if block.options:
        client.arrival_key[r] = luck.stream_key(block.seed[r], luck.ARRIVAL, c)
        client.queue[r] = client.in_flight[r] = client.delivered_ages[r] = client.failures[r] = 0
        client.cost[r] = client.cost_total[r] = client.cost_rounding[r] = 0.0
        client.belief[r] = client.chance[r] = client.success[r]
        client.seen[s.MEAN_SUCCESS, r] = client.seen[s.SUCCESS, r]
        client.seen[s.ARRIVAL_RATE, r] = client.rate
        client.seen[s.FAILURES, r] = client.seen[s.ATTEMPTS, r] = 0.0


@pasted
def step(
    block: Block, clients: Clients, table: Table, trace: Trace, lanes: Lanes, mode: Whole
) -> None:
    """Play one step. Each lane's `action` is a client, or the number of clients to idle.

    `mode` is ROLLOUT or 0.
    """
    slot = block.slot[lanes[0]] + 1
    slot = 0 if slot == block.steps else slot
    if block.options & (s.ARRIVALS | s.KEYED_BY_SLOT | s.BLIND | s.CHANNELS):
        _send(block.options, block, clients, lanes)
        if block.options & s.CHANNELS and slot == 0:
            _land(block, clients, lanes)
    else:  # With a constant here, the compiler drops the options' branches from this copy.
        _send(np.int64(mode), block, clients, lanes)
    for r in range(*lanes):
        block.slot[r] = slot
        block.frame[r] += slot == 0
    if slot == 0:
        _begin_frame(clients, lanes)
    if block.options:
        _begin_slot_under_options(block, clients, table, trace, lanes)


@inlined
def _send(options: Whole, block: Block, clients: Clients, lanes: Lanes) -> None:
    for r in range(*lanes):
        action = np.uint64(block.action[r])
        if action == np.uint64(len(clients)):
            continue
        client = clients[action]
        if not options & s.ROLLOUT and not client.seen[s.PENDING, r] > 0:
            block.wasted[r] += 1
            continue
        client.attempts[r] += 1
        if options & s.CHANNELS:
            client.in_flight[r] = 1
            client.seen[s.PENDING, r] = 0.0
        else:
            _resolve(options, block, client, r)


@routine
def _land(block: Block, clients: Clients, lanes: Lanes) -> None:
    """Resolve the transmissions of a frame with several channels."""
    for c in range(len(clients)):
        for r in range(*lanes):
            if clients[c].in_flight[r]:
                clients[c].in_flight[r] = 0
                _resolve(block.options, block, clients[c], r)


@inlined
def _resolve(options: Whole, block: Block, client: Client, r: int) -> None:
    """Apply the outcome of the transmission that `attempts` has just counted."""
    if options & s.KEYED_BY_SLOT:
        arrived = np.int64(client.channel_on[r])
    else:
        attempt = client.attempts[r]
        place = np.uint64(attempt - 1) % np.uint64(luck.AHEAD)
        if place == 0:
            client.outcomes[r] = luck.outcomes(client.channel_key[r], attempt, client.threshold[r])
        arrived = np.int64(client.outcomes[r] >> place) & 1
    fresh = client.packet_age[r] + 1 if options & s.ARRIVALS else 1
    client.next_age[r] = fresh + (_KEEPS_AGE[np.uint64(arrived)] & (client.next_age[r] - fresh))
    client.deliveries[r] += arrived
    client.seen[s.PENDING, r] = _STILL_PENDING[np.uint64(arrived)]
    if options & s.ROLLOUT:
        client.index[r] += _RANK_LOST[np.uint64(arrived)]
    if options & s.ARRIVALS and arrived:
        packets.remove_packet(block, client, r)
    if options & (s.BURSTY | s.TRACED | s.BLIND):
        channels.note_feedback(block, client, r, arrived)


@inlined
def _begin_frame(clients: Clients, lanes: Lanes) -> None:
    """Move the ages on, add them to the totals, and hand out fresh packets."""
    for c in range(len(clients)):
        client = clients[c]
        add_ages(client, lanes)
        for r in range(*lanes):
            client.seen[s.AGE, r] = client.next_age[r]
            client.next_age[r] = np.int32(client.next_age[r] + 1)
            client.seen[s.PENDING, r] = 1.0


@routine
def _begin_slot_under_options(
    block: Block, clients: Clients, table: Table, trace: Trace, lanes: Lanes
) -> None:
    new_frame = block.slot[lanes[0]] == 0
    for c in range(len(clients)):
        if new_frame and block.options & s.NONLINEAR:
            _add_cost(block, clients[c], table, lanes)
        if new_frame and block.options & s.ARRIVALS:
            packets.admit_packets(block, clients[c], lanes)
    if block.options & s.KEYED_BY_SLOT and (new_frame or not block.options & s.CHANNELS):
        channels.move_channels(block, clients, trace, lanes)


@inlined
def _add_cost(block: Block, client: Client, table: Table, lanes: Lanes) -> None:
    """Add the finished frame's cost by Kahan's sum, so that 10^9 frames lose nothing."""
    for r in range(*lanes):
        total, added = client.cost_total[r], client.cost[r] - client.cost_rounding[r]
        client.cost_total[r] = total + added
        client.cost_rounding[r] = (total + added) - total - added
        client.cost[r] = cost(block, client, table, client.next_age[r] - 1)


@routine
def sum_costs(block: Block, clients: Clients, lanes: Lanes) -> None:
    """At a frame's start, fill `frame_cost` and `total_cost`."""
    nonlinear = block.options & s.NONLINEAR
    for r in range(*lanes):
        block.frame_cost[r] = block.total_cost[r] = 0.0
    for c in range(len(clients)):
        client = clients[c]
        for r in range(*lanes):
            age = np.int32(client.next_age[r] - 1)
            block.frame_cost[r] += client.weight[r] * (client.cost[r] if nonlinear else age)
        for r in range(*lanes):
            ages = client.age_total[r] - (client.next_age[r] - 1)
            total = client.cost_total[r] if nonlinear else np.float64(ages)
            block.total_cost[r] += client.weight[r] * total


@routine
def sum_prices(block: Block, clients: Clients, lanes: Lanes) -> None:
    """Fill `total_price`, the cost of all transmissions so far."""
    for r in range(*lanes):
        block.total_price[r] = 0.0
    for client in clients:
        for r in range(*lanes):
            block.total_price[r] += client.price * client.attempts[r]
