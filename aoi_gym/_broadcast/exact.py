"""The optimum and a policy's exact cost: which solver gives them under which options."""

import contextlib
import functools
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym._broadcast import closed_forms as forms
from aoi_gym._broadcast.bounds import episode_bound
from aoi_gym._broadcast.client_states import BeliefState, ClientRule, transitions
from aoi_gym._broadcast.clients import (
    AGES_ONLY,
    MAX_TABLE,
    SIMULATE,
    TRACKED,
    ClientArrays,
    clients_of,
    outside,
    require,
)
from aoi_gym._broadcast.grid import PolicyTable, grid_optimum
from aoi_gym._broadcast.network import BroadcastNetwork, Network
from aoi_gym._checks import TooLargeError, within_limits
from aoi_gym._problem import Bound, Decide, Floats, Ints
from aoi_gym._progress import waiting

_ESTIMATE = "estimate the cost with evaluate"
# Where the state is more than the ages, work counts states times the matrices applied to them.
_MAX_STATES, _MAX_WORK = 20_000_000, 1e10  # In one step, and about a minute in all.
_LISTING_WORK = 4000  # What it takes to list one client's state in Python.
# For a floor. Each is about a second at most, in its solver's own unit of work.
_QUICK_GRID_WORK, _QUICK_WORK = 7e8, 1e8


def optimum(network: BroadcastNetwork, frames: int | None) -> float:
    clients = clients_of(network, TRACKED, "optimum", SIMULATE)
    with within_limits("optimum", "lagrangian_bound gives a lower bound at any size"):
        if frames is None:
            require(network, AGES_ONLY, "the long-run optimum", "give a small number of frames")
            if _uncontended(clients):
                return Thresholds(clients).cost
        elif outside(network, AGES_ONLY):
            return _product_optimum(clients, frames, _MAX_WORK)
        return grid_optimum(clients, frames).value


def floor(network: Network, frames: int) -> Bound | None:
    """The episode's optimum if it takes a moment, else a bound for that horizon, else None."""
    clients = ClientArrays(network)
    with contextlib.suppress(TooLargeError):
        if not outside(network, AGES_ONLY):
            return Bound(grid_optimum(clients, frames, _QUICK_GRID_WORK).value, "optimum")
        if not outside(network, TRACKED):
            return Bound(_product_optimum(clients, frames, _QUICK_WORK), "optimum")
    return episode_bound(network, frames)


def optimal_plan(network: Network) -> "Thresholds | PolicyTable":
    """The policy with the least long-run cost."""
    clients = clients_of(network, AGES_ONLY, "Optimal", "use Whittle or MaxWeight")
    remedy = "use Whittle, and theory.lagrangian_bound to judge it"
    with within_limits("Optimal", remedy), waiting("Finding the optimal policy"):
        return Thresholds(clients) if _uncontended(clients) else PolicyTable(clients)


def _uncontended(clients: ClientArrays) -> bool:
    """Whether each client has a channel to itself, so that the decoupled model is exact."""
    return clients.count <= clients.network.channels


class Thresholds:
    """The optimal policy of an uncontended network: Proposition 14 for each client."""

    def __init__(self, clients: ClientArrays) -> None:
        needed = int(forms.ages_needed(clients).max())
        if needed * clients.count > MAX_TABLE and not clients.network.cost.linear:
            raise TooLargeError(f"this cost needs a table of {needed:,} ages for each client")
        self.cost, _, self._thresholds = forms.decouple(clients, needed)

    def covers(self, ages: Floats) -> NDArray[np.bool_]:
        return np.ones(len(ages), bool)

    def wanted(self, ages: Floats, slots_left: Ints) -> NDArray[np.bool_]:
        return ages >= self._thresholds


