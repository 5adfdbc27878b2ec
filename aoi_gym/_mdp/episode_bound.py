"""The lower bound for an episode of clients that are given as tables."""

from typing import Any

import numpy as np

from aoi_gym._compiled import bare_kernel
from aoi_gym._mdp.iteration import backward_induction
from aoi_gym._mdp.prices import affordable_rounds, best_prices
from aoi_gym._mdp.relax import Relaxation
from aoi_gym._mdp.sparse import CALL, MDP, Sweeps, client_mdp, row_mean
from aoi_gym._mdp.system import System, couple, limit_levels
from aoi_gym._problem import Floats, Ints

_MAX_KEPT = 20_000_000  # Prices of all frames, and choices of one client in all frames.
_LEAST_BACKUPS, _STEADY_WORK = 600, 1e9  # For one client, and for all, at steady prices.


def episode_bound(system: System, relaxation: Relaxation, frames: int, work: float = 2e9) -> float:
    """A bound on J over `frames` slots, for policies that meet any limits in expectation."""
    dual = _Dual(system, relaxation, frames)
    best = dual.at_steady_prices()
    rounds = affordable_rounds(work / dual.work)
    if rounds and dual.kept <= _MAX_KEPT:
        steady = np.tile(dual.steady, (1, frames))
        lowest = np.tile(np.where(dual.exact, -np.inf, 0), frames)
        searched, _ = best_prices(dual, steady, rounds, 0.1 * dual.unit, lowest)
        best = max(best, searched.item())
    allowance = float(relaxation.multipliers @ limit_levels(system))
    return (best / frames - allowance) / len(system.tables)


class _Dual:
    """The total cost when each client pays for channels, less what the channels are worth."""

    def __init__(self, system: System, relaxation: Relaxation, frames: int) -> None:
        self.groups, rows, shared, _ = couple(system)
        self.matrix, self.levels = rows.matrix[:shared], rows.levels[:shared]
        self.exact, self.steady = rows.exact[:shared], relaxation.prices[:shared]
        self.frames, self.clients = frames, []
        for group in self.groups:
            mdp, cells, _ = client_mdp(group.table)
            costs = relaxation.priced_costs[group.members[0]].ravel()[cells]
            self.clients.append((mdp._replace(costs=costs), cells % len(group.table.actions)))
        sweep = sum(len(mdp.targets) + 4 * len(mdp.costs) for mdp, _ in self.clients)
        self.work = 1.0 * frames * (sweep + 200 * shared) + 2 * CALL * (len(self.groups) + 5)
        self.kept = frames * max(20 * shared, *(mdp.size for mdp, _ in self.clients))
        self.unit = max(abs(self.steady).max(), 1e-2 * abs(relaxation.value)) or 1.0

    def at_steady_prices(self) -> float:
        charges = self.matrix.T @ self.steady
        total = -self.frames * float(self.steady @ self.levels)
        for group, (mdp, actions) in zip(self.groups, self.clients, strict=True):
            priced = mdp._replace(costs=mdp.costs + np.append(0, charges[group.columns])[actions])
            most = int(max(_LEAST_BACKUPS, _STEADY_WORK / len(self.groups) / len(mdp.targets)))
            total += len(group.members) * _least_total(priced, self.frames, most)
        return total

    def __call__(self, point: Floats) -> tuple[Floats, Floats]:
        """The value and its supergradient, at `prices[frame, row]` laid out in one row."""
        prices = point.reshape(self.frames, -1)
        charges = prices @ self.matrix
        used, total = np.zeros(charges.shape), -(prices @ self.levels).sum()
        for group, (mdp, actions) in zip(self.groups, self.clients, strict=True):
            acts = slice(group.columns.start, group.columns.start + len(group.table.actions) - 1)
            own = np.zeros((self.frames, len(group.table.actions)))
            own[:, 1:], taken = charges[:, acts], np.zeros_like(own)
            choices = np.empty((self.frames, mdp.size), np.int32)
            value = _respond(mdp, actions, own, choices, np.zeros((2, mdp.size)), taken)
            total += len(group.members) * value
            used[:, acts] = len(group.members) * taken[:, 1:]
        return np.array([total]), (used @ self.matrix.T - self.levels).reshape(point.shape)


def _least_total(mdp: MDP, frames: int, most: int) -> float:
    """The least total cost of an episode, or a bound on it if that takes over `most` backups."""
    model, start = Sweeps(mdp), mdp.start
    values = backward_induction(
        lambda v: model.backup(v)[0], 0 * start, frames, most, 0, start, most, from_below=True
    )
    return float(start @ values)


@bare_kernel
def _respond(
    mdp: MDP, actions: Ints, charges: Floats, choices: Any, work: Floats, taken: Floats
) -> float:
    """A client's least total cost at `charges[frame, action]`, and how often it takes each."""
    size, now, other = len(mdp.start), work[0], work[1]
    for frame in range(len(charges) - 1, -1, -1):
        for state in range(size):
            best = np.inf
            for row in range(mdp.first[state], mdp.first[state + 1]):
                value = mdp.costs[row] + charges[frame, actions[row]] + row_mean(mdp, row, now)
                if value < best:
                    best, choices[frame, state] = value, row
            other[state] = best
        now, other = other, now
    total = 0.0
    for state in range(size):
        total += mdp.start[state] * now[state]
        now[state] = mdp.start[state]
    for frame in range(len(charges)):
        other[:] = 0.0
        for state in range(size):
            if now[state] > 1e-15:
                row = choices[frame, state]
                taken[frame, actions[row]] += now[state]
                for k in range(mdp.offsets[row], mdp.offsets[row + 1]):
                    other[mdp.targets[k]] += mdp.probabilities[k] * now[state]
        now, other = other, now
    return total
