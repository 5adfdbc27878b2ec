"""Random small clients, and dense textbook solutions of their joint MDP to check ours against."""

import functools
import itertools

import numpy as np
from scipy.optimize import linprog

from aoi_gym import MarkovNetwork
from aoi_gym.models import MatrixClient

SHAPES = ("dense", "sparse", "deterministic", "periodic", "multichain")
SHARINGS = (
    {},
    {"channels": 2},
    {"channels": 2, "idle": False},
    {"channels": 2, "conflicts": [(0, 1)]},
    {"channels": {"send1": 1, "send2": 1}},
)
CASES = [(shape, seed) for shape in SHAPES for seed in range(len(SHARINGS))]


def random_client(rng, shape, states=4, actions=2):
    moves = rng.exponential(size=(states, actions, states)) ** 2
    own = np.arange(states)
    if shape in ("sparse", "deterministic"):
        kept = np.eye(states)[rng.integers(states, size=(states, actions))] > 0
        moves *= kept | (rng.random(moves.shape) < 0.25 * (shape == "sparse"))
    elif shape == "periodic":
        moves *= (own[:, None, None] + own) % 2
    elif shape == "multichain":  # State 0 leads, by the action taken, into one of two closed sets.
        moves[1:] *= (own[1:, None, None] % 2 == own % 2) & (own > 0)
    moves /= moves.sum(axis=2, keepdims=True)
    return MatrixClient(moves, rng.normal(size=(states, actions)))


def random_arms(shape, seed):
    rng, sharing = np.random.default_rng([SHAPES.index(shape), seed]), SHARINGS[seed]
    actions = 3 if isinstance(sharing.get("channels"), dict) else 2
    return MarkovNetwork([random_client(rng, shape, n, actions) for n in (3, 4, 4)], **sharing)


def feasible_actions(network):
    for joint in itertools.product(*(range(len(model.actions)) for model in network.models)):
        names = [model.actions[a] for model, a in zip(network.models, joint, strict=True) if a]
        if isinstance(network.channels, dict):
            pairs = [(names.count(name), size) for name, size in network.channels.items()]
        else:
            pairs = [(len(names), network.channels)]
        fits = all(used <= size if network.idle else used == size for used, size in pairs)
        if fits and not any(joint[i] and joint[j] for i, j in network.conflicts):
            yield joint


class Dense:
    """The joint MDP as `moves[action, state, next]`, by Kronecker products."""

    def __init__(self, network):
        tables = self.tables = [model.tabulate() for model in network.models]
        self.actions = np.array(list(feasible_actions(network)))
        self.states = np.array(list(itertools.product(*(range(table.size) for table in tables))))
        self.start = functools.reduce(np.kron, [table.start for table in tables])
        matrices = [[matrix.toarray() for matrix in table.transitions] for table in tables]
        self.moves = np.array([
            functools.reduce(np.kron, [own[a] for own, a in zip(matrices, joint, strict=True)])
            for joint in self.actions
        ])  # fmt: skip
        self.costs = sum(self.of(i, table.costs) for i, table in enumerate(tables)) / len(tables)

    def of(self, client, amounts):
        return amounts[self.states[:, client], self.actions[:, client, None]]

    def episode_optimum(self, frames):
        values = np.zeros(len(self.start))
        for _ in range(frames):
            values = (self.costs + self.moves @ values).min(axis=0)
        return self.start @ values / frames

    def sent(self, client):
        return self.of(client, self.tables[client].usage["transmissions"])

    def optimum(self, limits=()):
        """The multichain linear program of Hordijk and Kallenberg; None if it is infeasible.

        Each limit is some `amounts[action, state]`, and the most that their mean may be.
        """
        balance, total = balance_rows(self.moves)
        rows = [np.append(amounts, 0 * amounts) for amounts, _ in limits]
        equations = np.block([[balance, 0 * balance], [total, balance]])
        sums = np.append(0 * self.start, self.start)
        if self.moves.all():  # The start does not matter, and its rows would only trouble HiGHS.
            equations[-1], sums[-1] = np.append(total.sum(axis=0), 0 * self.costs), 1
            kept = [*range(len(self.start)), -1]
            equations, sums = equations[kept], sums[kept]
        levels = [level for _, level in limits]
        costs = np.append(self.costs, 0 * self.costs)
        result = linprog(costs, rows or None, levels or None, equations, sums)
        assert result.status in (0, 2), result.message
        return result.fun

    def cost(self, weights, frames=None):
        """Of the policy `weights[action, state]`."""
        chain, costs = np.einsum("as,ast->st", weights, self.moves), (weights * self.costs).sum(0)
        if frames:
            powers = (np.linalg.matrix_power(chain, k) for k in range(frames))
            return self.start @ sum(powers) @ costs / frames
        limit = (chain + np.eye(len(chain))) / 2
        for _ in range(50):
            limit = limit @ limit
            limit /= limit.sum(axis=1, keepdims=True)
        return self.start @ limit @ costs


def balance_rows(moves):
    """Over frequencies `[action, state]`: each state's outflow less its inflow, and its outflow."""
    total = np.hstack([np.eye(moves.shape[1])] * len(moves))
    return total - np.hstack([matrix.T for matrix in moves]), total
