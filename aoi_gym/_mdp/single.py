"""One client on its own: a policy's cost and relative values, and the best policy."""

from typing import Any, NamedTuple

import numpy as np

from aoi_gym._mdp.solve import Solution, long_run, occupancy, policy_occupancy
from aoi_gym._mdp.sparse import MDP, client_mdp
from aoi_gym._problem import Floats
from aoi_gym.models._table import Table

TOLERANCE = 1e-9  # For the rare client that is too entangled for elimination.


class ClientValues(NamedTuple):
    """What a policy gives one client in the long run."""

    gain: float  # The average cost from the start.
    relative_values: Floats
    frequencies: Floats  # The share of slots in each `[state, action]`.
    policy: Any


def evaluate(table: Table, policy: Any, costs: Floats | None = None) -> ClientValues:
    """A stationary policy's values, under the table's costs or these.

    A policy is each state's action as a whole number, or probabilities `[state, action]` or
    `[action]`. An action that is not allowed counts as waiting.
    """
    chain, weights = _chain(table, policy, costs)
    found, rank = long_run(chain, None, TOLERANCE, eliminate=True), client_mdp(table).rank
    shares = policy_occupancy(chain, found)[rank]
    return ClientValues(found.gain, found.values[rank], shares[:, None] * weights, policy)


def episode_frequencies(table: Table, policy: Any, frames: int) -> Floats:
    """A stationary policy's share of an episode's slots in each `[state, action]`."""
    chain, weights = _chain(table, policy, None)
    return occupancy(chain, frames)[client_mdp(table).rank, None] * weights


def solve(table: Table, costs: Floats | None = None) -> ClientValues:
    """The values of the policy with the least average cost, under the table's costs or these."""
    mdp = _with_costs(table, costs)
    return described(table, long_run(mdp, None, TOLERANCE, eliminate=True))


def described(table: Table, found: Solution) -> ClientValues:
    """A solution in the table's own order."""
    mdp, cells, rank = client_mdp(table)
    frequencies = np.zeros(table.costs.shape)
    frequencies.ravel()[cells[found.rows]] = policy_occupancy(mdp, found)
    policy = cells[found.rows[rank]] % len(table.actions)
    return ClientValues(found.gain, found.values[rank], frequencies, policy)


def blind_policy(table: Table, shares: Floats, idle: bool) -> Floats:
    """The probabilities `[state, action]` when each action but waiting is drawn with its share.

    For one that is not allowed the client waits, or if it may not idle, takes its first action.
    """
    drawn = np.append(max(1 - shares.sum(), 0), shares)
    policy = table.allowed * (drawn / drawn.sum())
    if not table.allowed.all():
        stand_in = 0 if idle else 1 + table.allowed[:, 1:].argmax(axis=1)
        policy[np.arange(table.size), stand_in] += ~table.allowed @ (drawn / drawn.sum())
    return policy


def savings(table: Table, costs: Floats, relative_values: Floats) -> Floats:
    """What each action saves over waiting, `[state, action]`: Q(s, 0) − Q(s, a)."""
    q = costs + table.expected(relative_values)
    return q[:, :1] - q


def _with_costs(table: Table, costs: Floats | None) -> MDP:
    mdp, cells, _ = client_mdp(table)
    if costs is None:
        return mdp
    return mdp._replace(costs=np.broadcast_to(costs, table.costs.shape).ravel()[cells] * 1.0)


def _chain(table: Table, policy: Any, costs: Floats | None) -> tuple[MDP, Floats]:
    policy = np.asarray(policy)
    if policy.dtype.kind in "biu":
        policy = policy.reshape(-1, 1) == np.arange(len(table.actions))
    weights = policy * table.allowed * 1.0
    weights[:, 0] += (policy * ~table.allowed).sum(axis=1)
    return _with_costs(table, costs).mixed(weights.ravel()[client_mdp(table).cells]), weights
