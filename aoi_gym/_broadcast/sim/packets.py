"""The part of the rule that handles random arrivals and buffers."""

import numpy as np

from aoi_gym import _rng as rng
from aoi_gym._broadcast.sim import state as s
from aoi_gym._broadcast.sim.state import Block, ClientRecord, Lanes
from aoi_gym._compiled import inlined, subroutine


@subroutine
def admit_packets(block: Block, client: ClientRecord, lanes: Lanes) -> None:
    """At a frame's start, age the waiting packets and add the new one."""
    rate = client.rate
    keeps = 0 if block.options & s.NO_BUFFER else 1
    queues = 1 if block.options & s.FIFO else 0
    for r in range(*lanes):
        client.drawn[r] = rng.uniform(client.arrival_key[r], block.frame[r])
    for r in range(*lanes):
        client.incoming[r] = client.drawn[r] < rate
    for r in range(*lanes):
        new = client.incoming[r]
        kept = np.int32(client.queue[r] * (keeps & (queues | (1 - new))))
        client.packet_age[r] = (client.packet_age[r] + 1) * min(kept, 1)
        client.queue[r] = kept + new
    for r in range(*lanes):
        _show(client, r)


@s.under_options
def remove_packet(block: Block, client: ClientRecord, r: int) -> None:
    """Take a delivered packet out of its buffer."""
    client.delivered_ages[r] += client.packet_age[r]
    client.queue[r] -= 1
    age = 0
    if client.queue[r]:
        # Arrivals can be drawn again, so a queue needs no memory: look for the next one.
        age = client.packet_age[r] - 1
        while age >= client.queue[r] and not _arrived(client, r, block.frame[r] - age):
            age -= 1
    client.packet_age[r] = age
    _show(client, r)


@s.under_options
def change_key(block: Block, client: ClientRecord, r: int, key: np.uint64) -> None:
    """Draw later arrivals from `key`, but remember when the waiting packets came."""
    frame, recent = block.frame[r], np.uint64(0)
    for back in range(min(64, frame + 1)):
        recent |= np.uint64(_arrived(client, r, frame - back)) << np.uint64(back)
    if frame - client.packet_age[r] > client.changed[r]:
        client.earlier_key[r] = client.arrival_key[r]
    client.changed[r], client.recent[r], client.arrival_key[r] = frame, recent, key


@inlined
def _arrived(client: ClientRecord, r: int, frame: int) -> bool:
    back = client.changed[r] - frame
    if 0 <= back < 64:
        return (client.recent[r] >> np.uint64(back)) & np.uint64(1) > 0
    key = client.arrival_key[r] if back < 0 else client.earlier_key[r]
    return rng.uniform(key, frame) < client.rate


@inlined
def _show(client: ClientRecord, r: int) -> None:
    client.seen[s.PENDING, r] = np.int32(min(client.queue[r], 1))
    client.seen[s.QUEUE_LENGTH, r] = client.queue[r]
    client.seen[s.PACKET_AGE, r] = client.packet_age[r]
    client.seen[s.NEXT_AGE, r] = client.next_age[r]
