"""One step of a batch of environments."""

import numpy as np
from numpy.typing import NDArray

from aoi_gym._compiled import bare_kernel, inlined, inlined_early, step_kernel, subroutine
from aoi_gym._markov.sim.arrays import Chains, Records, Runs, State
from aoi_gym._markov.sim.showing import show_states
from aoi_gym._markov.sim.slot import act, fill_debts, let_all_wait, start_episode
from aoi_gym._problem import Floats, Ints, Observations
from aoi_gym._simulator import RESET, STEP


@step_kernel
def advance(
    state: State,
    actions: Ints,
    observations: Observations,
    masks: NDArray[np.int8],
    numbers: Floats,
    wasted: Ints,
) -> bool:
    """Carry out each run's command, and fill the last four arguments; see `KernelSimulator`."""
    chains, sharing, batch, display = state
    largest, commands = np.uint64(0), 0
    for r in range(len(actions)):
        largest = max(largest, np.uint64(actions[r]))
        commands |= batch.runs[r].command ^ STEP
    if largest > np.uint64(len(sharing.items)):
        return False
    if (
        sharing.steps == 1
        and sharing.idle
        and not (commands or display.shaped or chains.waiting_usage)
    ):
        _play_slots(chains, sharing.items, batch, actions, display.scale, numbers, wasted)
    else:
        for r in range(len(actions)):
            run, reward = batch.runs[r], 0.0
            if run.command == STEP:
                reward = _step(state, r, np.uint64(actions[r]))
            elif run.command == RESET:
                start_episode(chains, batch, r)
                _clear_slot(state, r)
            numbers[0, r], numbers[1, r], wasted[r] = reward, _mean_cost(state, r), run.wasted
    for r in range(len(actions)):
        numbers[0, r] = min(max(numbers[0, r], -display.limit), display.limit)
    show_states(
        chains.clients, batch.cells, display, sharing.steps, sharing.idle, observations, masks
    )
    for r in range(len(actions) if sharing.steps > 1 or len(sharing.debts) else 0):
        _show_slot(state, r, observations, masks)
    return True


@subroutine
def _play_slots(
    chains: Chains,
    items: Records,
    batch: Runs,
    actions: Ints,
    scale: float,
    numbers: Floats,
    wasted: Ints,
) -> None:
    """`_step` for the common case of one channel, with no branch that depends on the action."""
    clients, last = len(chains.clients), np.uint64(len(items) - 1)
    for r in range(len(actions)):
        run, number = batch.runs[r], np.uint64(actions[r])
        item, sends = items[min(number, last)], number <= last
        action = chains.moves[batch.cells[r, item.client].state, item.action * sends].played
        cost = let_all_wait(chains, batch, r)
        extra = act(chains, batch, r, item.client, action)
        batch.picks[r, 0], run.acted = number, action > 0
        run.wasted += sends & (action == 0)
        run.cost += cost + extra
        run.slots += 1
        numbers[0, r] = (-extra - cost) / (clients * scale)
        numbers[1, r], wasted[r] = run.cost / (clients * run.slots), run.wasted


@inlined_early
def _mean_cost(state: State, r: int) -> float:
    """J over the steps so far; before the first, what waiting would cost."""
    run, clients, steps = state.runs.runs[r], len(state.chains.clients), state.sharing.steps
    if run.step == 0:
        return run.cost / (clients * run.slots) if run.slots else _waiting(state, r) / clients
    paid = steps * (run.cost + run.extra) + run.step * _waiting(state, r)
    return paid / (clients * (steps * run.slots + run.step))


@inlined_early
def _step(state: State, r: int, item: np.uint64) -> float:
    """Play one step, and return its reward."""
    chains, sharing, batch, display = state
    run, idle, steps = batch.runs[r], np.uint64(len(sharing.items)), sharing.steps
    last = run.step == steps - 1
    credit = _lookahead_cost(state, r, run.step / steps) if display.shaped else 0.0
    legal = item < idle and _legal(state, r, item)
    run.wasted += not legal and (item < idle or not sharing.idle)
    if not sharing.idle and not legal:
        # Some client must act, or a masked action would be a way to idle.
        item, legal = np.uint64(0), True
        while not _legal(state, r, item):
            item += np.uint64(1)
    extra = _pick(state, r, item) if legal else 0.0
    if display.shaped:
        credit -= display.discount * _lookahead_cost(state, r, (run.step + 1) / steps)
    if last:
        cost = let_all_wait(chains, batch, r)
        for k in range(run.picked):
            picked = sharing.items[batch.picks[r, k]]
            act(chains, batch, r, picked.client, picked.action)
        run.cost += cost + run.extra
        run.slots += 1
        _clear_slot(state, r)
    else:
        cost = _waiting(state, r)
        run.step += 1
    return (steps * (credit - extra) - cost) / (len(chains.clients) * display.scale)


