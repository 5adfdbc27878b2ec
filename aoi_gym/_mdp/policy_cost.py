"""The exact cost of a stationary policy for clients that are given as tables."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from aoi_gym._checks import TooLargeError
from aoi_gym._mdp import iteration, joint
from aoi_gym._mdp.chain import Chain, Moves, States, joint_moves, whole_shares
from aoi_gym._mdp.system import System
from aoi_gym._problem import Floats, Ints

# From states `[batch, client]` to actions `[batch, client]`, or to actions `[batch, k, client]`
# with their probabilities `[batch, k]`. Keeping to the channels is the policy's duty.
TablePolicy: TypeAlias = Callable[[Ints], Any]

_MAX_KEPT = 200_000_000  # Clients' actions, over all states.
_BATCH = 65_536


class PolicyCost(NamedTuple):
    value: float  # In units of J.
    visits: list[Floats]  # Each client's share of slots in each state.


class _Decisions(NamedTuple):
    """Every joint action that the policy may take, in order of the states."""

    states: Ints  # Places in the batch that it was asked about.
    actions: Any  # `[decision, client]`.
    weights: Floats
    costs: Floats  # Summed over the clients.


def policy_cost(system: System, policy: TablePolicy, frames: int | None = None) -> PolicyCost:
    """A policy's means over `frames` slots from the start, or in the long run."""
    joint.strides(system)  # It refuses a system that is far too large.
    count = np.prod([float(table.size) for table in system.tables])
    spread = np.prod([len(table.targets) / table.costs.size for table in system.tables])
    states: Any
    if spread > 100 and count * spread > 1e7 and count <= joint.MAX_STATES:
        states = joint.local_states(system, np.arange(int(count)))
        shares, costs = _client_by_client(system, policy, states, frames)
    else:
        chain = _chain(system, policy)
        shares = whole_shares(chain, frames)
        states, costs = chain.states, chain.costs
    pairs = zip(system.tables, states.T, strict=True)
    visits: Any = [np.bincount(own, shares, table.size) for table, own in pairs]
    return PolicyCost(float(shares @ costs) / len(system.tables), visits)


def _decisions(system: System, policy: TablePolicy, states: Any) -> _Decisions:
    """What the policy does in these states. An action that is not allowed counts as waiting."""
    answer = policy(states.astype(np.int64))
    if not isinstance(answer, tuple):
        answer = np.asarray(answer)[:, None], np.ones((len(states), 1))
    options, weights = np.asarray(answer[0], np.int64), np.asarray(answer[1], float)
    places, taken = np.nonzero(weights > 0)
    actions, costs = options[places, taken], np.zeros(len(places))
    for table, own, action in zip(system.tables, states[places].T, actions.T, strict=True):
        action[~table.allowed[own, action]] = 0
        costs += table.costs[own, action]
    return _Decisions(places, actions, weights[places, taken], costs)


def _chain(system: System, policy: TablePolicy) -> Chain:
    tables = system.tables
    # All tables end to end. Client i's state s and action a are row `bases[i] + s * widths[i] + a`.
    widths = np.array([len(table.actions) for table in tables])
    bases = np.cumsum([0, *(table.costs.size for table in tables[:-1])])
    counts = np.concatenate([np.diff(table.offsets) for table in tables])
    offsets = counts.cumsum() - counts
    targets = np.concatenate([table.targets for table in tables])
    chances = np.concatenate([table.probabilities for table in tables])

    def successors(states: States) -> tuple[Floats, Moves]:
        chosen = _decisions(system, policy, states)
        rows = bases + states[chosen.states] * widths + chosen.actions
        moves = joint_moves(offsets[rows], counts[rows], targets, chances)
        degrees = np.bincount(chosen.states, moves.degrees).astype(np.int64)
        mixed = moves.chances * np.repeat(chosen.weights, moves.degrees)
        costs: Any = np.bincount(chosen.states, chosen.weights * chosen.costs)
        return costs, Moves(degrees, mixed, moves.states)

    firsts = [np.flatnonzero(table.start) for table in tables]
    sizes = np.array([list(map(len, firsts))])
    start = joint_moves(
        sizes.cumsum(axis=1) - sizes,
        sizes,
        np.concatenate(firsts, dtype=np.int32),
        np.concatenate([table.start[table.start > 0] for table in tables]),
    )
    return Chain(start, successors)


def _client_by_client(
    system: System, policy: TablePolicy, states: Ints, frames: int | None
) -> tuple[Floats, Floats]:
    """The share of time and the cost of every joint state, if its moves are too many to write."""
    parts, kept = [], 0
    small = np.min_scalar_type(max(len(table.actions) for table in system.tables))
    for done in range(0, len(states), _BATCH):
        part = _decisions(system, policy, states[done : done + _BATCH])
        parts.append(part._replace(states=done + part.states, actions=part.actions.astype(small)))
        kept += part.actions.size + 24 * len(part.actions)
        if kept > _MAX_KEPT:
            raise TooLargeError(f"its policy has too many choices in {len(states):,} joint states")
    chosen = _Decisions(*map(np.concatenate, zip(*parts, strict=True)))
    costs: Any = np.bincount(chosen.states, chosen.weights * chosen.costs)

    actions, kinds = np.unique(chosen.actions, axis=0, return_inverse=True)
    work = joint.joint_size(system, actions).factored
    if work > joint.MAX_BACKUP:
        raise TooLargeError(f"its policy takes {len(actions):,} joint actions in too many states")
    model, order = joint.Factored(system, actions, work), np.argsort(kinds.ravel())
    groups = np.split(order, np.cumsum(np.bincount(kinds.ravel()))[:-1])
    takers = [(chosen.states[group], chosen.weights[group]) for group in groups]

    def push(mass: Floats) -> Floats:
        return model.spread(
            lambda k: np.bincount(takers[k][0], takers[k][1] * mass[takers[k][0]], len(mass))
        )

    start, sizes = model.start, iteration.error_sizes(costs, model.unit)
    if frames is None:
        steps = int(iteration.MAX_WORK / work)
        return iteration.limit_occupancy(lambda m: (push(m), m), start, sizes, steps), costs
    return iteration.episode_occupancy(lambda _, m: push(m), start, frames, work, sizes), costs
