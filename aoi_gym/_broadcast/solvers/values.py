"""Which solver gives an optimum, a bound or a policy's cost under which options."""

import math
import warnings

from aoi_gym._broadcast.network import BroadcastNetwork, Network
from aoi_gym._broadcast.solvers.bounds import finite_dual, long_run_dual
from aoi_gym._broadcast.solvers.clients import clients_of
from aoi_gym._broadcast.solvers.foresight import foresight_dual
from aoi_gym._broadcast.solvers.independent import randomized_cost
from aoi_gym._broadcast.solvers.optimum import finite_optimum, long_run_optimum
from aoi_gym._broadcast.solvers.plan import Thresholds, uncontended
from aoi_gym._broadcast.solvers.policy_cost import policy_cost
from aoi_gym._broadcast.solvers.product import product_optimum
from aoi_gym._broadcast.solvers.scope import (
    AGES_ONLY,
    BOUNDED,
    FORESEEN,
    SIMULATE,
    TRACKED,
    StarvedError,
    outside,
    require,
)
from aoi_gym._broadcast.solvers.stability import warn_if_unstable
from aoi_gym._checks import within_limits
from aoi_gym._problem import Decide, Floats

_BOUND_EFFORT = 3e9  # About two seconds.
_ESTIMATE = "estimate the cost with evaluate"


def optimum(network: BroadcastNetwork, frames: int | None) -> float:
    clients = clients_of(network, TRACKED, "optimum", SIMULATE)
    network = clients.network
    remedy = "lagrangian_bound gives a lower bound at any size"
    with within_limits("optimum", remedy):
        if frames is None:
            require(network, AGES_ONLY, "the long-run optimum", "give a small number of frames")
            if uncontended(clients):
                return Thresholds(clients).cost
            return long_run_optimum(clients).value
        if outside(network, AGES_ONLY):
            return product_optimum(clients, frames)
        return finite_optimum(clients, frames)


def lagrangian_bound(network: BroadcastNetwork, frames: int | None) -> float:
    clients = clients_of(network, (*BOUNDED, *FORESEEN), "lagrangian_bound", SIMULATE)
    if frames is None:
        warn_if_unstable(network)
    if outside(clients.network, BOUNDED):
        return foresight_dual(clients, frames, _BOUND_EFFORT)
    return long_run_dual(clients) if frames is None else finite_dual(clients, frames, _BOUND_EFFORT)


def expected_cost(network: BroadcastNetwork, decide: Decide, frames: int | None) -> float:
    """J of a stationary deterministic policy."""
    clients = clients_of(network, TRACKED, "expected_cost", _ESTIMATE)
    if frames is None and network.buffer == "fifo":
        raise ValueError(
            "the long-run expected_cost does not cover a network with buffer='fifo'; "
            f"give a small number of frames, or {_ESTIMATE}"
        )
    with within_limits("expected_cost", _ESTIMATE):
        try:
            return policy_cost(clients, decide, frames)
        except StarvedError as starved:
            return _starved_cost(starved, clients.network, frames)


def expected_randomized_cost(network: Network, shares: Floats, frames: int | None) -> float:
    """J of Randomized with these shares."""
    user = "expected_cost of Randomized"
    clients = clients_of(network, (*AGES_ONLY, "arrivals", "buffer"), user, _ESTIMATE)
    if network.buffer == "fifo":
        raise ValueError(f"{user} does not cover a network with buffer='fifo'; {_ESTIMATE}")
    with within_limits("expected_cost", _ESTIMATE):
        return randomized_cost(clients, shares, frames)


def _starved_cost(starved: StarvedError, network: BroadcastNetwork, frames: int | None) -> float:
    fact = (
        f"the policy starves client {network.names[starved.client]!r}: it can reach the ages "
        f"{starved.ages}, and from there never sends to that client again"
    )
    if frames is not None or network.cost.power is None:
        raise ValueError(f"{fact}, so its ages never settle; give fewer frames, or {_ESTIMATE}")
    warnings.warn(f"{fact}, so its long-run cost is infinite", stacklevel=2)
    return math.inf