def _product_optimum(clients: ClientArrays, frames: int, limit: float) -> float:
    """The least expected J of a short episode, on the product of the clients' belief states.

    Each client has its own states and matrices for each step, so nothing is truncated.
    """
    _check_size(clients, frames, limit)
    from aoi_gym._mdp.joint import action_values  # It loads SciPy.

    rules = [ClientRule(clients.network, i) for i in range(clients.count)]
    # Nothing that is sent in the last frame changes an age that counts.
    steps = (frames - 1) * clients.network.steps_per_frame
    *layers, last = zip(*(_unroll(clients, rule, steps) for rule in rules), strict=True)
    values = functools.reduce(np.add.outer, [costs[:, 0] for _, costs in last])
    # To idle, or to choose one client.
    actions = np.eye(clients.count + 1, clients.count, dtype=np.int64)[::-1]
    for layer in reversed(layers):
        matrices, costs = zip(*layer, strict=True)
        choices = action_values(matrices, costs, actions, values)
        values = functools.reduce(np.minimum, (totals for _, totals in choices))
    for rule in rules:
        first = np.array([probability for probability, _ in rule.start()])
        values = first @ values.reshape(len(first), -1)
    return values.item() / (frames * clients.count)


def _unroll(clients: ClientArrays, rule: ClientRule, steps: int) -> Iterator[tuple[Any, Floats]]:
    """A client's matrices and costs at the steps 0..`steps`, if passed over and if chosen."""
    states = [state for _, state in rule.start()]
    for step in range(steps + 1):
        following: dict[BeliefState, int] = {}
        matrices = [
            transitions([rule.moves(state, chosen) for state in states], following)
            for chosen in ((False, True) if step < steps else ())
        ]
        for matrix in matrices:
            matrix.resize(len(states), len(following))
        ageing = clients.age_costs([[state.age] for state in states])[:, [rule.index]]
        fees = np.outer([state.pending for state in states], [0, clients.prices[rule.index]])
        yield matrices, ageing * (states[0].slot == 0) + fees
        states = list(following)


def _check_size(clients: ClientArrays, frames: int, limit: float) -> None:
    network, count = clients.network, clients.count
    work = 0.0
    for frame in range(1, frames + 1):
        own = _states_per_client(clients, frame)
        states = math.exp(min(count * math.log(own), 600))
        if states > _MAX_STATES or count > 20:
            raise TooLargeError(
                f"it would need more than {_MAX_STATES:.0e} states by frame {frame}"
            )
        if frame < frames or frames == 1:
            applied = states * count * (count + 3) + (own + 20) * count * _LISTING_WORK
            work += network.steps_per_frame * applied
        if work > limit:
            raise TooLargeError(f"it would take too long beyond frame {frame}")


def _states_per_client(clients: ClientArrays, frame: int) -> float:
    """About how many states one client can be in during a frame, counted from 1."""
    network = clients.network
    states = float(frame)
    if network.buffer == "fifo":
        states = 2.0 ** (frame + 1)
    elif network.arrivals is not None:
        states *= 2 if network.buffer == "none" else (frame + 3) / 2
    if network.knowledge == "state":
        states *= 2
    elif network.correlation is not None:
        states *= (frame + 1) / 2 * network.slots_per_frame
    return states * min(network.steps_per_frame, 2)


def expected_cost(network: BroadcastNetwork, decide: Decide, frames: int | None) -> float:
    """J of a stationary deterministic policy."""
    from aoi_gym._broadcast.joint import StarvedError, policy_cost  # It loads SciPy.

    clients = clients_of(network, TRACKED, "expected_cost", _ESTIMATE)
    if frames is None and network.buffer == "fifo":
        raise ValueError(
            "the long-run expected_cost does not cover a network with buffer='fifo'; "
            f"give a small number of frames, or {_ESTIMATE}"
        )
    try:
        with within_limits("expected_cost", _ESTIMATE):
            return policy_cost(clients, decide, frames)
    except StarvedError as starved:
        fact = (
            f"the policy starves client {network.names[starved.client]!r}: it can reach the ages "
            f"{starved.ages}, and from there never sends to that client again"
        )
    if frames is not None or network.cost.power is None:
        raise ValueError(f"{fact}, so its ages never settle; give fewer frames, or {_ESTIMATE}")
    warnings.warn(f"{fact}, so its long-run cost is infinite", stacklevel=2)
    return math.inf


def expected_randomized_cost(network: Network, shares: Floats, frames: int | None) -> float:
    """J of Randomized with these shares."""
    user = "expected_cost of Randomized"
    clients = clients_of(network, (*AGES_ONLY, "arrivals", "buffer"), user, _ESTIMATE)
    if network.buffer == "fifo":
        raise ValueError(f"{user} does not cover a network with buffer='fifo'; {_ESTIMATE}")
    with within_limits("expected_cost", _ESTIMATE):
        return forms.randomized_cost(clients, shares, frames)
