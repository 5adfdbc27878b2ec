"""The joint MDP of a small network whose ages are capped: its states, and the Bellman operator."""

import numpy as np
from numpy.typing import NDArray

from aoi_gym._compiled import Records, bare_kernel, inlined, kernel
from aoi_gym._multihop.game import Model
from aoi_gym._problem import Floats, Ints

Ages = NDArray[np.int32]


@inlined
def state_key(model: Model, digits: Records, ages: Ages, oldest: Ages) -> int:
    """The number that stands for these ages. `oldest` is room for an age of each flow.

    A copy older than all of its flow's destinations is as useless as one that is just as old.
    """
    for pair in model.pairs:
        oldest[digits[pair.copy].flow] = 0
    for pair in model.pairs:
        digit = digits[pair.copy]
        oldest[digit.flow] = max(oldest[digit.flow], min(ages[pair.copy], digit.cap))
    key = 0
    for c in range(len(digits)):
        key += digits[c].place * min(ages[c], oldest[digits[c].flow])
    return key


@kernel
def explore(
    model: Model,
    digits: Records,
    members: NDArray[np.uint32],
    starts: Ints,
    keys: Ints,
    costs: Floats,
    successors: NDArray[np.int32],
) -> int:
    """Fill the last three arguments for all reachable states, and count those; 0 if they overflow.

    `successors[state, k]` is the next state if exactly the candidates of set k succeed.
    """
    ages, after = np.zeros(len(digits), np.int32), np.zeros(len(digits), np.int32)
    oldest = np.zeros(len(digits), np.int32)
    for c in range(len(digits)):
        ages[c] = model.copies[c].grows
    keys[0], state, count = state_key(model, digits, ages, oldest), 0, 1
    numbers = {keys[0]: 0}
    while state < count:
        for c in range(len(digits)):
            ages[c] = keys[state] // digits[c].place % (digits[c].cap + 1)
        costs[state] = 0.0
        for pair in model.pairs:
            costs[state] += pair.weight * ages[pair.copy]
        for k in range(len(starts) - 1):
            for c in range(len(digits)):
                after[c] = ages[c] + model.copies[c].grows
            changed = k == 0  # Set 0 is empty.
            for place in range(starts[k], starts[k + 1]):
                candidate = model.candidates[members[place]]
                if ages[candidate.sender] < ages[candidate.receiver]:
                    after[candidate.receiver], changed = ages[candidate.sender] + 1, True
            if not changed:
                successors[state, k] = successors[state, 0]
                continue
            key = state_key(model, digits, after, oldest)
            successors[state, k] = numbers.setdefault(key, count)
            if successors[state, k] == count:
                if count == len(keys):
                    return 0
                keys[count], count = key, count + 1
        state += 1
    return count


@bare_kernel
def backup(
    costs: Floats,
    successors: NDArray[np.int32],
    outcomes: Records,
    starts: Ints,
    values: Floats,
    updated: Floats,
    choices: NDArray[np.int32],
) -> None:
    """One step of value iteration. Action a has the `outcomes` from `starts[a]` to the next."""
    for state in range(np.uint64(len(costs))):
        best, choice = np.inf, np.int64(0)
        for action in range(np.uint64(len(starts) - 1)):
            expected = 0.0
            for k in range(np.uint64(starts[action]), np.uint64(starts[action + np.uint64(1)])):
                following = np.uint32(successors[state, outcomes[k].successes])
                expected += outcomes[k].probability * values[following]
            choice = np.int64(action) if expected < best else choice
            best = min(best, expected)
        updated[state], choices[state] = costs[state] + best, choice
