"""From what the station sees to a baseline's actions, for `predict` and the rollouts alike."""

import numpy as np
from numpy.typing import NDArray

from aoi_gym import _rng as rng
from aoi_gym._broadcast.sim import indices, shares
from aoi_gym._broadcast.sim import state as s
from aoi_gym._broadcast.sim.costs import CostTable
from aoi_gym._broadcast.sim.queues import choose_queues
from aoi_gym._broadcast.sim.state import Block, ClientRecords, RunRecords
from aoi_gym._broadcast.sim.vectors import choose
from aoi_gym._compiled import bare_kernel, inlined, subroutine
from aoi_gym._own_index import call_index


@bare_kernel
def decide(
    state: RunRecords,
    observations: NDArray[np.float32],
    ranks: NDArray[np.float64],
    seeds: NDArray[np.uint64],
    count: int,
    actions: NDArray[np.int64],
) -> bool:
    """Fill `actions` for observations that share their T. False if a custom index failed.

    `ranks[row, client]`, unless empty, are the indices. Randomized makes its decision number
    `count` under each row's seed.
    """
    block, clients = state.blocks[0], state.clients[0]
    for first in range(0, len(actions), len(block.action)):
        block.runs = min(len(block.action), len(actions) - first)
        for r in range(block.runs):
            at = 0
            for client in clients:
                for column in range(block.width):
                    client.seen[block.columns[column], r] = observations[first + r, at]
                    at += 1
            block.slot[r], block.seed[r] = observations[first + r, at], seeds[first + r]
        prepare(block, clients, state.table)
        if block.policy >= indices.RANDOMIZED:
            shares.draw(block, clients, count)
        else:
            for r in range(block.runs if len(ranks) else 0):
                for c in range(len(clients)):
                    clients[c].index[r] = ranks[first + r, c]
            if not len(ranks) and not rank(block, clients, state.table):
                return False
            drop_served(clients)
            choose(block, clients)
        for r in range(block.runs):
            actions[first + r] = block.action[r]
    return True


@subroutine
def prepare(block: Block, clients: ClientRecords, table: CostTable) -> None:
    """Work out what depends only on the seed, p and α."""
    policy = block.policy
    for r in range(block.runs):
        block.policy_key[r] = rng.stream_key(block.seed[r], rng.POLICY, np.int64(0))
        if block.options & s.FIFO and block.options & s.PRICED and block.options & s.BOUNDED:
            choose_queues(block, clients, table, r)
        if policy == indices.RANDOMIZED or (policy == indices.MAX_WEIGHT and block.options):
            shares.prepare_shares(block, clients, r)
    for client in clients:
        for r in range(block.runs):
            if policy > indices.RANDOMIZED:
                client.share[r] = client.given_share
            elif policy == indices.MAX_WEIGHT or policy == indices.WHITTLE:
                indices.prepare_terms(block, client, r)


@inlined
def rank(block: Block, clients: ClientRecords, table: CostTable) -> bool:
    """Fill `index`. False if a custom function failed or gave NaN."""
    if block.policy == indices.CUSTOM:
        place = np.int64(clients.ctypes.data)
        return call_index(block.function, (place, len(clients), block.runs, block.steps)) > 0
    indices.fill_indices(block, clients, table)
    return True


@subroutine
def drop_served(clients: ClientRecords) -> None:
    """Put the clients that are not pending out of the running."""
    for client in clients:
        for r in range(len(client.index)):
            client.index[r] = client.index[r] if client.seen[s.PENDING, r] > 0 else -np.inf
