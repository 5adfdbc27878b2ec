"""The kernel behind the environments: one step or reset for each run, and what it shows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._sim import rule
from aoi_gym._sim import model as m
from aoi_gym._sim import state as s
from aoi_gym._sim.compiled import bare_kernel, inlined, routine
from aoi_gym._sim.model import Model
from aoi_gym._sim.rewards import outlook, reward_scale
from aoi_gym._sim.state import Runs, State

# What each run does in a call.
HOLD, STEP, RESET = range(3)
# Kinds of reward.
AGE_REWARD, SCALED, SHAPED = range(3)
# Rows of `Ledger.sums`. All but SCALE are sums over clients.
FRAME_COST, TOTAL_COST, SCALE = range(3)
_BLOCK = 64


class Ledger(NamedTuple):
    reward: int
    discount: float
    sums: NDArray[np.float64]  # [row, run]
    seeds: NDArray[np.uint64]  # [run]
    commands: NDArray[np.uint8]  # [run]


@bare_kernel
def advance(
    model: Model,
    state: State,
    ledger: Ledger,
    actions: NDArray[np.int64],
    observations: NDArray[np.float32],
    masks: NDArray[np.int8],
    numbers: NDArray[np.float64],
    wasted: NDArray[np.int64],
) -> bool:
    """Carry out each run's command, and fill the last four arguments.

    `numbers` takes the rewards in row 0 and J so far in row 1. Returns False, having changed
    nothing, if an action is outside the action space.
    """
    count, commands = np.uint64(len(actions)), ledger.commands
    largest, uneven = np.uint64(0), 0
    for r in range(count):
        largest = max(largest, np.uint64(actions[r]))
        uneven |= (commands[r] ^ commands[0]) | (state.clock[s.SLOT, r] ^ state.clock[s.SLOT, 0])
    if largest > np.uint64(state.seen.shape[1]):
        return False
    start = np.uint64(0)
    while start < count:
        end = _stretch(state, commands, start) if uneven else count
        runs = (start, end)
        for r in range(*runs):
            numbers[0, r] = 0.0
        if commands[start] == RESET:
            rule.begin_episode(model, state, ledger.seeds, runs)
            for r in range(*runs):
                ledger.sums[SCALE, r] = reward_scale(model, state, r)
        elif commands[start] == STEP:
            _paid_step(model, state, ledger, actions, numbers, runs)
        _update_sums(model, state, ledger.sums, runs)
        part = state.clock[s.SLOT, start] / model.steps
        for r in range(*runs):
            frames, now = np.int32(state.clock[s.FRAME, r]) + part, ledger.sums[FRAME_COST, r]
            total = ledger.sums[TOTAL_COST, r] + part * now if frames else now
            numbers[1, r] = total / ((frames if frames else 1.0) * state.seen.shape[1])
        for r in range(*runs):
            wasted[r] = state.clock[s.WASTED, r]
        start = end
    _observe(model, state, observations, masks)
    return True


@inlined
def _stretch(state: State, commands: NDArray[np.uint8], start: np.uint64) -> np.uint64:
    """The end of the runs from `start` on that share its command and its slot."""
    for r in range(start, np.uint64(len(commands))):
        if commands[r] != commands[start] or state.clock[s.SLOT, r] != state.clock[s.SLOT, start]:
            return r
    return np.uint64(len(commands))


@routine
def _paid_step(
    model: Model,
    state: State,
    ledger: Ledger,
    actions: NDArray[np.int64],
    numbers: NDArray[np.float64],
    runs: Runs,
) -> None:
    clients, steps, options = state.seen.shape[1], model.steps, model.options
    for r in range(*runs):
        numbers[0, r] = -ledger.sums[FRAME_COST, r]
    if options & m.PRICED:
        for r in range(*runs):
            if actions[r] < clients and state.seen[s.PENDING, actions[r], r] > 0:
                numbers[0, r] -= steps * model.client[m.PRICE, actions[r]]
    # Where `success` is not the real odds, its expectation would bias the credit.
    misleading = options & m.TRACED or (options & m.BLIND and options & m.BURSTY)
    expected = options & m.SEES_STATE or not misleading
    now, discount = np.int64(0), ledger.discount
    if ledger.reward == SHAPED:
        last = np.int64(state.clock[s.SLOT, runs[0]] == steps - 1)
        for r in range(*runs):
            numbers[0, r] += steps * outlook(model, state, r, clients, now)
            if expected:
                numbers[0, r] -= discount * steps * outlook(model, state, r, actions[r], last)
    rule.step(model, state, actions, runs)
    if ledger.reward == SHAPED and not expected:
        for r in range(*runs):
            numbers[0, r] -= discount * steps * outlook(model, state, r, clients, now)
    for r in range(*runs):
        numbers[0, r] /= clients * (1.0 if ledger.reward == AGE_REWARD else ledger.sums[SCALE, r])


@routine
def _update_sums(model: Model, state: State, sums: NDArray[np.float64], runs: Runs) -> None:
    new_frame = state.clock[s.SLOT, runs[0]] == 0
    if new_frame or model.options & m.PRICED:
        rule.total_costs(model, state, sums[TOTAL_COST], runs)
    if not new_frame:
        return
    for r in range(*runs):
        sums[FRAME_COST, r] = 0.0
    for c in range(state.seen.shape[1]):
        if model.options & m.NONLINEAR:
            for r in range(*runs):
                sums[FRAME_COST, r] += state.real[s.WEIGHT, c, r] * state.real[s.COST, c, r]
        else:
            for r in range(*runs):
                sums[FRAME_COST, r] += state.real[s.WEIGHT, c, r] * state.small[s.AGE, c, r]


@routine
def _observe(
    model: Model, state: State, observations: NDArray[np.float32], masks: NDArray[np.int8]
) -> None:
    seen, clients, width = state.seen, state.seen.shape[1], len(model.columns)
    for first in range(0, len(masks), _BLOCK):  # A block of rows stays in the fastest cache.
        runs = (np.uint64(first), np.uint64(min(first + _BLOCK, len(masks))))
        for c in range(clients):
            at = np.uint64(c * width)
            for r in range(*runs):
                for plane in range(np.uint64(4)):
                    observations[r, at + plane] = seen[plane, c, r]
                masks[r, c] = seen[s.PENDING, c, r]
            for column in range(np.uint64(4), np.uint64(width)):
                plane = model.columns[column]
                for r in range(*runs):
                    observations[r, at + column] = seen[plane, c, r]
        end = np.uint64(clients * width)
        for r in range(*runs):
            observations[r, end] = state.clock[s.SLOT, r]
            observations[r, end + np.uint64(1)] = model.steps
            masks[r, np.uint64(clients)] = 1
