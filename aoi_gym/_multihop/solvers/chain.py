"""The Markov chain of the ages, under a stationary policy and caps."""

import numpy as np
from scipy.sparse import csr_array

from aoi_gym._checks import TooLargeError
from aoi_gym._engine.simulator import Simulator
from aoi_gym._mdp.sparse import MDP
from aoi_gym._multihop.game import Model
from aoi_gym._multihop.graph import Graph
from aoi_gym._multihop.network import MultiHopNetwork
from aoi_gym._multihop.solvers.optimum import new_digits
from aoi_gym._problem import Decide, Floats, Ints

_MOST_TRANSITIONS, _MOST_LEVELS = 5_000_000, 50_000
_BATCH_CELLS = 2**17  # Candidates × states in one call of the policy.


def policy_chain(
    network: MultiHopNetwork, model: Model, decide: Decide, caps: Ints
) -> tuple[Ints, MDP]:
    """The ages `[state, copy]` that the policy can reach under these caps, and their chain."""
    graph = network._graph
    digits, grows = new_digits(graph, caps), model.copies["grows"].astype(np.int64)
    size = max(1, _BATCH_CELLS // len(graph.link))
    numbers, waiting = {int(grows @ digits["place"]): 0}, grows[None]
    states, moves, done, transitions = [], [], 0, 0
    while len(waiting):
        ages, waiting = waiting[:size], waiting[size:]
        origins, after, chances = _outcomes(graph, ages, _picks(network, decide, ages))
        after = np.minimum(after + grows, digits["cap"])
        keys, first, inverse = np.unique(after @ digits["place"], True, True)
        known = len(numbers)
        targets = np.array([numbers.setdefault(key, len(numbers)) for key in keys.tolist()])
        waiting = np.concatenate([waiting, after[first[targets >= known]]])
        states.append(ages)
        moves.append((chances, targets[inverse], origins + done))
        done, transitions = done + len(ages), transitions + len(chances)
        if transitions > _MOST_TRANSITIONS or len(states) > _MOST_LEVELS:
            raise TooLargeError(f"the policy reaches over {done:,} states")
    chances, targets, origins = map(np.concatenate, zip(*moves, strict=True))
    matrix, ages = csr_array((chances, (origins, targets)), (done, done)), np.concatenate(states)
    rows = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data
    costs = ages[:, graph.destinations] @ model.pairs["weight"]
    return ages, MDP(np.arange(done + 1), *rows, costs, 1.0 * (np.arange(done) == 0))


def _picks(network: MultiHopNetwork, decide: Decide, ages: Ints) -> Ints:
    """What the policy sends from each state, as `[step, state]`; -1 for nothing."""
    count, idle, simulator = len(ages), network.idle_action, Simulator(network, len(ages))
    simulator.game.arrays.seen.values[:, :count] = ages.T
    picks, actions = [], np.full(count, idle)
    for step in range(network.steps_per_frame):
        view = simulator.step(actions) if step else simulator.look()
        actions = decide(view.observations, view.masks.astype(bool))
        picks.append(
            np.where(view.masks[np.arange(count), actions] & (actions < idle), actions, -1)
        )
    return np.array(picks)


def _outcomes(graph: Graph, ages: Ints, picks: Ints) -> tuple[Ints, Ints, Floats]:
    """For each way in which the picks can turn out: its state, the new ages and its probability."""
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
    return origins, after, chances
