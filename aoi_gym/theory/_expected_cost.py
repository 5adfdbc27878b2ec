"""The exact cost of a given policy."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym._model.actions import checked_actions
from aoi_gym._model.network import Network, NetworkLike
from aoi_gym._policy import Actor, Policy, Wrapped, check_fit
from aoi_gym._solvers.clients import Clients, Ints
from aoi_gym._solvers.dynamics import Decide
from aoi_gym._solvers.independent import randomized_cost
from aoi_gym._solvers.scope import AGES_ONLY, TRACKED, StarvedError, require, within_limits
from aoi_gym.theory._arguments import clients_of, horizon

_SIMULATE = "estimate the cost with evaluate"
_CHECKED_CALLS = 60  # How many of its first calls a policy must repeat, to count as stationary.


def expected_cost(policy: Policy | str, network: NetworkLike, frames: int | None = None) -> float:
    """A stationary policy's expected J from the initial ages, right to 1e-4 relative.

    `policy` is a baseline's name, an object with `predict` such as a trained model, or a function
    from an observation to an action. Unless it is `Randomized`, its action must depend on the
    observation alone: `Wrapped` and recurrent policies are refused.

    A policy that starves a client costs `inf` in the long run, with a warning that names the
    client. A network with too many likely states is refused with a ValueError.
    """
    # Imported here, so that the bounds can be used without waiting for numba.
    from aoi_gym._solvers.policy_cost import policy_cost
    from aoi_gym.baselines import Randomized
    from aoi_gym.baselines._names import resolve_policy

    clients, frames = clients_of(network, TRACKED, "expected_cost", _SIMULATE), horizon(frames)
    network = clients.network
    if isinstance(policy, Wrapped):
        raise ValueError(
            f"expected_cost does not cover a Wrapped policy, which may have memory; {_SIMULATE}"
        )
    if frames is None and network.buffer == "fifo":
        raise ValueError(
            "the long-run expected_cost does not cover a network with buffer='fifo'; "
            f"give a small number of frames, or {_SIMULATE}"
        )
    built = resolve_policy(policy, network)
    check_fit(built, network)
    with within_limits("expected_cost", _SIMULATE):
        if type(built) is Randomized:
            return _randomized(built, clients, frames)
        try:
            return policy_cost(clients, _stationary(built, network), frames)
        except StarvedError as starved:
            return _starved_cost(starved, network, frames)


def _randomized(policy: Any, clients: Clients, frames: int | None) -> float:
    network = clients.network
    user = "expected_cost of Randomized"
    require(network, (*AGES_ONLY, "arrivals", "buffer"), user, _SIMULATE)
    if network.buffer == "fifo":
        raise ValueError(f"{user} does not cover a network with buffer='fifo'; {_SIMULATE}")
    if policy.beta is None and not isinstance(policy.network, Network):
        policy = type(policy)(network)
    return randomized_cost(clients, policy.shares, frames)


def _stationary(policy: Any, network: Network) -> Decide:
    """`policy` as a function of batches, which refuses to go on if it shows memory or chance."""
    actor, calls = Actor(policy), 0

    def ask(observations: NDArray[np.float32], masks: NDArray[np.bool_]) -> Ints:
        # Copies, since a policy may write to what it is given.
        actions = actor(observations.copy(), masks)
        if actor.state is not None:
            raise ValueError(f"expected_cost does not cover a recurrent policy; {_SIMULATE}")
        return checked_actions(actions, len(masks), network.clients)

    def decide(observations: NDArray[np.float32], masks: NDArray[np.bool_]) -> Ints:
        nonlocal calls
        calls += 1
        actions = ask(observations, masks)
        if calls <= _CHECKED_CALLS and len(masks) <= 1024:
            ask(observations[:1], masks[:1])  # Puts a policy that counts its calls out of step.
            if not np.array_equal(actions, ask(observations, masks)):
                raise ValueError(
                    "expected_cost needs a policy whose action depends on the observation alone, "
                    f"but this one is random or has memory; {_SIMULATE}"
                )
        return actions

    return decide


def _starved_cost(starved: StarvedError, network: Network, frames: int | None) -> float:
    fact = (
        f"the policy starves client {network.names[starved.client]!r}: it can reach the ages "
        f"{starved.ages}, and from there never sends to that client again"
    )
    if frames is not None or network.cost.power is None:
        raise ValueError(f"{fact}, so its ages never settle; give fewer frames, or {_SIMULATE}")
    warnings.warn(f"{fact}, so its long-run cost is infinite", stacklevel=3)
    return math.inf
