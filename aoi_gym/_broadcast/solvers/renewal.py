"""A head start for value iteration where one client waits hundreds of frames between deliveries.

Plain iteration learns of one more frame in each step. But until that client's next delivery its
age only rises, so a sweep from its oldest age down to 1 covers the whole wait at once. The result
is only a starting point: value iteration still checks it.
"""

import numpy as np

from aoi_gym._broadcast.solvers.grid import Grid
from aoi_gym._mdp.iteration import FINE_TOLERANCE
from aoi_gym._problem import Floats

LONG_WAIT = 120  # The cap from which sweeping pays.
_ROUNDS = 30


def head_start(grid: Grid, values: Floats, cost: float) -> Floats:
    """Relative values near the optimal ones, from guesses at them and at the cost per frame."""
    axis = int(grid.caps.argmax())
    costs, values = (np.moveaxis(array, axis, 0).copy() for array in (grid.costs(), values))
    for done in range(_ROUNDS):
        # Newton's method: at the true cost per frame, a sweep leaves the first state unchanged.
        nudge = 1e-7 * cost
        swept = _sweep(grid, axis, values, costs, cost)
        waits = (swept - _sweep(grid, axis, values, costs, cost + nudge)) / nudge
        if not waits.flat[0] > 0:
            break
        correction = (swept.flat[0] - values.flat[0]) / waits.flat[0]
        swept -= correction * waits
        change = np.ptp(swept[[0, -1]] - values[[0, -1]])
        swept -= swept.flat[0]
        if change <= FINE_TOLERANCE * cost:
            values = swept
            break
        # Slow progress means that the other clients' ages go round a cycle, which damping ends.
        values, cost = swept if done < 8 else (swept + values) / 2, cost + correction
    return np.ascontiguousarray(np.moveaxis(values, 0, axis))


def _sweep(grid: Grid, axis: int, values: Floats, costs: Floats, cost: float) -> Floats:
    """The values less `cost` per frame, until the next delivery to the client of the first axis."""
    swept, pair = np.empty_like(values), np.stack([values[0], values[-1]], axis=axis)
    later = np.moveaxis(pair, axis, 0)[1:]
    # The oldest age leads to itself, so it is visited many times.
    for age in [len(values) - 1] * (len(values) // 2) + list(reversed(range(len(values)))):
        swept[age] = later[0] = grid.to_go(pair, axis).squeeze(axis) + (costs[age] - cost)
    return swept
