"""The part of the rule that handles random arrivals and buffers."""

import numpy as np

from aoi_gym._sim import luck
from aoi_gym._sim import model as m
from aoi_gym._sim import state as s
from aoi_gym._sim.compiled import inlined, routine
from aoi_gym._sim.model import Model
from aoi_gym._sim.state import Runs, State


@routine
def admit_packets(model: Model, state: State, runs: Runs) -> None:
    """At a frame's start, age the waiting packets and add the new ones."""
    seen, small, _, _, clock, _ = state
    keeps = 0 if model.options & m.NO_BUFFER else 1
    queues = 1 if model.options & m.FIFO else 0
    for c in range(np.uint64(seen.shape[1])):
        for r in range(*runs):
            new = _arrives(model, state, c, r, clock[s.FRAME, r])
            kept = small[s.QUEUE, c, r] * (keeps & (queues | (1 - new)))
            small[s.PACKET_AGE, c, r] = small[s.PACKET_AGE, c, r] + 1 if kept else 0
            small[s.QUEUE, c, r] = kept + new
        for r in range(*runs):
            _show(state, c, r)


@inlined
def remove_packet(model: Model, state: State, c: np.uint64, r: np.uint64) -> None:
    """Take a delivered packet out of its buffer."""
    state.small[s.QUEUE, c, r] -= 1
    age = 0
    if state.small[s.QUEUE, c, r]:
        # Arrivals can be drawn again, so a queue needs no memory: look for the next one.
        age = state.small[s.PACKET_AGE, c, r] - 1
        while not _arrives(model, state, c, r, state.clock[s.FRAME, r] - age):
            age -= 1
    state.small[s.PACKET_AGE, c, r] = age
    _show(state, c, r)


@inlined
def _arrives(model: Model, state: State, c: np.uint64, r: np.uint64, frame: int) -> int:
    draw = luck.uniform(state.big[s.ARRIVAL_KEY, c, r], frame)
    return int(draw < model.client[m.RATE, c])


@inlined
def _show(state: State, c: np.uint64, r: np.uint64) -> None:
    queue = state.small[s.QUEUE, c, r]
    state.seen[s.PENDING, c, r] = queue > 0
    state.seen[s.SEEN_QUEUE, c, r] = queue
    state.seen[s.SEEN_PACKET_AGE, c, r] = state.small[s.PACKET_AGE, c, r]
    state.seen[s.SEEN_NEXT_AGE, c, r] = state.small[s.NEXT_AGE, c, r]
