"""The kernel behind the environments: one step or reset for each run, and what it shows."""

import numpy as np
from numpy.typing import NDArray

from aoi_gym._broadcast.sim import rule
from aoi_gym._broadcast.sim import state as s
from aoi_gym._broadcast.sim.channels import TraceValues
from aoi_gym._broadcast.sim.costs import CostTable
from aoi_gym._broadcast.sim.rewards import potential, set_reward_scale
from aoi_gym._broadcast.sim.state import Block, ClientRecords, Lanes, RunRecords
from aoi_gym._broadcast.sim.vectors import transpose_four
from aoi_gym._compiled import inlined, inlined_early, step_kernel, subroutine
from aoi_gym._simulator import AGE_REWARD, RESET, SHAPED, STEP


@step_kernel
def advance(
    state: RunRecords,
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
    largest = np.uint64(0)
    for run in range(len(actions)):
        largest = max(largest, np.uint64(actions[run]))
    if largest > np.uint64(state.clients.shape[1]):
        return False
    first = np.uint64(0)
    for b in range(len(state.blocks)):
        block, clients = state.blocks[b], state.clients[b]
        count, start = np.uint64(block.runs), np.uint64(0)
        for r in range(count):
            block.action[r] = actions[first + r]
        while start < count:
            lanes = (start, _stretch(block, start, count))
            _obey(block, clients, state.table, state.trace, lanes)
            part = block.slot[start] / block.steps
            for r in range(*lanes):
                frames = np.int32(block.frame[r]) + part
                # Before the first step, J so far is the cost of the starting ages.
                total = block.total_cost[r] + block.total_price[r]
                total += (part if frames else 1.0) * block.frame_cost[r]
                block.mean_cost[r] = total / ((frames if frames else 1.0) * len(clients))
            start = lanes[1]
        for r in range(count):
            numbers[0, first + r] = block.reward[r]
        for r in range(count):
            numbers[1, first + r] = block.mean_cost[r]
        for r in range(count):
            wasted[first + r] = block.wasted[r]
        _observe(block, clients, observations, masks, first)
        first += count
    return True


@inlined
def _stretch(block: Block, start: np.uint64, count: np.uint64) -> np.uint64:
    """The end of the lanes from `start` on that share its command and its slot."""
    command, slot, uneven = block.command[start], block.slot[start], 0
    for r in range(start, count):
        uneven |= (block.command[r] ^ command) | (block.slot[r] ^ slot)
    end = start if uneven else count
    while end < count and block.command[end] == command and block.slot[end] == slot:
        end += np.uint64(1)
    return end


@inlined_early
def _obey(
    block: Block, clients: ClientRecords, table: CostTable, trace: TraceValues, lanes: Lanes
) -> None:
    command = block.command[lanes[0]]
    for r in range(*lanes):
        block.reward[r] = -block.frame_cost[r] if command == STEP else 0.0
    if command == RESET:
        rule.begin_episode(block, clients, table, trace, lanes)
        for r in range(*lanes):
            set_reward_scale(block, clients, table, r)
    elif command == STEP:
        if block.options & s.PRICED:
            _charge(block, clients, lanes)
        if block.reward_kind == SHAPED:
            _credit(block, clients, table, lanes, np.bool_(True))
        rule.step(block, clients, table, trace, lanes, 0)
        if block.reward_kind == SHAPED:
            _credit(block, clients, table, lanes, np.bool_(False))
        unscaled = block.reward_kind == AGE_REWARD
        for r in range(*lanes):
            block.reward[r] /= len(clients) * (1.0 if unscaled else block.reward_scale[r])
    if block.slot[lanes[0]] == 0:
        rule.sum_costs(block, clients, lanes)
    if block.options & s.PRICED:
        rule.sum_prices(block, clients, lanes)


@s.under_options
def _charge(block: Block, clients: ClientRecords, lanes: Lanes) -> None:
    """Take the price of this step's transmission from the reward, once for each step of a frame."""
    for r in range(*lanes):
        client = clients[min(block.action[r], len(clients) - 1)]
        sent = (block.action[r] < len(clients)) * client.seen[s.PENDING, r]
        block.reward[r] -= block.steps * client.price * sent


@subroutine
def _credit(
    block: Block, clients: ClientRecords, table: CostTable, lanes: Lanes, before: np.bool_
) -> None:
    """Add γ Φ(s') - Φ(s), in two calls: before the step and after it."""
    options, idle, now = block.options, len(clients), np.int64(0)
    # Where `success` is not the real probability, an expectation would bias the credit.
    misleading = options & s.TRACED or (options & s.UNKNOWN_P and options & s.CORRELATED)
    expected = options & s.SEES_STATE or not misleading
    last = np.int64(block.slot[lanes[0]] == block.steps - 1)
    for r in range(*lanes):
        credit = potential(block, clients, table, r, idle, now) if before else 0.0
        if before and expected:
            credit -= block.discount * potential(block, clients, table, r, block.action[r], last)
        elif not before and not expected:
            credit -= block.discount * potential(block, clients, table, r, idle, now)
        block.reward[r] += block.steps * credit


@inlined
def _observe(
    block: Block,
    clients: ClientRecords,
    observations: NDArray[np.float32],
    masks: NDArray[np.int8],
    first: np.uint64,
) -> None:
    count, width, stride = np.uint64(block.runs), block.width, observations.strides[0]
    for c in range(len(clients)):
        seen = clients[c].seen
        if block.runs == len(block.action):
            place = np.int64(observations.ctypes.data) + np.int64(first) * stride + 4 * c * width
            for column in range(0, width, 4):
                at = min(column, width - 4)  # The last four may overlap those before.
                shown = block.columns
                rows = (shown[at], shown[at + 1], shown[at + 2], shown[at + 3])
                transpose_four(clients[c], rows, place + 4 * at, stride)
        else:
            for column in range(width):
                for r in range(count):
                    observations[first + r, c * width + column] = seen[block.columns[column], r]
        for r in range(count):
            masks[first + r, c] = seen[s.PENDING, r]
    end = np.uint64(len(clients) * width)
    for r in range(count):
        observations[first + r, end] = np.int32(block.slot[r])
        observations[first + r, end + np.uint64(1)] = block.steps
        masks[first + r, np.uint64(len(clients))] = 1
