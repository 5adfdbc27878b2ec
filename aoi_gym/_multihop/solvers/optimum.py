"""The optimum of a small network, by value iteration under caps on the ages.

Capping the ages can only lower the cost. The caps rise until the cost stops rising with them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._checks import TooLargeError
from aoi_gym._compiled import Records, record, records
from aoi_gym._mdp.caps import Trial, settle
from aoi_gym._multihop import estimates, joint
from aoi_gym._multihop.game import Model
from aoi_gym._multihop.graph import Graph
from aoi_gym._multihop.solvers.actions import Actions, actions_of
from aoi_gym._multihop.solvers.iteration import Operator, least_mean_cost
from aoi_gym._problem import Floats, Ints

DIGIT = record(place="i8", cap="i4", flow="u4")  # Of a copy's age, in a state's key.


class Effort(NamedTuple):
    transitions: int  # Held at once, at four bytes each.
    work: float  # Outcomes weighed by all the steps of value iteration together.


FULL, QUICK = Effort(60_000_000, 3e10), Effort(3_000_000, 6e8)


class Solution(NamedTuple):
    value: float
    digits: Records
    keys: Ints
    choices: NDArray[np.int32]  # For the long run, the best action in each state.
    actions: Actions


def solve(graph: Graph, model: Model, frames: int | None, effort: Effort = FULL) -> Solution:
    actions = actions_of(graph)
    first, rise = cap_schedule(graph)
    highest = np.inf if frames is None else frames  # An episode has no older age.
    # It seldom takes fewer than three rounds to show convergence.
    _check_size(graph, np.minimum(first + 2 * rise, highest), actions, effort)
    work = effort.work

    def trial(caps: Ints) -> Trial:
        nonlocal work
        digits = new_digits(graph, caps[graph.copy_flow])
        keys, operator = _explore(model, digits, actions, effort, work)
        value, work = least_mean_cost(operator, frames), operator.work
        found = Solution(value, digits, keys, operator.choices, actions)
        return Trial(value, found, final=(caps == highest).all())

    def limited(caps: Floats) -> Ints:
        return np.minimum(caps, highest).astype(np.int64)

    return settle(trial, limited(first), lambda caps, _: limited(caps + rise)).answer


def cap_schedule(graph: Graph) -> tuple[Floats, Floats]:
    """Each flow's first cap, and a rise that makes reaching it about a tenth as likely."""
    periods, delays = estimates.periods(graph), estimates.delays(graph)
    weakest = np.array([graph.success[path].min() for path in graph.shortest.paths])
    rises = np.maximum(-2.3 / np.log1p(-np.minimum(weakest, 0.9)), periods / 6)
    first, rise = np.zeros((2, len(graph.sources)))
    np.maximum.at(first, graph.pair_flow, np.where(weakest < 1, 2, 0) * rises + delays + periods)
    np.maximum.at(rise, graph.pair_flow, rises)
    return np.ceil(first - 1e-6), np.ceil(rise - 1e-6)


def new_digits(graph: Graph, caps: Ints) -> Records:
    """The digits of a state's key, from each copy's cap."""
    caps = caps.copy()
    caps[graph.sources] = 0
    if np.log2(caps + 1.0).sum() >= 62 or caps.max() >= 2**30:
        raise TooLargeError("its ages have too many combinations")
    return records(
        DIGIT, place=np.cumprod(np.append(1, caps[:-1] + 1)), cap=caps, flow=graph.copy_flow
    )


def _check_size(graph: Graph, caps: Floats, actions: Actions, effort: Effort) -> None:
    """Refuse at once what is sure to be too large: ages can rise in any way along a route."""
    hops = np.zeros(len(caps), np.int64)
    np.maximum.at(hops, graph.pair_flow, [len(path) for path in graph.shortest.paths])
    least = [
        math.comb(int(cap), min(int(n), int(cap) // 2)) for cap, n in zip(caps, hops, strict=True)
    ]
    if math.prod(least) * actions.sets > 2 * effort.transitions:
        raise _too_many(actions, effort)


def _explore(
    model: Model, digits: Records, actions: Actions, effort: Effort, work: float
) -> tuple[Ints, Operator]:
    most = min(effort.transitions // max(actions.sets, 10), int(np.prod(digits["cap"] + 1.0)))
    keys, costs = np.empty(most, np.int64), np.empty(most)
    successors = np.empty((most, actions.sets), np.int32)
    count = joint.explore(model, digits, actions.members, actions.starts, keys, costs, successors)
    if not count:
        raise _too_many(actions, effort)
    return keys[:count], Operator(costs[:count], successors[:count], actions, work)


def _too_many(actions: Actions, effort: Effort) -> TooLargeError:
    return TooLargeError(f"it has over {effort.transitions // max(actions.sets, 10):,} states")
