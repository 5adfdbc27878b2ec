"""One client on a Gilbert–Elliott channel as a finite MDP over belief states.

Each simplification favours the station, so that a bound on this MDP holds for the real client:
ages stop at a cap, a packet is always waiting, and the channel's state of `delay` slots ago is
revealed.
"""

from typing import Any

import numpy as np
from scipy import sparse

from aoi_gym._broadcast.solvers.clients import ClientArrays
from aoi_gym._mdp.sparse import reachable
from aoi_gym.models._table import Table


def belief_table(clients: ClientArrays, i: int, cap: int, delay: int) -> Table:
    """Client i, with one step for each slot. A step's mean cost is the client's mean a frame.

    A state is (slot, age, belief), where the age 0 means that this frame's packet has arrived.
    """
    network, slots = clients.network, clients.network.slots_per_frame
    rho = network.correlation[i] if network.correlation else 0.0
    start, beliefs, unobserved, failed, arrived = _beliefs(clients.success[i], rho, delay)

    ages, every = np.arange(cap + 1), np.arange(slots)
    within = _jumps((every + 1) % slots, every < slots - 1)
    ending = _jumps(0 * every, every == slots - 1)
    clock = sparse.kron(within, _jumps(ages)) + sparse.kron(
        ending, _jumps(np.minimum(ages + 1, cap))
    )
    delivery = sparse.kron(_jumps(every), _jumps(0 * ages)) @ clock
    wait = sparse.kron(clock, unobserved, "csr")
    send = sparse.kron(clock, failed, "csr") + sparse.kron(delivery, arrived, "csr")

    shape = (slots, cap + 1, len(beliefs))
    first = np.zeros(shape)
    first[0, min(clients.initial_ages[i], cap)] = start
    costs = np.zeros((*shape, 2))
    costs[0, 1:] = slots * clients.cost_table(cap)[:, i, None, None]
    costs[..., 1] += slots * clients.prices[i]
    # A queue's further packets can be sent after a delivery, and tell of the channel.
    allowed = np.broadcast_to((ages > 0)[:, None] | (network.buffer == "fifo"), shape)

    kept = np.sort(reachable(wait + send, first.ravel()))
    return Table.from_arrays(
        [matrix[kept][:, kept] for matrix in (wait, send)],
        costs.reshape(-1, 2)[kept],
        first.ravel()[kept],
        allowed=allowed.reshape(-1, 1)[kept],
    )


def _beliefs(p: float, rho: float, delay: int) -> tuple[Any, ...]:
    """The first law and the values of the belief, and its moves by what a slot shows.

    Belief number 2 k + x means that the channel was last seen in state x, k + 1 slots ago; with no
    `delay`, it is seen in this slot.
    """
    lags = np.arange(1, delay + 1) if delay else np.zeros(1)
    beliefs = np.clip(p + np.outer(rho**lags, np.array([0, 1]) - p).ravel(), 0, 1)
    on = np.clip(p + rho * (np.array([0, 1]) - p), 0, 1)
    channel, size = np.stack([1 - on, on], axis=1), len(beliefs)
    unobserved = np.eye(size, k=2)
    unobserved[-2:, -2:] = channel
    seen = np.eye(2, size) if delay else channel
    start = np.append(np.zeros(size - 2), [1 - p, p])
    moves = unobserved, np.outer(1 - beliefs, seen[0]), np.outer(beliefs, seen[1])
    return start, beliefs, *map(sparse.csr_array, moves)


def _jumps(targets: Any, where: Any = True) -> Any:
    """The matrix that takes each state to its target, in the rows `where`."""
    rows = np.flatnonzero(np.broadcast_to(where, len(targets)))
    return sparse.csr_array((np.ones(len(rows)), (rows, targets[rows])), (len(targets),) * 2)
