"""The joint MDP of a small network whose ages are capped: actions, states, Bellman operator."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._checks import TooLargeError
from aoi_gym._compiled import Records, U, bare_kernel, inlined, record, records
from aoi_gym._mdp.chain import StateNumbers
from aoi_gym._multihop.conflicts import conflicts
from aoi_gym._multihop.game import Model
from aoi_gym._multihop.graph import Graph
from aoi_gym._problem import Floats, Ints

Ages = NDArray[np.int32]

_MOST_SETS = 1_000
_BATCH_CELLS = 2**20  # States × sets × copies.
_DIGIT = record(place="i8", cap="i4", flow="u4")  # Of a copy's age, in a state's key.
_OUTCOME = record(probability="f8", successes="u4")  # The set of the candidates that succeed.


class Actions(NamedTuple):
    """A transmission never does harm, so the actions are the sets to which none can be added."""

    members: Ints  # Every feasible set of candidates, end to end.
    starts: Ints
    maximal: Ints  # The set that each action is.
    outcomes: Records  # Those of each action, end to end.
    outcome_starts: Ints

    @property
    def sets(self) -> int:
        return len(self.starts) - 1


def actions_of(graph: Graph) -> Actions:
    refusal = TooLargeError(f"a slot can send over {_MOST_SETS:,} different sets of links")
    if len(graph.link) > _MOST_SETS:
        raise refusal
    # Each feasible set, with a bit for every candidate that can no longer join it.
    closed: dict[tuple[int, ...], int] = {(): 0}
    for c, clashes in enumerate(conflicts(graph, graph.link)):
        closed |= {(*own, c): bits | clashes for own, bits in closed.items() if not bits >> c & 1}
        if len(closed) > _MOST_SETS:
            raise refusal
    number = {own: place for place, own in enumerate(closed)}
    maximal = [own for own, bits in closed.items() if bits.bit_count() == len(graph.link)]
    outcomes, outcome_starts = [], [0]
    for own in maximal:
        for results in itertools.product((True, False), repeat=len(own)):
            chances = np.where(results, graph.success[list(own)], 1 - graph.success[list(own)])
            if probability := math.prod(chances):
                outcomes.append((probability, number[tuple(itertools.compress(own, results))]))
        outcome_starts.append(len(outcomes))
    return Actions(
        np.array([c for own in closed for c in own]),
        np.cumsum([0, *map(len, closed)]),
        np.array([number[own] for own in maximal]),
        np.array(outcomes, _OUTCOME),
        np.array(outcome_starts),
    )


def new_digits(graph: Graph, caps: Ints) -> Records:
    """The digits of a state's key, from each copy's cap."""
    caps = caps.copy()
    caps[graph.sources] = 0
    if np.log2(caps + 1.0).sum() >= 62 or caps.max() >= 2**30:
        raise TooLargeError("its ages have too many combinations")
    return records(
        _DIGIT, place=np.cumprod(np.append(1, caps[:-1] + 1)), cap=caps, flow=graph.copy_flow
    )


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


@bare_kernel
def _fill_keys(model: Model, digits: Records, ages: Ages, oldest: Ages, keys: Ints) -> None:
    for state in range(len(keys)):
        keys[state] = state_key(model, digits, ages[state], oldest)


class JointMDP:
    """All states that any policy can reach under the caps of these digits. The first is the start.

    It is refused if they are more than `most`.
    """

    def __init__(self, model: Model, digits: Records, actions: Actions, most: int) -> None:
        self._actions, numbers = actions, StateNumbers(2)

        def number(ages: Ages) -> NDArray[np.int32]:
            keys = np.empty(len(ages), np.int64)
            _fill_keys(model, digits, ages, np.empty(len(digits), np.int32), keys)
            return numbers(keys.view(np.int32).reshape(-1, 2))

        # The copy that each one hears from if just a set's candidates succeed; else itself.
        heard = np.tile(np.arange(len(digits)), (actions.sets, 1))
        sent = model.candidates[actions.members]
        sets = np.repeat(np.arange(actions.sets), np.diff(actions.starts))
        heard[sets, sent["receiver"]] = sent["sender"]

        grows = model.copies["grows"].copy()
        number(grows[None])
        successors, costs, done = [], [], 0
        while done < len(numbers):
            batch = numbers.states[done : done + max(1, _BATCH_CELLS // heard.size)]
            ages = (batch.view(np.int64) // digits["place"] % (digits["cap"] + 1)).astype(np.int32)
            after = np.minimum(ages[:, None], ages.take(heard, axis=1)) + grows
            successors.append(number(after.reshape(-1, len(digits))))
            costs.append(ages[:, model.pairs["copy"]] @ model.pairs["weight"])
            done += len(batch)
            if len(numbers) > most:
                raise TooLargeError(f"it has over {most:,} states")
        self.keys: Ints = numbers.states.view(np.int64).ravel()
        self._costs = np.concatenate(costs)
        self._successors = np.concatenate(successors).reshape(done, actions.sets)

    def backup(self, values: Floats) -> tuple[Floats, NDArray[np.int32]]:
        """The Bellman operator, and the best action in each state."""
        updated, choices = np.empty_like(values), np.empty(len(values), np.int32)
        outcomes = self._actions.outcomes, self._actions.outcome_starts
        _backup(self._costs, self._successors, *outcomes, values, updated, choices)
        return updated, choices


@bare_kernel
def _backup(
    costs: Floats,
    successors: NDArray[np.int32],
    outcomes: Records,
    starts: Ints,
    values: Floats,
    updated: Floats,
    choices: NDArray[np.int32],
) -> None:
    """One step of value iteration. Action a has the `outcomes` from `starts[a]` to the next."""
    for state in range(U(len(costs))):
        best, choice = np.inf, np.int64(0)
        for action in range(U(len(starts) - 1)):
            expected = 0.0
            for k in range(U(starts[action]), U(starts[action + U(1)])):
                following = np.uint32(successors[state, outcomes[k].successes])
                expected += outcomes[k].probability * values[following]
            choice = np.int64(action) if expected < best else choice
            best = min(best, expected)
        updated[state], choices[state] = costs[state] + best, choice
