"""A built-in policy's decisions: from observations, and in whole episodes."""

import numpy as np
from numpy.typing import NDArray

from aoi_gym import _rng as rng
from aoi_gym._compiled import Whole, bare_kernel, inlined, inlined_early, subroutine
from aoi_gym._markov.sim.arrays import (
    DRAW_SYSTEMATIC,
    PRIORITY_UNIT,
    RANK,
    Chains,
    Policy,
    Ranking,
    Records,
    Runs,
    Sampler,
    Scratch,
    Sharing,
)
from aoi_gym._markov.sim.selection import best_set
from aoi_gym._markov.sim.slot import (
    act,
    count_run,
    fill_debts,
    finish_waiting,
    let_all_wait,
    start_episode,
    wait,
)
from aoi_gym._problem import Floats, Ints, Observations, Seeds

TOGETHER = 8  # Runs that take turns, so that the processor overlaps their slots.


@bare_kernel
def play(
    chains: Chains,
    sharing: Sharing,
    policy: Policy,
    batch: Runs,
    work: Scratch,
    start: int,
    end: int,
    histogram: Ints,
) -> None:
    """Play the slots from `start` up to `end`. Slot 0 begins the episodes."""
    ranking = policy.ranking
    reads_debts = policy.kind == RANK and ranking.effects.shape[2] > 0
    simplest = policy.kind == RANK and sharing.steps == 1 and not (reads_debts or histogram.size)
    for first in range(0, len(batch.runs), TOGETHER):
        low, high = np.uint64(first), np.uint64(min(first + TOGETHER, len(batch.runs)))
        for r in range(low, high if start == 0 else low):
            start_episode(chains, batch, np.int64(r))
        if simplest:
            _play_best(chains, ranking, batch, low, high, end - start)
        for slot in range(end if simplest else start, end):
            for r in range(low, high):
                run, extra = batch.runs[r], 0.0
                if histogram.size:
                    count_run(chains, batch, r, histogram)
                if reads_debts:
                    fill_debts(sharing, batch, r, work.debts)
                draw = slot * sharing.steps
                count = _plan(chains, sharing, policy, work, batch.cells[r], run.seed, draw)
                cost = let_all_wait(chains, batch, r)
                for k in range(count):
                    item = sharing.items[work.picks[k]]
                    extra += act(chains, batch, r, item.client, item.action)
                run.cost += cost + extra
                run.slots += 1


@subroutine
def _play_best(
    chains: Chains, ranking: Ranking, batch: Runs, low: np.uint64, high: np.uint64, slots: int
) -> None:
    """Slots with one channel and fixed scores, which is the common case."""
    for _ in range(slots):
        for r in range(low, high):
            # The client's number goes into a priority's low bits, so that one maximum finds it.
            cells, cost, top = batch.cells[r], 0.0, 0
            for c in range(len(chains.clients)):
                row = np.uint64(cells[c].state + ranking.shifts[c])
                top = max(top, ranking.priorities[row] - c)
                cost += wait(chains.states, cells[c])
            finish_waiting(chains, batch, r)
            if top:
                chosen = np.uint64(-top & (PRIORITY_UNIT - 1))
                row = np.uint64(cells[chosen].previous + ranking.shifts[chosen])
                cost += act(chains, batch, r, chosen, ranking.best_actions[row])
            batch.runs[r].cost += cost
            batch.runs[r].slots += 1


@bare_kernel
def decide(
    chains: Chains,
    sharing: Sharing,
    policy: Policy,
    cells: Records,
    work: Scratch,
    observations: Observations,
    seeds: Seeds,
    count: int,
    actions: Ints,
) -> None:
    """Each row's action, given its clients' states in `cells`.

    It is the next of the slot's plan. If the slot has left that plan, a ranking plans the rest
    anew.
    """
    clients, debts, items = len(chains.clients), len(sharing.debts), sharing.items
    width = (observations.shape[1] - 2) // clients
    for r in range(len(observations)):
        seen, given, followed = observations[r], 0, 0
        for c in range(clients):
            given += seen[(c + 1) * width - 1] > 0
            for d in range(debts):
                work.debts[c, d] = seen[(c + 1) * width - 2 - debts + d]
        draw = count - int(seen[-2])
        size = _plan(chains, sharing, policy, work, cells[r], seeds[r], draw)
        actions[r] = len(items)
        for k in range(size - 1, -1, -1):
            end = (items[work.picks[k]].client + 1) * width
            if seen[end - 2] > 0:
                actions[r] = work.picks[k]
            followed += seen[end - 1] == items[work.picks[k]].action
            given += seen[end - 1] == 0 and seen[end - 2] == 0  # A mask forbids it.
        if policy.kind != RANK or followed == given:
            continue
        _score(chains, sharing, policy.ranking, work, cells[r])
        for item in range(len(items)):
            end = (items[item].client + 1) * width
            work.room[items[item].channel] -= seen[end - 1] == items[item].action
            if seen[end - 2] == 0:
                work.scores[item] = -np.inf
        for channel in range(len(work.room)):
            work.room[channel] = max(work.room[channel], 0)
        size = best_set(sharing, work, policy.ranking.work_conserving)
        actions[r] = work.picks[0] if size else len(items)


