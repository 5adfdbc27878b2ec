"""The part of the rule that handles on-off channels, and what the station learns of them."""

import numpy as np
from numpy.typing import NDArray

from aoi_gym._sim import luck
from aoi_gym._sim import state as s
from aoi_gym._sim.compiled import routine
from aoi_gym._sim.state import Block, Client, Clients, Lanes

Trace = NDArray[np.float64]


@routine
def note_feedback(block: Block, client: Client, r: np.uint64, arrived: int) -> None:
    """Update what the station knows of a channel from one outcome."""
    client.belief[r] = arrived
    client.failures[r] = (client.failures[r] + 1) * (1 - arrived)
    client.seen[s.FAILURES, r] = client.failures[r]
    if block.options & s.BLIND:
        client.seen[s.ATTEMPTS, r] = client.attempts[r]
        client.seen[s.SUCCESS, r] = (client.deliveries[r] + 1) / (client.attempts[r] + 2)


@routine
def move_channels(block: Block, clients: Clients, trace: Trace, lanes: Lanes) -> None:
    """Switch every channel on or off for the slot that begins."""
    options, slots = block.options, block.slots
    if options & s.TRACED:
        for r in range(*lanes):
            block.trace_row[r] = (block.trace_row[r] + 1) * (block.trace_row[r] + 1 < len(trace))
    for c in range(len(clients)):
        client, rho = clients[c], clients[c].correlation
        for r in range(*lanes):
            now, p = block.frame[r] * slots + block.slot[r], client.success[r]
            if options & s.TRACED:
                chance = trace[np.uint64(block.trace_row[r]), c]
            else:  # The first slot draws from the stationary law.
                chance = p + (rho if now else 0.0) * (client.channel_on[r] - p)
            client.channel_on[r] = luck.uniform(client.channel_key[r], now) < chance
            if options & s.SEES_STATE:
                client.seen[s.SUCCESS, r] = client.channel_on[r]
            elif options & (s.BURSTY | s.BLIND) == s.BURSTY:
                client.belief[r] = p + rho * (client.belief[r] - p)
                client.seen[s.SUCCESS, r] = client.belief[r]
