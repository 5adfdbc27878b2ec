"""The part of the rule that handles channels, and what the station learns of them."""

import numpy as np

from aoi_gym._sim import luck
from aoi_gym._sim import model as m
from aoi_gym._sim import state as s
from aoi_gym._sim.compiled import inlined, routine
from aoi_gym._sim.model import Model
from aoi_gym._sim.state import Runs, State


@inlined
def channel_outcome(options: int, state: State, c: np.uint64, r: np.uint64) -> int:
    """1 if the transmission that was just counted in ATTEMPTS arrives, else 0."""
    if options & m.KEYED_BY_SLOT:
        return int(state.small[s.CHANNEL_ON, c, r])
    draw = luck.uniform(state.big[s.CHANNEL_KEY, c, r], state.big[s.ATTEMPTS, c, r])
    return int(draw < state.real[s.SUCCESS, c, r])


@inlined
def note_feedback(options: int, state: State, c: np.uint64, r: np.uint64, arrived: int) -> None:
    """Update what the station knows of a channel from one outcome."""
    seen, _, big, real, _, _ = state
    real[s.BELIEF, c, r] = arrived
    big[s.FAILURES, c, r] = (big[s.FAILURES, c, r] + 1) * (1 - arrived)
    seen[s.SEEN_FAILURES, c, r] = big[s.FAILURES, c, r]
    if options & m.BLIND:
        seen[s.SEEN_ATTEMPTS, c, r] = big[s.ATTEMPTS, c, r]
        seen[s.SEEN_SUCCESS, c, r] = (big[s.DELIVERIES, c, r] + 1) / (big[s.ATTEMPTS, c, r] + 2)


@routine
def move_channels(model: Model, state: State, runs: Runs) -> None:
    """Switch every channel on or off for the slot that begins."""
    seen, small, big, real, clock, trace = state
    slot = clock[s.SLOT, runs[0]]
    if model.options & m.TRACED:
        for r in range(*runs):
            row = clock[s.TRACE_ROW, r] + 1
            clock[s.TRACE_ROW, r] = row if row < len(trace) else 0
    for c in range(seen.shape[1]):
        rho = model.client[m.CORRELATION, c]
        if model.options & m.TRACED:
            for r in range(*runs):
                now = clock[s.FRAME, r] * model.slots + slot
                chance = trace[np.uint64(clock[s.TRACE_ROW, r]), c]
                small[s.CHANNEL_ON, c, r] = luck.uniform(big[s.CHANNEL_KEY, c, r], now) < chance
        else:
            for r in range(*runs):
                now, p = clock[s.FRAME, r] * model.slots + slot, real[s.SUCCESS, c, r]
                chance = p + (rho if now else 0.0) * (small[s.CHANNEL_ON, c, r] - p)
                small[s.CHANNEL_ON, c, r] = luck.uniform(big[s.CHANNEL_KEY, c, r], now) < chance
        if model.options & m.SEES_STATE:
            for r in range(*runs):
                seen[s.SEEN_SUCCESS, c, r] = small[s.CHANNEL_ON, c, r]
        elif model.options & m.BURSTY and not model.options & m.BLIND:
            for r in range(*runs):
                p = real[s.SUCCESS, c, r]
                belief = p + rho * (real[s.BELIEF, c, r] - p)
                real[s.BELIEF, c, r] = belief
                seen[s.SEEN_SUCCESS, c, r] = belief