@inlined
def _legal(state: State, r: int, item: np.uint64) -> bool:
    chains, sharing, batch, _ = state
    client, action = sharing.items[item].client, sharing.items[item].action
    cell = batch.cells[r, client]
    allowed = chains.moves[cell.state, action].played == action
    return (
        allowed
        & (batch.marks[r, client].blocked == 0)
        & (batch.room[r, sharing.items[item].channel] > 0)
    )


@inlined_early
def _pick(state: State, r: int, item: np.uint64) -> float:
    """Add a legal item to this slot, and return what it adds to the cost."""
    chains, sharing, batch, _ = state
    run, picked = batch.runs[r], sharing.items[item]
    cell = batch.cells[r, picked.client]
    batch.marks[r, picked.client].chosen, batch.marks[r, picked.client].blocked = picked.action, 1
    batch.picks[r, np.uint64(run.picked)] = item
    batch.room[r, picked.channel] -= 1
    run.picked += 1
    if len(sharing.neighbours):
        edges = sharing.first_neighbour
        for edge in range(edges[picked.client], edges[picked.client + 1]):
            batch.marks[r, sharing.neighbours[edge]].blocked = 1
    extra = chains.moves[cell.state, picked.action].cost
    run.extra += extra
    return extra


@inlined
def _clear_slot(state: State, r: int) -> None:
    chains, sharing, batch, _ = state
    run = batch.runs[r]
    run.acted, run.step, run.picked, run.extra = run.picked, 0, 0, 0.0
    for c in range(len(chains.clients)):
        batch.marks[r, c].chosen = batch.marks[r, c].blocked = 0
    batch.room[r, 0] = sharing.capacities[0]
    for channel in range(1, len(sharing.capacities)):
        batch.room[r, channel] = sharing.capacities[channel]


@inlined
def _waiting(state: State, r: int) -> float:
    """What this slot costs if every client waits."""
    cost = 0.0
    for c in range(len(state.chains.clients)):
        cost += state.chains.states[state.runs.cells[r, c].state].cost
    return cost


@inlined
def _lookahead_cost(state: State, r: int, elapsed: float) -> float:
    """Minus the potential. It moves evenly to the next slot's, so no one step pays for that."""
    total = 0.0
    for c in range(len(state.chains.clients)):
        own = state.runs.cells[r, c].state, state.runs.marks[r, c].chosen
        total += (1 - elapsed) * state.display.lookahead[own[0], own[1], 0]
        total += elapsed * state.display.lookahead[own[0], own[1], 1]
    return total


@inlined_early
def _show_slot(state: State, r: int, observations: Observations, masks: NDArray[np.int8]) -> None:
    """Add the debts, and what has been picked in this slot."""
    chains, sharing, batch, display = state
    width, step, clients = display.columns, batch.runs[r].step, len(chains.clients)
    observations[r, -2] = step
    fill_debts(sharing, batch, r, display.debts)
    for d in range(len(sharing.debts)):
        for c in range(clients):
            observations[r, (c + 1) * width - 2 - len(sharing.debts) + d] = display.debts[c, d]
    for c in range(clients if step else 0):
        client, pending = chains.clients[c], False
        for item in range(client.items, client.items + client.actions):
            legal = masks[r, item] = _legal(state, r, np.uint64(item))
            pending |= legal
        observations[r, (c + 1) * width - 2] = pending
        observations[r, (c + 1) * width - 1] = batch.marks[r, c].chosen


@bare_kernel
def fill_masks(state: State, masks: NDArray[np.bool_]) -> None:
    for r in range(len(masks)):
        for item in range(len(state.sharing.items)):
            masks[r, item] = _legal(state, r, np.uint64(item))
        masks[r, -1] = state.sharing.idle
