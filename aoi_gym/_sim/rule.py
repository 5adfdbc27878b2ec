"""The transition rule. The environments and the rollouts all run this one copy of it.

Each function acts on a range of runs that are at the same slot of their frames.
"""

import numpy as np
from numpy.typing import NDArray

from aoi_gym._sim import luck
from aoi_gym._sim import model as m
from aoi_gym._sim import state as s
from aoi_gym._sim.channels import channel_outcome, move_channels, note_feedback
from aoi_gym._sim.compiled import inlined, routine
from aoi_gym._sim.costs import cost
from aoi_gym._sim.model import Model
from aoi_gym._sim.packets import admit_packets, remove_packet
from aoi_gym._sim.state import Runs, State


@routine
def begin_episode(model: Model, state: State, seeds: NDArray[np.uint64], runs: Runs) -> None:
    """Start these runs from their seeds. Their SUCCESS and WEIGHT are already in place."""
    seen, small, big, real, clock, trace = state
    for r in range(*runs):
        clock[s.SLOT, r] = clock[s.FRAME, r] = clock[s.WASTED, r] = 0
        start = luck.stream_key(seeds[r], luck.TRACE_START, np.int64(0))
        clock[s.TRACE_ROW, r] = start % np.uint64(len(trace))
        for c in range(seen.shape[1]):
            small[s.AGE, c, r] = 0
            small[s.NEXT_AGE, c, r] = model.client[m.INITIAL_AGE, c]
            big[s.CHANNEL_KEY, c, r] = luck.stream_key(seeds[r], luck.CHANNEL, c)
            big[s.ATTEMPTS, c, r] = big[s.DELIVERIES, c, r] = 0
            big[s.AGE_TOTAL, c, r] = big[s.PEAK_TOTAL, c, r] = 0
            seen[s.SEEN_SUCCESS, c, r] = 0.5 if model.options & m.BLIND else real[s.SUCCESS, c, r]
            seen[s.SEEN_WEIGHT, c, r] = real[s.WEIGHT, c, r]
            if model.options:
                big[s.ARRIVAL_KEY, c, r] = luck.stream_key(seeds[r], luck.ARRIVAL, c)
                big[s.FAILURES, c, r] = small[s.QUEUE, c, r] = small[s.IN_FLIGHT, c, r] = 0
                real[s.COST, c, r] = real[s.COST_TOTAL, c, r] = real[s.COST_ROUNDING, c, r] = 0
                real[s.BELIEF, c, r] = real[s.SUCCESS, c, r]
                seen[s.SEEN_MEAN, c, r] = seen[s.SEEN_SUCCESS, c, r]
                seen[s.SEEN_RATE, c, r] = model.client[m.RATE, c]
                seen[s.SEEN_FAILURES, c, r] = seen[s.SEEN_ATTEMPTS, c, r] = 0
    _begin_frame(model, state, runs)
    if model.options & m.KEYED_BY_SLOT:
        move_channels(model, state, runs)


@routine
def step(model: Model, state: State, actions: NDArray[np.int64], runs: Runs) -> None:
    """Play one step. `actions[run]` is a client, or the number of clients to idle."""
    if model.options & (m.ARRIVALS | m.KEYED_BY_SLOT | m.BLIND | m.CHANNELS):
        _send(model, model.options, state, actions, runs)
    else:  # With a constant here, the compiler drops the options' branches from this copy.
        _send(model, np.int64(0), state, actions, runs)
    slot = (state.clock[s.SLOT, runs[0]] + 1) % model.steps
    for r in range(*runs):
        state.clock[s.SLOT, r] = slot
    if slot == 0:
        if model.options & m.CHANNELS:
            _land(model, state, runs)
        for r in range(*runs):
            state.clock[s.FRAME, r] += 1
        _begin_frame(model, state, runs)
    if model.options & m.KEYED_BY_SLOT and (slot == 0 or not model.options & m.CHANNELS):
        move_channels(model, state, runs)


