"""The finite-horizon optimum of a tiny network whose state is more than its ages.

Each client has its own states and matrices for each step, so nothing is truncated.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from aoi_gym._broadcast.solvers.client_states import BeliefState, ClientRule, pending
from aoi_gym._broadcast.solvers.clients import ClientArrays
from aoi_gym._checks import TooLargeError
from aoi_gym._problem import Floats

MAX_STATES = 20_000_000  # In one step.
MAX_WORK = 1e10  # States times matrices applied: about a minute.
_LISTING_WORK = 4000  # What it takes to list one client's state in Python, in the same unit.


def product_optimum(clients: ClientArrays, frames: int, limit: float = MAX_WORK) -> float:
    """The least expected J of an episode. Refused at once if it needs more work than `limit`."""
    from aoi_gym._mdp.joint import action_values  # It loads SciPy.

    _check_size(clients, frames, limit)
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
    from scipy.sparse import csr_array

    states = [state for _, state in rule.start()]
    for step in range(steps + 1):
        following: dict[BeliefState, int] = {}
        entries = [
            [
                (probability, row, following.setdefault(after, len(following)))
                for row, state in enumerate(states)
                for probability, after in rule.moves(state, chosen)
            ]
            for chosen in ((False, True) if step < steps else ())
        ]
        matrices = [
            csr_array((probabilities, (rows, columns)), shape=(len(states), len(following)))
            for probabilities, rows, columns in (zip(*e, strict=True) for e in entries)
        ]
        ageing = clients.age_costs([[state.age] for state in states])[:, [rule.index]]
        fees = np.outer([pending(state) for state in states], [0, clients.prices[rule.index]])
        yield matrices, ageing * (states[0].slot == 0) + fees
        states = list(following)


def _check_size(clients: ClientArrays, frames: int, limit: float) -> None:
    network, count = clients.network, clients.count
    work = 0.0
    for frame in range(1, frames + 1):
        own = _states_per_client(clients, frame)
        states = math.exp(min(count * math.log(own), 600))
        if states > MAX_STATES or count > 20:
            raise TooLargeError(f"it would need more than {MAX_STATES:.0e} states by frame {frame}")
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
