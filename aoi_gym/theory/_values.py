"""The least expected cost of any policy, a lower bound on it, and a given policy's cost."""

from __future__ import annotations

from aoi_gym import _checks as checks
from aoi_gym._networks import NetworkLike, resolve
from aoi_gym._policy import Policy, Wrapped, check_fit, stationary
from aoi_gym._progress import waiting
from aoi_gym.baselines._base import own_rule
from aoi_gym.baselines._names import resolve_policy


def optimum(network: NetworkLike, frames: int | None = None) -> float:
    """The least expected cost J of any policy, by dynamic programming on the joint MDP.

    The long run is solved by relative value iteration on the Bellman equation

        J + V(s) = min_a [ c(s, a) + Σ_s' P(s' | s, a) V(s') ],

    and an episode by backward induction. Under long-run constraints the optimum is over
    randomized policies.

    Args:
        network: A small network, in any form. Its states grow exponentially with its clients.
        frames: The frames of an episode from the initial state, or None for the long run.
            Broadcast networks with `arrivals`, `correlation` or `knowledge="state"` need
            `frames`, and networks with long-run constraints take none.

    Returns:
        J, the mean cost of a client in a frame, right to 1e-4 relative.

    Raises:
        ValueError: If the network is too large, or has an option that is not covered.

    Examples:
        >>> from aoi_gym import Network
        >>> round(optimum(Network(success=[2 / 3, 0.1])), 2)
        7.95
    """
    with waiting("Finding the optimum"):
        return resolve(network)._problem.optimum(_horizon(frames))


def lagrangian_bound(network: NetworkLike, frames: int | None = None) -> float:
    """A lower bound on the cost J of every policy, for a network of any size.

    The limit on transmissions in each slot is relaxed to a limit on their mean, and priced. Each
    client then solves its own MDP, and for M clients with room for L transmissions a frame,

        J ≥ max_λ≥0 (Σ_i min_π E_π[c_i + λ a_i] − λ L) / M.

    A multi-hop network has a like relaxation of its interference. In the paper's model the
    long-run bound is at least their (7).

    Args:
        network: The network, in any form.
        frames: The frames of an episode from the initial state, or None for the long run. Where
            a price for each frame is too much work, a weaker bound for that horizon is returned.

    Returns:
        The bound, in units of J.

    Raises:
        ValueError: If no bound is known under one of the network's options, such as a trace.

    Examples:
        >>> from aoi_gym import Network
        >>> round(lagrangian_bound(Network(success=[2 / 3, 0.1])), 2)
        6.92
    """
    with waiting("Finding the bound"):
        return resolve(network)._problem.lagrangian_bound(_horizon(frames))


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
    network, frames = resolve(network), _horizon(frames)
    if isinstance(policy, Wrapped):
        raise ValueError(
            "expected_cost does not cover a Wrapped policy, which may have memory; estimate the "
            "cost with evaluate"
        )
    built = resolve_policy(policy, network)
    check_fit(built, network)
    decide = stationary(built, network)
    with waiting("Finding the expected cost"):
        return network._problem.expected_cost(decide, own_rule(built), frames)


def _horizon(frames: int | None) -> int | None:
    return None if frames is None else checks.whole("frames", frames, checks.MAX_FRAMES)