@inlined
def _send(model: Model, options: int, state: State, actions: NDArray[np.int64], runs: Runs) -> None:
    idle = np.uint64(state.seen.shape[1])
    for r in range(*runs):
        c = np.uint64(actions[r])
        if c == idle:
            continue
        if not state.seen[s.PENDING, c, r] > 0:
            state.clock[s.WASTED, r] += 1
            continue
        state.big[s.ATTEMPTS, c, r] += 1
        if options & m.CHANNELS:
            state.small[s.IN_FLIGHT, c, r] = 1
            state.seen[s.PENDING, c, r] = 0
        else:
            _resolve(model, options, state, c, r)


@routine
def _land(model: Model, state: State, runs: Runs) -> None:
    """Resolve the transmissions of a frame with several channels."""
    for c in range(np.uint64(state.seen.shape[1])):
        for r in range(*runs):
            if state.small[s.IN_FLIGHT, c, r]:
                state.small[s.IN_FLIGHT, c, r] = 0
                _resolve(model, model.options, state, c, r)


@inlined
def _resolve(model: Model, options: int, state: State, c: np.uint64, r: np.uint64) -> None:
    """Apply the outcome of a transmission, by arithmetic: a branch on luck is mispredicted."""
    arrived = channel_outcome(options, state, c, r)
    age = state.small[s.NEXT_AGE, c, r] - 1
    packet_age = state.small[s.PACKET_AGE, c, r] if options & m.ARRIVALS else 0
    state.small[s.NEXT_AGE, c, r] = age + 1 - arrived * (age - packet_age)
    state.big[s.DELIVERIES, c, r] += arrived
    state.big[s.PEAK_TOTAL, c, r] += arrived * age
    state.seen[s.PENDING, c, r] = 1 - arrived
    if options & m.ARRIVALS and arrived:
        remove_packet(model, state, c, r)
    if options & (m.BURSTY | m.TRACED | m.BLIND):
        note_feedback(options, state, c, r, arrived)


@routine
def _begin_frame(model: Model, state: State, runs: Runs) -> None:
    """Add the finished frame to the totals, move the ages on, and hand out packets."""
    seen, small, big, real, _, _ = state
    for c in range(seen.shape[1]):
        for r in range(*runs):
            age = small[s.NEXT_AGE, c, r]
            big[s.AGE_TOTAL, c, r] += small[s.AGE, c, r]
            small[s.AGE, c, r] = age
            small[s.NEXT_AGE, c, r] = age + 1
            seen[s.SEEN_AGE, c, r] = age
            seen[s.PENDING, c, r] = 1
    if model.options & m.NONLINEAR:
        for c in range(seen.shape[1]):
            for r in range(*runs):  # Kahan's sum, so that 10^9 frames lose nothing.
                total = real[s.COST_TOTAL, c, r]
                added = real[s.COST, c, r] - real[s.COST_ROUNDING, c, r]
                real[s.COST_TOTAL, c, r] = total + added
                real[s.COST_ROUNDING, c, r] = (total + added) - total - added
            for r in range(*runs):
                real[s.COST, c, r] = cost(model, c, np.int64(small[s.AGE, c, r]))
    if model.options & m.ARRIVALS:
        admit_packets(model, state, runs)


@routine
def total_costs(model: Model, state: State, out: NDArray[np.float64], runs: Runs) -> None:
    """Σ α f(h) over each run's finished frames, plus the price of its transmissions."""
    for r in range(*runs):
        out[r] = 0.0
    for c in range(state.seen.shape[1]):
        if model.options & m.NONLINEAR:
            for r in range(*runs):
                out[r] += state.real[s.WEIGHT, c, r] * state.real[s.COST_TOTAL, c, r]
        else:
            for r in range(*runs):
                out[r] += state.real[s.WEIGHT, c, r] * state.big[s.AGE_TOTAL, c, r]
        if model.options & m.PRICED:
            for r in range(*runs):
                out[r] += model.client[m.PRICE, c] * state.big[s.ATTEMPTS, c, r]
