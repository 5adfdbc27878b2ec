"""The kernels that play a baseline: whole episodes, or one step for each of some observations."""

import numpy as np
from numpy.typing import NDArray

from aoi_gym._compiled import bare_kernel, inlined
from aoi_gym._histogram import age_bin
from aoi_gym._multihop.sim import rule
from aoi_gym._multihop.sim import state as s
from aoi_gym._multihop.sim.debts import settle_debts
from aoi_gym._multihop.sim.plans import FAILED, plan
from aoi_gym._multihop.sim.policy import DEBT, INDEX, Policy, Room
from aoi_gym._multihop.sim.rule import U
from aoi_gym._multihop.sim.state import Model, Runs
from aoi_gym._own_index import call_index
from aoi_gym._problem import Floats, Ints, Observations, Seeds


@bare_kernel
def play(
    model: Model, policy: Policy, room: Room, batch: Runs, memory: Floats, end: int, histogram: Ints
) -> bool:
    """Play each run until it has ended `end` slots. Returns False if a user's index fails."""
    ages = room.ages
    for r in range(U(len(batch.seeds))):
        if not batch.slot[r]:
            rule.begin_episode(model, batch, r)
        for slot in range(batch.slot[r], end):
            for c in range(U(len(ages))):
                ages[c] = batch.ages[c, r]
            for d in range(len(histogram)):
                histogram[d, age_bin(np.int64(ages[model.pairs[d].copy]))] += 1
            if policy.kind == DEBT:
                settle_debts(model, policy, ages, memory[r])
            elif policy.kind == INDEX:
                rule.observe(model, batch, r, U(1), room.observation)
            size = plan(model, policy, room, ages, memory[r], batch.seeds[r], slot)
            if size == FAILED:
                return False
            for k in range(size):
                rule.pick(model, batch, r, U(room.plan[k]), np.bool_(True))
            rule.end_slot(model, batch, r, U(1), U(size))
    return True


@bare_kernel
def decide(
    model: Model,
    policy: Policy,
    room: Room,
    observations: Observations,
    memory: Floats,
    seeds: Seeds,
    count: int,
    actions: Ints,
) -> None:
    """Take the next candidate of each row's plan."""
    ages = room.ages
    for r in range(len(observations)):
        observation = observations[r]
        for i in range(len(model.candidates)):
            age = observation[i * s.WIDTH + s.RECEIVER_AGE]
            ages[model.candidates[i].receiver] = min(max(age, 0), 2e9)
            room.allowed[i] = True
        step = int(observation[-2])
        slot = (count - step) // model.steps
        if policy.kind == DEBT and not step:
            settle_debts(model, policy, ages, memory[r])
        size = plan(model, policy, room, ages, memory[r], seeds[r], slot)
        if not _can_follow(room.plan[:size], observation):
            # A mask, or another's pick, is in the way. The best of what is left takes over.
            for i in range(len(model.candidates)):
                room.allowed[i] = observation[i * s.WIDTH + s.PENDING] > 0
            size = plan(model, policy, room, ages, memory[r], seeds[r], slot)
        actions[r] = len(model.candidates)
        for k in range(size - 1, -1, -1):
            if observation[np.int64(room.plan[k]) * s.WIDTH + s.PENDING] > 0:
                actions[r] = room.plan[k]


@bare_kernel
def score_rows(address: int, observations: Observations, scores: Floats) -> bool:
    """Call a user's compiled index on each observation, and say whether it never failed."""
    for r in range(len(observations)):
        if not call_index(address, (observations[r].ctypes.data, scores[r].ctypes.data)):
            return False
    return True


@inlined
def _can_follow(planned: NDArray[np.uint32], observation: Observations) -> bool:
    for action in planned:
        row = np.int64(action) * s.WIDTH
        if observation[row + s.PENDING] <= 0 and observation[row + s.CHOSEN] <= 0:
            return False
    return True
