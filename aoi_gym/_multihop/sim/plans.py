"""What each baseline sends in a slot, given the ages at its start."""

import numpy as np
from numpy.typing import NDArray

from aoi_gym import _rng as rng
from aoi_gym._compiled import inlined, subroutine
from aoi_gym._multihop.joint import state_key
from aoi_gym._multihop.sim import policy as p
from aoi_gym._multihop.sim.debts import urgency
from aoi_gym._multihop.sim.policy import Policy, Room
from aoi_gym._multihop.sim.rule import U
from aoi_gym._multihop.sim.sets import best_set
from aoi_gym._multihop.sim.state import Model
from aoi_gym._own_index import call_index
from aoi_gym._problem import Floats

FAILED = -1  # A user's index gave no number.
Ages = NDArray[np.int32]


@subroutine
def plan(
    model: Model,
    policy: Policy,
    room: Room,
    ages: Ages,
    memory: Floats,
    seed: np.uint64,
    slot: int,
) -> int:
    """Fill `room.plan`, and give its length."""
    if policy.kind == p.RANDOMIZED:
        return _draw(policy, room, seed, slot)
    if policy.kind == p.TABLE:
        key = state_key(model, policy.digits, ages, room.least)
        place = _first_above(policy.keys, key) - 1
        if place >= 0 and policy.keys[place] == key:
            return _from_table(model, policy, room, ages, policy.choices[place])
    least = 0.0  # Only a transmission that can bring something fresher has a score above this.
    if policy.kind == p.INDEX:
        least = -np.inf
        if not call_index(policy.function, (room.observation.ctypes.data, room.scores.ctypes.data)):
            return FAILED
    elif policy.kind == p.MAX_WEIGHT or policy.kind == p.DEBT:
        _score_savings(model, policy, room, ages, memory)
    else:  # A table leaves ages that no episode can reach to this rule too.
        for o in range(U(len(policy.options))):
            candidate = model.candidates[policy.options[o].candidate]
            room.scores[o] = ages[candidate.receiver] - ages[candidate.sender]
    links = room.search.links
    for link in links:
        link.score = -np.inf
    for o in range(U(len(policy.options))):
        option = policy.options[o]
        score, link = option.factor * room.scores[o], links[option.link]
        better = (score > max(link.score, least)) & room.allowed[option.candidate]
        link.score = score if better else link.score
        link.candidate = option.candidate if better else link.candidate
    size = best_set(model, room.search)
    for k in range(size):
        room.plan[k] = links[room.search.found[k]].candidate
    return size


@inlined
def _score_savings(model: Model, policy: Policy, room: Room, ages: Ages, memory: Floats) -> None:
    """How far each option's success would cut Σ coefficient × (the least age from there on)."""
    for o in range(len(room.scores)):
        room.scores[o] = 0.0
    for d in range(len(model.pairs)):
        terms = policy.terms[policy.starts[d] : policy.starts[d + 1]]
        least = ages[terms[0].copy]
        scale = urgency(policy, memory, d, least) if policy.kind == p.DEBT else 1.0
        for t in range(U(len(terms))):
            least = room.least[t] = min(least, ages[terms[t].copy])
        for t in range(U(len(terms))):
            for o in range(terms[t].first, terms[t].end):
                offered = ages[model.candidates[policy.options[o].candidate].sender]
                for later in range(t, U(len(terms))):
                    if room.least[later] <= offered:
                        break
                    cut = room.least[later] - offered
                    room.scores[o] += scale * terms[later].coefficient * cut


@inlined
def _draw(policy: Policy, room: Room, seed: np.uint64, slot: int) -> int:
    """A set of links, and a flow for each of them."""
    key, size = rng.stream_key(seed, rng.POLICY, np.int64(0)), 0
    drawn = _first_above(policy.levels, rng.uniform(key, slot))
    for link in policy.members[policy.set_starts[drawn] : policy.set_starts[drawn + 1]]:
        o = policy.starts[link]
        if policy.options[o].factor < 1:
            level = rng.uniform(rng.stream_key(seed, rng.POLICY, np.int64(link) + 1), slot)
            while policy.options[o].factor <= level:
                o += 1
        room.plan[size] = policy.options[o].candidate
        size += room.allowed[room.plan[size]]
    return size


@inlined
def _from_table(model: Model, policy: Policy, room: Room, ages: Ages, choice: np.int32) -> int:
    size = 0
    for action in policy.members[policy.set_starts[choice] : policy.set_starts[choice + 1]]:
        candidate, room.plan[size] = model.candidates[action], action
        size += room.allowed[action] and ages[candidate.sender] < ages[candidate.receiver]
    return size


@inlined
def _first_above(rising: NDArray[np.number], value: float) -> int:
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rising[middle] <= value else (low, middle)
    return low
