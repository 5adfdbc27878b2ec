"""The optimum of a small network, and a stationary policy's exact cost.

Capping the ages can only lower a cost. The caps rise until they no longer matter.
"""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym import _checks as checks
from aoi_gym._checks import TooLargeError
from aoi_gym._compiled import Records
from aoi_gym._engine.simulator import Simulator
from aoi_gym._mdp.caps import TOLERANCE, Trial, settle
from aoi_gym._mdp.chain import Chain, Moves, States, whole_shares
from aoi_gym._mdp.iteration import backward_induction, relative_value_iteration
from aoi_gym._multihop import estimates
from aoi_gym._multihop.game import Model
from aoi_gym._multihop.graph import Graph
from aoi_gym._multihop.joint import Actions, JointMDP, actions_of, new_digits
from aoi_gym._multihop.network import MultiHopNetwork
from aoi_gym._problem import Decide, Floats, Ints

_OVERHEAD = 20_000  # Of one step of value iteration in Python, in outcomes weighed.
_MOST_TRANSITIONS, _MOST_LEVELS = 5_000_000, 50_000  # Of a policy's chain.
_BATCH_CELLS = 2**17  # Candidates × states in one call of the policy.
# A destination is starved if a cap this many times its first, and this high, is no rarer to reach.
_STARVED_RATIO, _STARVED_AGE = 30, 2_000


class Effort(NamedTuple):
    transitions: int  # Held at once, at four bytes each.
    work: float  # Outcomes weighed by all the steps of value iteration together.


FULL, QUICK = Effort(60_000_000, 3e10), Effort(3_000_000, 6e8)


class Solution(NamedTuple):
    value: float
    digits: Records
    keys: Ints
    choices: Any  # The best action in each state; None for an episode.
    actions: Actions


def solve(graph: Graph, model: Model, frames: int | None, effort: Effort = FULL) -> Solution:
    """The least expected J, over so many slots or in the long run."""
    actions = actions_of(graph)
    first, rise = _cap_schedule(graph)
    highest = np.inf if frames is None else frames  # An episode has no older age.
    most_states = effort.transitions // max(actions.sets, 10)
    # It seldom takes fewer than three rounds to show convergence.
    third = np.minimum(first + 2 * rise, highest)
    if _fewest_states(graph, third) * actions.sets > 2 * effort.transitions:
        raise TooLargeError(f"it has over {most_states:,} states")
    work = effort.work

    def trial(caps: Ints) -> Trial:
        digits = new_digits(graph, caps[graph.copy_flow])
        mdp = JointMDP(model, digits, actions, most_states)
        step = len(mdp.keys) * (len(actions.outcomes) + 4) + _OVERHEAD

        def backup(values: Floats) -> tuple[Floats, Any]:
            nonlocal work
            work -= step
            return mdp.backup(values)

        values, most, choices = np.zeros(len(mdp.keys)), int(work / step), None
        if frames is None:
            value, choices, _ = relative_value_iteration(backup, values, most)
        else:
            value = backward_induction(lambda v: backup(v)[0], values, frames, most)[0] / frames
        found = Solution(float(value), digits, mdp.keys, choices, actions)
        return Trial(value, found, final=(caps == highest).all())

    def limited(caps: Floats) -> Ints:
        return np.minimum(caps, highest).astype(np.int64)

    return settle(trial, limited(first), lambda caps, _: limited(caps + rise)).answer


def _cap_schedule(graph: Graph) -> tuple[Floats, Floats]:
    """Each flow's first cap, and a rise that makes reaching it about a tenth as likely."""
    periods, delays = estimates.periods(graph), estimates.delays(graph)
    weakest = np.array([graph.success[path].min() for path in graph.shortest.paths])
    rises = np.maximum(-2.3 / np.log1p(-np.minimum(weakest, 0.9)), periods / 6)
    first, rise = np.zeros((2, len(graph.sources)))
    np.maximum.at(first, graph.pair_flow, np.where(weakest < 1, 2, 0) * rises + delays + periods)
    np.maximum.at(rise, graph.pair_flow, rises)
    return np.ceil(first - 1e-6), np.ceil(rise - 1e-6)


