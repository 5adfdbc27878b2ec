"""A new future for episodes that are under way, with their past as it was."""

import numpy as np

from aoi_gym import _rng as rng
from aoi_gym._broadcast.sim import packets
from aoi_gym._broadcast.sim import state as s
from aoi_gym._broadcast.sim.channels import TraceValues
from aoi_gym._broadcast.sim.state import Block, ClientRecord, RunRecords
from aoi_gym._compiled import bare_kernel
from aoi_gym._problem import Seeds


@bare_kernel
def redraw(state: RunRecords, seeds: Seeds) -> None:
    """Take each run's random numbers from its new seed, those that were drawn ahead too."""
    for b in range(len(state.blocks)):
        block = state.blocks[b]
        for r in range(block.runs):
            seed = seeds[b * len(block.action) + r]
            start = rng.stream_key(seed, rng.TRACE_START, np.int64(0))
            block.trace_row[r] = start % np.uint64(len(state.trace))
            for c in range(state.clients.shape[1]):
                client = state.clients[b, c]
                key = client.channel_key[r] = rng.stream_key(seed, rng.CHANNEL, c)
                first = client.attempts[r] // rng.AHEAD * rng.AHEAD + 1
                client.outcomes[r] = rng.outcomes(key, first, client.threshold[r])
                _redraw_channel(block, client, state.trace, c, r)
                packets.change_key(block, client, r, rng.stream_key(seed, rng.ARRIVAL, c))


@s.under_options
def _redraw_channel(block: Block, client: ClientRecord, trace: TraceValues, c: int, r: int) -> None:
    """Unless it is seen, this slot's state is drawn again from what the feedback says of it."""
    if block.options & s.KEYED_BY_SLOT and not block.options & s.SEES_STATE:
        chance = trace[block.trace_row[r], c] if block.options & s.TRACED else client.belief[r]
        on = client.channel_on[r] = rng.uniform(client.channel_key[r], -1) < chance
        client.on_probability[r] = client.success[r] + client.correlation * (on - client.success[r])
