"""Randomized's shares: the least Σ f_i(q_i) over the probabilities q of drawing each item.

f_i is a client's long-run cost under fixed shares. It is sampled at a few points, and a linear
program takes the best mean of each client's points. The points then close in around that mean.
Under conflicts, or several kinds of channel, q must be a mixture of feasible sets.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._markov.blind import Objective
from aoi_gym._markov.rules import best_set_function
from aoi_gym._markov.share_program import ShareProgram
from aoi_gym._markov.tables import Tables
from aoi_gym._problem import Floats
from aoi_gym.models._table import Table

_FEW = 60  # Items, up to which the shares are found to about four digits.


class Shares(NamedTuple):
    shares: Floats  # Of each item.
    sets: list[NDArray[Any]]  # Empty if any items may go together.
    probabilities: Floats  # Of each set. They give each item at least its share.


def best_shares(tables: Tables, outcomes: Objective) -> Shares:
    network, sharing = tables.network, tables.sharing
    fair = min(1.0, network.steps_per_frame / network.clients)
    grid = np.append(0, np.unique(np.minimum(fair * 2.0 ** np.arange(-5, 6), 1)))
    grid = np.union1d(grid, 1.0)
    axes, mixes, first_points = {}, {}, {}
    for table in tables.distinct:
        usable = np.flatnonzero(tables.legal_in(table).any(axis=0)) - 1
        axes[table] = np.eye(len(table.actions) - 1)[usable]
        mixes[table] = mix = _useful_mix(outcomes, table, axes[table], fair)
        rays = np.vstack([axes[table], mix]) if mix.any() else axes[table]
        first_points[table] = np.vstack([np.zeros(len(mix)), *(x * rays for x in grid[1:])])
    few, best_set = network.idle_action <= _FEW, best_set_function(sharing)
    sets: list[NDArray[Any]] = []
    if network.conflicts or len(sharing.capacities) > 1:
        mixture = _frank_wolfe(tables, outcomes, grid, mixes, best_set, 200 if few else 2_000)
        if not few and not network._debts:
            return mixture
        sets = [mixture.sets[k] for k in np.argsort(-mixture.probabilities)[:300]]
    program = ShareProgram(tables, outcomes, sets, best_set, 40 if few else 2)
    centres = program.solve([first_points[table] for table in tables.of])
    rounds, shrinking = (20, 0.65) if few else (4, 0.45)
    for radius in 0.5 * shrinking ** np.arange(rounds):
        keys = [(table, own.tobytes()) for table, own in zip(tables.of, centres, strict=True)]
        points = {
            key: _around(centre, axes[key[0]], radius * max(centre.sum(), fair / 16))
            for key, centre in dict(zip(keys, centres, strict=True)).items()
        }
        centres = program.solve([points[key] for key in keys], local=True)
    return Shares(np.concatenate(centres), *program.mixture())


def _useful_mix(outcomes: Objective, table: Table, axes: Floats, share: float) -> Floats:
    """Proportions of a client's actions that save clearly more than any one of them; else zeros.

    Where a delivery takes two different actions, such as to wake and to poll, neither helps alone,
    and a search that starts from single actions would never act.
    """
    none = np.zeros(axes.shape[1])
    if len(axes) < 2:
        return none
    even = axes.mean(axis=0)
    candidates = np.vstack([even, (axes + even) / 2])
    idle = outcomes(table, none)[0]
    alone, mixed = (
        np.array([idle - outcomes(table, share * ray)[0] for ray in rays])
        for rays in (axes, candidates)
    )
    clear = mixed.max() > 1.05 * max(alone.max(), 0) + 1e-9 * abs(idle)
    return candidates[mixed.argmax()] if clear else none


def _around(centre: Floats, axes: Floats, step: float) -> Floats:
    """`centre`, and a step from it along each axis and between any two, as far as is possible."""
    moves = [*axes, *-axes, *(one - other for one, other in itertools.permutations(axes, 2))]
    points = [centre]
    for move in moves:
        room = min(centre[move < 0].min(initial=1), 1 - centre.sum() if move.sum() > 0 else 1)
        if room > 1e-12:
            points.append(np.maximum(centre + min(step, room) * move, 0))
    return np.array(points)


def _frank_wolfe(
    tables: Tables,
    outcomes: Objective,
    grid: Floats,
    mixes: dict[Table, Floats],
    best_set: Any,
    iterations: int,
) -> Shares:
    """Mix in, again and again, the feasible set along which the cost falls fastest.

    The slopes are those between the points of `grid`. Times the share squared they hardly vary,
    since a cost is about a + b / share, and so that product is what is interpolated. A client
    with a mix moves along that, and each of its actions is judged by its part of the mix.
    """
    network, owners = tables.network, tables.sharing.items["candidate"]
    middles, slopes = np.sqrt(grid[1:-1] * grid[2:]), {}
    for table, mix in mixes.items():
        axes = np.outer(mix > 0, mix) if mix.any() else np.eye(len(mix))
        costs = np.array([[outcomes(table, share * own)[0] for share in grid[1:]] for own in axes])
        slopes[table] = -np.diff(costs) / np.diff(grid[1:]) * middles**2
    falls, items = np.vstack([slopes[table] for table in tables.of]), np.arange(len(owners))
    shares, weights = np.zeros(len(items)), dict[bytes, int]()
    parts = np.concatenate([mixes[table] for table in tables.of])
    if not network.conflicts:
        iterations = max(iterations, min(50 * network.clients // network.steps_per_frame, 20_000))
    for k in range(1, iterations + 1):
        own = np.divide(shares, parts, out=np.bincount(owners, shares)[owners], where=parts > 0)
        own = np.maximum(own, grid[1] / 8)
        place = np.interp(np.log(own), np.log(middles), np.arange(len(middles)))
        low = np.minimum(place.astype(int), len(middles) - 2)
        fall = falls[items, low] + (place - low) * (falls[items, low + 1] - falls[items, low])
        found = best_set(fall / own**2)
        shares *= (k - 1) / (k + 1)
        shares[found] += 2 / (k + 1)
        weights[found.tobytes()] = weights.get(found.tobytes(), 0) + k
    sets, total = [np.frombuffer(key, np.int64) for key in weights], sum(weights.values())
    return Shares(shares, sets, np.array(list(weights.values())) / total)