def _fewest_states(graph: Graph, caps: Floats) -> int:
    """How many states there are sure to be, since ages can rise in any way along a route."""
    hops = np.zeros(len(caps), np.int64)
    np.maximum.at(hops, graph.pair_flow, [len(path) for path in graph.shortest.paths])
    flows = zip(map(int, caps), hops.tolist(), strict=True)
    return math.prod(math.comb(cap, min(length, cap // 2)) for cap, length in flows)


def policy_cost(
    network: MultiHopNetwork,
    model: Model,
    decide: Decide,
    frames: int | None,
    read: NDArray[np.bool_],
) -> float:
    """J under `decide`, which depends on the ages of no other copies than those that are `read`."""
    graph, highest = network._graph, frames or 2**62
    start, rise = (values[graph.copy_flow] for values in _cap_schedule(graph))
    first = np.where(read, np.minimum(start + 3 * rise, highest), 1).astype(np.int64)
    weights = graph.flow_weights[graph.copy_flow] / network.clients
    wanted = model.copies["wanted"] > 0
    capped, (low, stuck) = np.ones(len(first)), np.zeros((2, len(first)), bool)

    def trial(caps: Ints) -> Trial:
        chain = _policy_chain(network, model, decide, caps)
        shares, earlier = whole_shares(chain, frames), capped.copy()
        value, capped[:] = float(shares @ chain.costs), shares @ (chain.states == caps)
        # The wait beyond a cap is seldom longer than half of the wait to reach it.
        low[:] = read & (caps < highest) & (capped * weights * caps / 2 > TOLERANCE * value)
        stuck[:] = low & (capped > earlier / 2)
        starved = stuck & (caps >= np.maximum(_STARVED_RATIO * first, _STARVED_AGE))
        if frames is None and starved[wanted].any():
            name = network.names[int(starved[graph.destinations].argmax())]
            return Trial(np.inf, name, final=True)
        # A relay that the policy never uses stays at any cap, and does no harm there.
        return Trial(value, pressed=low & wanted, final=not low.any())

    def raised(caps: Ints, _: object) -> Ints:
        leaps = stuck & (capped > 0.01) & np.isin(graph.copy_flow, graph.copy_flow[stuck & wanted])
        higher = np.where(leaps, 4 * caps, caps + np.maximum(caps // 4, 2))
        return np.where(low, np.minimum(higher, highest), caps)

    found = settle(trial, first, raised)
    if found.value == np.inf:
        warnings.warn(
            f"the policy starves {checks.shown(found.answer)}, so its long-run cost is infinite",
            stacklevel=2,
        )
    return found.value


def _policy_chain(network: MultiHopNetwork, model: Model, decide: Decide, caps: Ints) -> Chain:
    """A state is the age of every copy, held at these caps."""
    graph, grows = network._graph, model.copies["grows"].copy()
    oldest = new_digits(graph, caps)["cap"]
    if oldest.max() > _MOST_LEVELS:
        raise TooLargeError(f"it would have to follow ages of over {_MOST_LEVELS:,} slots")
    size = max(1, _BATCH_CELLS // len(graph.link))

    def successors(ages: States) -> tuple[Floats, Moves]:
        parts = np.split(ages, range(size, len(ages), size))
        picks = np.hstack([_picks(network, decide, part) for part in parts])
        moves = _outcomes(graph, ages, picks)
        following = np.minimum(moves.states + grows, oldest)
        return ages[:, graph.destinations] @ model.pairs["weight"], moves._replace(states=following)

    return Chain(
        Moves(np.ones(1, np.int64), np.ones(1), grows[None]), successors, _MOST_TRANSITIONS
    )


def _picks(network: MultiHopNetwork, decide: Decide, ages: States) -> Ints:
    """What the policy sends from each state, as `[step, state]`; -1 for nothing."""
    simulator, runs = Simulator(network, len(ages)), np.arange(len(ages))
    simulator.game.arrays.seen.values[:, : len(ages)] = ages.T
    picks, view = [], simulator.look()
    for _ in range(network.steps_per_frame):
        actions = decide(view.observations, view.masks.astype(bool))
        sent = view.masks[runs, actions] & (actions < network.idle_action)
        picks.append(np.where(sent, actions, -1))
        view = simulator.step(actions)
    return np.array(picks)


def _outcomes(graph: Graph, ages: States, picks: Ints) -> Moves:
    """Each way in which the picks can turn out, before the copies age."""
    origins, after, chances = np.arange(len(ages)), ages, np.ones(len(ages))
    for step in picks:
        sent = step[origins]
        offered, receivers = ages[origins, graph.edges.tails[sent]], graph.edges.heads[sent]
        useful = np.flatnonzero((sent >= 0) & (offered < ages[origins, receivers]))
        delivered, won = after[useful], chances[useful] * graph.success[sent[useful]]
        delivered[np.arange(len(useful)), receivers[useful]] = offered[useful]
        chances[useful] *= 1 - graph.success[sent[useful]]
        kept = chances > 0
        origins = np.concatenate([origins[kept], origins[useful]])
        after, chances = np.concatenate([after[kept], delivered]), np.append(chances[kept], won)
        if len(origins) > _MOST_TRANSITIONS:
            raise TooLargeError("a slot can turn out in too many ways")
    order = np.argsort(origins, kind="stable")
    return Moves(np.bincount(origins), chances[order], after[order])
