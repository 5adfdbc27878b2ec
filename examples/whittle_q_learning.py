"""Q-learning of Whittle indices, after Avrachenkov and Borkar (arXiv:2004.14427).

    aoi-gym bench --agent examples/whittle_q_learning.py:make --reads-model

The Whittle index of a client's state k is the charge for a transmission at which acting and
waiting are equally good in k. So for every k, the client solves a problem of its own, in which
each transmission costs index[k]. Two updates run side by side:

- quickly, relative Q-learning of all those problems, from the transitions that the client meets;
- slowly, index[k] rises if acting in k looks better than waiting, and else falls.

The method needs each client's own cost, but the environment's reward has only their mean. So this
reads the costs and the lists of states from the clients' tables, and says so with --reads-model.
It never reads a transition probability. The step sizes are our own, and so is the rule for a client
with several ways to act: it takes the one whose Q-value is least.
"""

from typing import Any

import gymnasium as gym
import numpy as np
from numba import njit
from numpy.typing import NDArray

from aoi_gym import MarkovNetwork, unpack

COPIES = 16  # Environments that are stepped together.
EXPLORATION = 0.2  # The share of slots with a random schedule.
INDEX_STEP = 0.1  # The index's step size, as a fraction of the Q-values'.


@njit
def learn(
    q: NDArray, index: NDArray, visits: NDArray, costs: NDArray, allowed: NDArray, seen: NDArray
) -> None:
    """Update one client's `q[state, action, k]` and `index[k]` from (state, action, next) rows."""
    for state, action, following in seen:
        visits[state, action] += 1
        step = visits[state, action] ** -0.6
        for k in range(len(index)):
            ahead = q[following, 0, k]
            for other in range(1, q.shape[1]):
                if allowed[following, other]:
                    ahead = min(ahead, q[following, other, k])
            # One fixed entry stands for the average cost, which keeps the values bounded.
            target = costs[state, action] + index[k] * (action > 0) + ahead - q[0, 0, k]
            q[state, action, k] += step * (target - q[state, action, k])
        tried = allowed[state, 1:] & (visits[state, 1:] > 0)
        if visits[state, 0] and tried.any():
            saving = q[state, 0, state] - q[state, 1:, state][tried].min()
            index[state] += INDEX_STEP * visits[state].sum() ** -0.6 * saving


class Arm:
    """What is learned about one client."""

    def __init__(self, table: Any) -> None:
        self.table, (states, actions) = table, table.costs.shape
        self.q, self.index = np.zeros((states, actions, states)), np.zeros(states)
        self.visits = np.zeros((states, actions))
        values = table.values.astype(int)
        self.numbers = np.zeros(values.max(axis=0) + 1, int)  # A state's number, by its fields.
        self.numbers[tuple(values.T)] = range(states)

    def states(self, seen: Any, client: int) -> NDArray:
        fields = [getattr(seen, name)[:, client].astype(int) for name in self.table.fields]
        return self.numbers[tuple(fields)]

    def bids(self, states: NDArray) -> NDArray:
        """`[copy, action]` but for waiting: the index, and a trace more for the best way to act."""
        values = self.q[states, 1:, states]
        # A state that is still unknown comes first, or a client that reached it might starve.
        index = np.where(self.visits[states, 0] > 0, self.index[states], 1e9)
        return index[:, None] - 1e-4 * np.tanh(values - values.mean(axis=1, keepdims=True))


class WhittleQ:
    """The policy: of the legal transmissions, the one with the highest index."""

    def __init__(self, network: MarkovNetwork) -> None:
        self.network, self.arms = network, [Arm(model.tabulate()) for model in network.models]

    def states(self, observations: NDArray) -> list[NDArray]:
        seen = unpack(observations, self.network)
        return [arm.states(seen, client) for client, arm in enumerate(self.arms)]

    def bids(self, states: list[NDArray]) -> NDArray:
        """`[copy, action]`. Idling comes last, and is chosen only if nothing else is legal."""
        bids = [arm.bids(own) for arm, own in zip(self.arms, states, strict=True)]
        return np.hstack([*bids, np.full((len(states[0]), 1), -1e30)])

    def predict(self, observations: NDArray, action_masks: NDArray, **_: Any) -> tuple:
        bids = self.bids(self.states(observations))
        return np.where(action_masks, bids, -np.inf).argmax(axis=1), None


def make(network: MarkovNetwork, seed: int, steps: int) -> WhittleQ:
    if not isinstance(network, MarkovNetwork):
        raise ValueError("this method is for Markov clients")
    if network.at_least or network.at_most or network.total_at_most:
        raise ValueError("this method knows no long-run constraints")
    policy, rng = WhittleQ(network), np.random.default_rng(seed)
    slots = steps // (COPIES * network.steps_per_frame)
    envs = gym.make_vec("aoi_gym:AoI/Network-v0", COPIES, network=network, frames=slots + 1)
    observations, info = envs.reset(seed=int(rng.integers(2**32)))
    # The client and its own action behind each of the environment's actions.
    meanings = [(i, a) for i, arm in enumerate(policy.arms) for a in range(1, arm.q.shape[1])]
    clients, own_actions = np.array([*meanings, (network.clients, 0)]).T
    states = policy.states(observations)
    for _ in range(slots):
        bids, exploring = policy.bids(states), rng.random(COPIES) < EXPLORATION
        bids[exploring] = rng.random((exploring.sum(), bids.shape[1]))
        taken = np.zeros((network.clients + 1, COPIES), int)
        for _ in range(network.steps_per_frame):
            actions = np.where(info["action_mask"], bids, -np.inf).argmax(axis=1)
            taken[clients[actions], range(COPIES)] = own_actions[actions]
            observations, _, _, _, info = envs.step(actions)
        before, states = states, policy.states(observations)
        for arm, *transitions in zip(policy.arms, before, taken, states, strict=False):
            seen = np.column_stack(transitions)
            learn(arm.q, arm.index, arm.visits, arm.table.costs, arm.table.allowed, seen)
    return policy
