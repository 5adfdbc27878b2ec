"""The part of the rule that handles on-off channels, and what the station learns of them."""

import numpy as np
from numpy.typing import NDArray

from aoi_gym import _rng as rng
from aoi_gym._broadcast.sim import state as s
from aoi_gym._broadcast.sim.state import Block, ClientRecord, ClientRecords, Lanes
from aoi_gym._compiled import Whole, subroutine

TraceValues = NDArray[np.float64]


@s.under_options
def note_feedback(block: Block, client: ClientRecord, r: int, arrived: Whole) -> None:
    """Update what the station knows of a channel from an outcome, before its delivery counts."""
    client.belief[r] = arrived
    client.failures[r] = (client.failures[r] + 1) * (1 - arrived)
    client.seen[s.FAILURES, r] = client.failures[r]
    if block.options & s.UNKNOWN_P:
        client.seen[s.ATTEMPTS, r] = client.attempts[r]
        client.seen[s.SUCCESS, r] = (client.deliveries[r] + arrived + 1) / (client.attempts[r] + 2)


@subroutine
def move_channels(block: Block, clients: ClientRecords, trace: TraceValues, lanes: Lanes) -> None:
    """Switch every channel on or off for the slot that begins."""
    options, slots = block.options, block.slots
    if options & s.TRACED:
        for r in range(*lanes):
            block.trace_row[r] = (block.trace_row[r] + 1) * (block.trace_row[r] + 1 < len(trace))
    slot = block.slot[lanes[0]]
    for c in range(len(clients)):
        client, rho = clients[c], clients[c].correlation
        if options & s.TRACED:
            for r in range(*lanes):
                client.on_probability[r] = trace[np.uint64(block.trace_row[r]), c]
        for r in range(*lanes):
            client.drawn[r] = rng.uniform(client.channel_key[r], block.frame[r] * slots + slot)
        for r in range(*lanes):
            client.channel_on[r] = client.drawn[r] < client.on_probability[r]
        for r in range(*lanes):
            client.on_probability[r] = client.success[r] + rho * (
                client.channel_on[r] - client.success[r]
            )
        if options & s.SEES_STATE:
            for r in range(*lanes):
                client.seen[s.SUCCESS, r] = client.channel_on[r]
        elif options & s.CORRELATED:
            for r in range(*lanes):
                client.belief[r] = client.success[r] + rho * (client.belief[r] - client.success[r])
            if not options & s.UNKNOWN_P:
                for r in range(*lanes):
                    client.seen[s.SUCCESS, r] = client.belief[r]
