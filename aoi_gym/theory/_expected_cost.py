"""The exact cost of a given policy."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym._actions import checked_actions
from aoi_gym._networks import NetworkLike, resolve
from aoi_gym._policy import Actor, Policy, Wrapped, afresh, check_fit
from aoi_gym._problem import AnyNetwork, Decide, Ints, Observations
from aoi_gym.baselines._base import own_rule
from aoi_gym.baselines._names import resolve_policy
from aoi_gym.theory._values import horizon

_SIMULATE = "estimate the cost with evaluate"
_CHECKED_CALLS = 60  # How many of its first calls a policy must repeat, to count as stationary.


def expected_cost(policy: Policy | str, network: NetworkLike, frames: int | None = None) -> float:
    """A stationary policy's expected cost J, from its Markov chain and with no simulation.

    With d_k the distribution of the state in frame k, J = Σ_k Σ_s d_k(s) c(s) / K over K frames,
    and its limit in the long run.

    Args:
        policy: A baseline's or a shipped agent's name, an object with `predict` such as a trained
            model, or a function from an observation to an action. Unless it is a built-in
            randomized policy, its action must depend on the observation alone.
        network: A small network, in any form.
        frames: The frames of an episode from the initial state, or None for the long run.

    Returns:
        J, right to 1e-4 relative. A policy that starves a client whose age has no cap costs `inf`
        in the long run, with a warning that names the client.

    Raises:
        ValueError: If the policy is `Wrapped`, recurrent or random, or reaches too many states.

    Examples:
        >>> from aoi_gym import Network
        >>> round(expected_cost("greedy", Network(success=[0.5, 0.5])), 3)
        3.0
    """
    network, frames = resolve(network), horizon(frames)
    if isinstance(policy, Wrapped):
        raise ValueError(
            f"expected_cost does not cover a Wrapped policy, which may have memory; {_SIMULATE}"
        )
    built = resolve_policy(policy, network)
    check_fit(built, network)
    return network._problem.expected_cost(_stationary(built, network), own_rule(built), frames)


def _stationary(policy: Any, network: AnyNetwork) -> Decide:
    """`policy` as a function of batches, which refuses to go on if it shows memory or chance."""
    actor, calls = Actor(policy), 0
    if not actor.batched:
        actor = Actor(afresh(policy, 0))

    def ask(observations: Observations, masks: NDArray[np.bool_]) -> Ints:
        # Copies, since a policy may write to what it is given.
        actions = actor(observations.copy(), masks)
        if actor.state is not None:
            raise ValueError(f"expected_cost does not cover a recurrent policy; {_SIMULATE}")
        return checked_actions(actions, len(masks), network.idle_action)

    def decide(observations: Observations, masks: NDArray[np.bool_]) -> Ints:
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
