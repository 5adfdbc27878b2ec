"""The transition rule. The environments and the rollouts all run this one copy of it.

Each function acts on lanes of one block that are at the same slot of their frames.
"""

from typing import Any

import numpy as np

from aoi_gym import _rng as rng
from aoi_gym._broadcast.sim import channels, packets
from aoi_gym._broadcast.sim import state as s
from aoi_gym._broadcast.sim.channels import TraceValues
from aoi_gym._broadcast.sim.costs import CostTable, cost
from aoi_gym._broadcast.sim.state import Block, ClientRecord, ClientRecords, Lanes
from aoi_gym._broadcast.sim.vectors import add_to_lanes, take_lowest
from aoi_gym._compiled import Whole, inlined, inlined_early, subroutine


@subroutine
def begin_episode(
    block: Block, clients: ClientRecords, table: CostTable, trace: TraceValues, lanes: Lanes
) -> None:
    """Start these lanes from their seeds. Their `success` and `weight` are already in place."""
    for r in range(*lanes):
        block.slot[r] = block.frame[r] = block.wasted[r] = 0
        start = rng.stream_key(block.seed[r], rng.TRACE_START, np.int64(0))
        block.trace_row[r] = start % np.uint64(len(trace))
    for c in range(len(clients)):
        for r in range(*lanes):
            _begin_client(block, clients[c], c, r)
    _begin_frame(clients, lanes)
    if block.options:
        _begin_slot_under_options(block, clients, table, trace, lanes)


@subroutine
def _begin_client(block: Block, client: ClientRecord, c: int, r: int) -> None:
    client.timed_cuts[r] = client.attempts[r] = client.deliveries[r] = 0
    client.next_age[r] = client.initial_age
    client.channel_key[r] = rng.stream_key(block.seed[r], rng.CHANNEL, c)
    client.threshold[r] = rng.threshold(client.success[r])
    client.seen[s.SUCCESS, r] = 0.5 if block.options & s.UNKNOWN_P else client.success[r]
    client.seen[s.WEIGHT, r] = client.weight[r]
    _begin_client_under_options(block, client, c, r)


@s.under_options
def _begin_client_under_options(block: Block, client: ClientRecord, c: int, r: int) -> None:
    client.arrival_key[r] = rng.stream_key(block.seed[r], rng.ARRIVAL, c)
    client.changed[r] = -1
    client.queue[r] = client.in_flight[r] = client.delivered_ages[r] = client.failures[r] = 0
    client.cost[r] = client.cost_total[r] = client.cost_rounding[r] = 0.0
    client.belief[r] = client.on_probability[r] = client.success[r]
    client.seen[s.MEAN_SUCCESS, r] = client.seen[s.SUCCESS, r]
    client.seen[s.ARRIVAL_RATE, r] = client.rate
    client.seen[s.FAILURES, r] = client.seen[s.ATTEMPTS, r] = 0.0


@inlined_early
def step(
    block: Block,
    clients: ClientRecords,
    table: CostTable,
    trace: TraceValues,
    lanes: Lanes,
    mode: Whole,
) -> None:
    """Play one step. Each lane's `action` is a client, or the number of clients to idle.

    `mode` is ROLLOUT or 0.
    """
    ends_frame = block.slot[lanes[0]] + 1 == block.steps
    if block.options & (s.ARRIVALS | s.KEYED_BY_SLOT | s.UNKNOWN_P | s.CHANNELS):
        _send_under_options(block, clients, lanes)
    else:  # With a constant here, the compiler drops the options' branches from this copy.
        _send(np.int64(mode), block, clients, lanes)
    add_to_lanes(block.slot, 1 - block.steps if ends_frame else 1, lanes)
    if ends_frame:
        add_to_lanes(block.frame, 1, lanes)
        _begin_frame(clients, lanes)
    if block.options:
        _begin_slot_under_options(block, clients, table, trace, lanes)


@s.under_options
def _send_under_options(block: Block, clients: ClientRecords, lanes: Lanes) -> None:
    _send(block.options, block, clients, lanes)
    if block.options & s.CHANNELS and block.slot[lanes[0]] + 1 == block.steps:
        _land(block, clients, lanes)


@inlined
def _send(options: Whole, block: Block, clients: ClientRecords, lanes: Lanes) -> None:
    # Sets of lanes are gathered as bits, since a branch on a random outcome would be mispredicted.
    arrived = np.uint64(0)
    if options & s.ROLLOUT:
        for r in range(*lanes):
            if block.action[r] != len(clients):
                arrived |= _transmit(options, block, clients[np.uint64(block.action[r])], r) << r
    else:
        sending = _sift(block, clients, lanes)
        while sending:
            r, sending = take_lowest(sending)
            arrived |= _transmit(options, block, clients[np.uint64(block.action[r])], r) << r
    while arrived:
        r, arrived = take_lowest(arrived)
        _deliver(options, block, clients[np.uint64(block.action[r])], r)


@inlined
def _sift(block: Block, clients: ClientRecords, lanes: Lanes) -> np.uint64:
    """The lanes whose action is a pending client. Any other client wastes the slot."""
    last, sending = np.uint64(len(clients) - 1), np.uint64(0)
    for r in range(*lanes):
        action = np.uint64(block.action[r])
        pending = clients[min(action, last)].seen[s.PENDING, r] > 0
        block.wasted[r] += (action <= last) & ~pending
        sending |= np.uint64((action <= last) & pending) << r
    return sending