@bare_kernel
def choose(sharing: Sharing, work: Scratch) -> Whole:
    """`best_set`, for Python."""
    return best_set(sharing, work, not sharing.idle)


@inlined
def _plan(
    chains: Chains,
    sharing: Sharing,
    policy: Policy,
    work: Scratch,
    cells: Records,
    seed: np.uint64,
    draw: int,
) -> Whole:
    """Put a slot's items into `work.picks`, and return their number."""
    if policy.kind != RANK:
        key = rng.stream_key(seed, rng.POLICY, np.int64(0))
        if policy.kind == DRAW_SYSTEMATIC:
            size = _draw_systematic(policy.sampler, sharing, key, draw, work.picks)
        else:
            size = _draw_set(policy.sampler, cells, key, draw, work.picks)
        count = 0
        for k in range(size):
            item = sharing.items[work.picks[k]]
            played = chains.moves[cells[item.client].state, item.action].played
            work.picks[count] = work.picks[k] + np.int64(played) - np.int64(item.action)
            count += played > 0
        return count
    _score(chains, sharing, policy.ranking, work, cells)
    if sharing.steps > 1:
        return best_set(sharing, work, policy.ranking.work_conserving)
    least = -np.inf if policy.ranking.work_conserving else 0.0
    best, chosen = least, 0
    for number in range(len(work.scores)):
        chosen = number if work.scores[number] > best else chosen
        best = max(best, work.scores[number])
    work.picks[0] = chosen
    return np.int64(best > least)


@inlined
def _score(
    chains: Chains, sharing: Sharing, ranking: Ranking, work: Scratch, cells: Records
) -> None:
    """Fill `work.scores`, and empty the channels."""
    for item in range(len(work.scores)):
        c, action = sharing.items[item].client, sharing.items[item].action
        row = np.uint64(cells[c].state + ranking.shifts[c])
        score = ranking.scores[row, action]
        for d in range(ranking.effects.shape[2]):
            price = max(0.0, ranking.prices[c, d, 1] + ranking.prices[c, d, 2] * work.debts[c, d])
            score -= (price - ranking.prices[c, d, 0]) * ranking.effects[row, action, d]
        work.scores[item] = score
    for channel in range(len(work.room)):
        work.room[channel] = sharing.capacities[channel]


@inlined
def _first_above(values: Floats | Ints, low: Whole, high: Whole, point: float) -> Whole:
    """The first place from `low` whose value is above `point`, or else `high`."""
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if values[middle] > point else (middle + 1, high)
    return low


@inlined_early
def _draw_systematic(
    sampler: Sampler, sharing: Sharing, key: np.uint64, draw: int, picks: NDArray[np.uint32]
) -> int:
    """Systematic sampling: the items' shares lie end to end, and points 1 apart pick among them."""
    offset, count, items = rng.uniform(key, draw), 0, len(sharing.items)
    at: Whole = np.int64(0)
    for step in range(sharing.steps):
        at = _first_above(sampler.cumulative[0], at, items, offset + step)
        if at == items:
            break
        picks[count], count = at, count + 1
        at = np.int64(sharing.first_item[sharing.items[at].client + 1])
    return count


@subroutine
def _draw_set(
    sampler: Sampler,
    cells: Records,
    key: np.uint64,
    draw: int,
    picks: NDArray[np.uint32],
) -> int:
    code, count = 0, 0
    for c in range(len(sampler.strides)):
        code += sampler.strides[c] * sampler.digits[cells[c].state + sampler.shifts[c]]
    joint = _first_above(sampler.codes, np.int64(0), len(sampler.codes) - 1, code - 1)
    options, point = sampler.cumulative[joint], rng.uniform(key, draw)
    drawn = sampler.sets[joint, _first_above(options, np.int64(0), len(options) - 1, point)]
    for at in range(sampler.first_item[drawn], sampler.first_item[drawn + 1]):
        item = picks[count] = sampler.items[at]
        own = rng.bits(key, np.uint64(-1 - np.int64(item)))
        count += len(sampler.keep) == 0 or rng.uniform(own, draw) < sampler.keep[item]
    return count
