"""The exact cost of a given policy."""

from __future__ import annotations

from aoi_gym._networks import NetworkLike, resolve
from aoi_gym._policy import Policy, Wrapped, check_fit, stationary
from aoi_gym.baselines._base import own_rule
from aoi_gym.baselines._names import resolve_policy
from aoi_gym.theory._values import horizon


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
            "expected_cost does not cover a Wrapped policy, which may have memory; estimate the "
            "cost with evaluate"
        )
    built = resolve_policy(policy, network)
    check_fit(built, network)
    return network._problem.expected_cost(stationary(built, network), own_rule(built), frames)