@inlined
def _transmit(options: Whole, block: Block, client: ClientRecord, r: int) -> np.uint64:
    """Send a packet. 1 if it arrives at once, else 0."""
    client.attempts[r] += 1
    if not options & s.CHANNELS:
        return _outcome(options, block, client, r)
    client.in_flight[r] = 1
    client.seen[s.PENDING, r] = 0.0
    return np.uint64(0)


@subroutine
def _land(block: Block, clients: ClientRecords, lanes: Lanes) -> None:
    """Resolve the transmissions of a frame with several channels."""
    for client in clients:
        flying, arrived = np.uint64(0), np.uint64(0)
        for r in range(*lanes):
            flying |= np.uint64(client.in_flight[r]) << r
            client.in_flight[r] = 0
        while flying:
            r, flying = take_lowest(flying)
            arrived |= _outcome(block.options, block, client, r) << r
        while arrived:
            r, arrived = take_lowest(arrived)
            _deliver(block.options, block, client, r)


@inlined
def _outcome(options: Whole, block: Block, client: ClientRecord, r: int) -> np.uint64:
    """1 if the transmission that `attempts` has just counted arrives, else 0."""
    if options & s.KEYED_BY_SLOT:
        arrived = np.uint64(client.channel_on[r])
    else:
        attempt = client.attempts[r]
        place = np.uint64(attempt - 1) % np.uint64(rng.AHEAD)
        if place == 0:
            client.outcomes[r] = rng.outcomes(client.channel_key[r], attempt, client.threshold[r])
        arrived = (client.outcomes[r] >> place) & np.uint64(1)
    if options & (s.CORRELATED | s.TRACED | s.UNKNOWN_P):
        channels.note_feedback(block, client, r, np.int64(arrived))
    return arrived


@inlined
def _deliver(options: Whole, block: Block, client: ClientRecord, r: int) -> None:
    fresh = client.packet_age[r] + 1 if options & s.ARRIVALS else 1
    client.timed_cuts[r] += (client.next_age[r] - fresh) * (block.frame[r] + 1)
    client.next_age[r] = fresh
    client.deliveries[r] += 1
    client.seen[s.PENDING, r] = 0.0
    if options & s.ROLLOUT:
        client.index[r] = -np.inf
    if options & s.ARRIVALS:
        packets.remove_packet(block, client, r)


@inlined
def _begin_frame(clients: ClientRecords, lanes: Lanes) -> None:
    """Move the ages on, and hand out fresh packets."""
    for c in range(len(clients)):
        client = clients[c]
        for r in range(*lanes):
            client.seen[s.AGE, r] = client.next_age[r]
            client.next_age[r] = np.int32(client.next_age[r] + 1)
            client.seen[s.PENDING, r] = 1.0


@s.under_options
def _begin_slot_under_options(
    block: Block, clients: ClientRecords, table: CostTable, trace: TraceValues, lanes: Lanes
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
def _add_cost(block: Block, client: ClientRecord, table: CostTable, lanes: Lanes) -> None:
    """Add the finished frame's cost by Kahan's sum, so that 10^9 frames lose nothing."""
    for r in range(*lanes):
        total, added = client.cost_total[r], client.cost[r] - client.cost_rounding[r]
        client.cost_total[r] = total + added
        client.cost_rounding[r] = (total + added) - total - added
        client.cost[r] = cost(block, client, table, client.next_age[r] - 1)


def age_total(frames: Any, age: Any, timed_cuts: Any) -> Any:
    """The sum of a client's ages over the finished frames, from the `age` that follows them.

    Seen backward, its age falls by one a frame, and regains what each delivery cut.
    """
    return frames * age - (frames * (frames + 1) >> 1) + timed_cuts


_age_total = inlined(age_total)


@subroutine
def sum_costs(block: Block, clients: ClientRecords, lanes: Lanes) -> None:
    """At a frame's start, fill `frame_cost` and `total_cost`."""
    for r in range(*lanes):
        block.frame_cost[r] = block.total_cost[r] = 0.0
    for c in range(len(clients)):
        client = clients[c]
        if block.options & s.NONLINEAR:
            for r in range(*lanes):
                block.frame_cost[r] += client.weight[r] * client.cost[r]
                block.total_cost[r] += client.weight[r] * client.cost_total[r]
        else:
            for r in range(*lanes):
                # Both fit in 31 bits. Saying so makes their products cheap.
                frames, age = np.uint32(block.frame[r]), np.uint32(client.next_age[r] - 1)
                ages = _age_total(np.int64(frames), np.int64(age), client.timed_cuts[r])
                block.frame_cost[r] += client.weight[r] * np.int32(age)
                block.total_cost[r] += client.weight[r] * ages


@s.under_options
def sum_prices(block: Block, clients: ClientRecords, lanes: Lanes) -> None:
    """Fill `total_price`, the cost of all transmissions so far."""
    for r in range(*lanes):
        block.total_price[r] = 0.0
    for client in clients:
        for r in range(*lanes):
            block.total_price[r] += client.price * client.attempts[r]
