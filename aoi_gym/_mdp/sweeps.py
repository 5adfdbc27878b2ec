"""The compiled passes over a sparse MDP, and the interface that value iteration needs."""

from typing import Any, Protocol

import numpy as np

from aoi_gym._compiled import bare_kernel, inlined
from aoi_gym._mdp.sparse import MDP
from aoi_gym._problem import Floats, Ints

# The share of each step that is taken. Staying put otherwise removes every period.
STEP = 0.8
_SWEEPS = 12  # Of a fixed policy between backups, as in modified policy iteration. It is even.
CALL = 20_000  # What a call from Python costs, in operations.


class Model(Protocol):
    """An MDP as its Bellman operator. A policy is each state's choice, counted from 0."""

    start: Floats
    work: float  # The operations of one `backup`.
    unit: float  # The size of the smallest cost that is not 0.

    def backup(self, values: Floats, costs: bool = True) -> tuple[Floats, Any]:
        """min_a [c + P values], and the policy that attains it."""

    def expect(self, policy: Any, values: Floats) -> Floats:
        """P values, under a policy."""

    def push(self, policy: Any, mass: Floats) -> Floats:
        """The distribution one step later, under a policy."""

    def settle(self, policy: Any, values: Floats, change: Floats) -> Floats:
        """Values nearer to a policy's own, from their backup's change. Both may be reused."""


class Sweeps:
    """The `Model` of a sparse MDP. A policy is a `Model`'s, so 0 serves for a Markov chain."""

    def __init__(self, mdp: MDP) -> None:
        self.mdp, self.start = mdp, mdp.start
        self.work = float(len(mdp.targets) + 2 * len(mdp.costs) + CALL)
        self.unit = smallest(mdp.costs[:10_000])
        self._choice = np.uint8 if np.diff(mdp.first).max() <= 256 else np.int64
        # Room for one policy's chain, which is faster to sweep when it lies in one piece.
        self._chain = mdp._replace(
            offsets=np.zeros(mdp.size + 1, np.int64),
            targets=np.empty_like(mdp.targets),
            probabilities=np.empty_like(mdp.probabilities),
            costs=np.empty(mdp.size),
        )

    def rows(self, policy: Any) -> Ints:
        return self.mdp.first[:-1] + policy

    def backup(self, values: Floats, costs: bool = True) -> tuple[Floats, Any]:
        new, policy = np.empty_like(values), np.empty(len(values), self._choice)
        _backup(self.mdp, float(costs), values, new, policy)
        return new, policy

    def expect(self, policy: Any, values: Floats) -> Floats:
        return self.mdp.chain(self.rows(policy)).matrix() @ values

    def push(self, policy: Any, mass: Floats) -> Floats:
        new = np.zeros_like(mass)
        _push(self.mdp, self.rows(policy), mass, new)
        return new

    def settle(self, policy: Any, values: Floats, change: Floats) -> Floats:
        _copy_chain(self.mdp, self.rows(policy), self._chain)
        values += np.multiply(change, STEP, out=change)
        _settle(self._chain, values, change, _SWEEPS)
        return values


def smallest(costs: Floats) -> float:
    """The size of the smallest cost that is not 0, or 1 if there is none."""
    sizes = abs(costs[costs != 0])
    return float(sizes.min()) if len(sizes) else 1.0


@inlined
def row_mean(mdp: MDP, row: int, values: Floats) -> float:
    """The mean of `values` after a row. Unsigned indices spare numba its test for negative ones."""
    mean = 0.0
    for k in range(np.uint64(mdp.offsets[row]), np.uint64(mdp.offsets[row + 1])):
        mean += mdp.probabilities[k] * values[np.uint32(mdp.targets[k])]
    return mean


@bare_kernel
def _backup(mdp: MDP, weight: float, values: Floats, new: Floats, policy: Any) -> None:
    row = k = np.uint64(0)
    for state in range(len(new)):
        best, choice, first = np.inf, row, row
        while row < np.uint64(mdp.first[state + 1]):
            total, end = weight * mdp.costs[row], np.uint64(mdp.offsets[row + np.uint64(1)])
            while k < end:
                total += mdp.probabilities[k] * values[np.uint32(mdp.targets[k])]
                k += np.uint64(1)
            if total < best:
                best, choice = total, row
            row += np.uint64(1)
        new[state], policy[state] = best, choice - first


@bare_kernel
def _copy_chain(mdp: MDP, rows: Ints, chain: MDP) -> None:
    used = np.uint64(0)
    for state, row in enumerate(rows):
        for k in range(np.uint64(mdp.offsets[row]), np.uint64(mdp.offsets[row + 1])):
            chain.targets[used], chain.probabilities[used] = mdp.targets[k], mdp.probabilities[k]
            used += np.uint64(1)
        chain.offsets[state + 1], chain.costs[state] = used, mdp.costs[row]


@bare_kernel
def _settle(chain: MDP, values: Floats, spare: Floats, sweeps: int) -> None:
    """Damped steps of a chain's own value iteration."""
    for _ in range(sweeps):
        k = np.uint64(0)
        for state in range(len(values)):
            total, end = chain.costs[state], np.uint64(chain.offsets[state + 1])
            while k < end:
                total += chain.probabilities[k] * values[np.uint32(chain.targets[k])]
                k += np.uint64(1)
            spare[state] = values[state] + STEP * (total - values[state])
        values, spare = spare, values


@bare_kernel
def _push(mdp: MDP, rows: Ints, mass: Floats, new: Floats) -> None:
    for state, row in enumerate(rows):
        if mass[state] > 1e-250:
            for k in range(mdp.offsets[row], mdp.offsets[row + 1]):
                new[mdp.targets[k]] += mdp.probabilities[k] * mass[state]


@bare_kernel
def circulate(mdp: MDP, rows: Ints, inflow: Floats, visits: Floats, least: float) -> None:
    """One Gauss-Seidel pass of a chain's balance equations.

    Mass that moves to a later state moves on within the pass. `visits` counts what passed.
    Mass up to `least` is left where it is.
    """
    for state, row in enumerate(rows):
        mass = inflow[state]
        visits[state] = mass
        if mass > least:
            inflow[state] = 0.0
            for k in range(mdp.offsets[row], mdp.offsets[row + 1]):
                inflow[mdp.targets[k]] += mdp.probabilities[k] * mass
