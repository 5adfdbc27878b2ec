"""The least expected cost where the ages are the whole state, with a checked truncation.

Holding ages level at a cap can only lower the optimum, and what it hides shrinks geometrically
as the caps rise. So the caps are raised until the answer stands still.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aoi_gym._broadcast.solvers.bounds import long_run_dual
from aoi_gym._broadcast.solvers.clients import ClientArrays
from aoi_gym._broadcast.solvers.grid import Grid, frame_work, grid_size
from aoi_gym._broadcast.solvers.renewal import LONG_WAIT, head_start
from aoi_gym._checks import TooLargeError
from aoi_gym._mdp.caps import Trial, settle
from aoi_gym._mdp.iteration import backward_induction, relative_value_iteration
from aoi_gym._problem import Floats, Ints

MAX_STATES = 20_000_000
MAX_WORK = 4e10  # In the unit of `frame_work`: a minute or two.
_MAX_CLIENTS = 20
_HEADROOM = 3  # How far past its limit a problem may run if the estimate let it start.


class GridOptimum(NamedTuple):
    value: float  # J.
    grid: Grid
    values: Floats  # At a frame's start, for each state of `grid`.


def long_run_optimum(clients: ClientArrays) -> GridOptimum:
    """The least long-run J, and the relative values from which the optimal policy follows."""

    def solve(caps: Ints, most: int, earlier: GridOptimum | None) -> GridOptimum:
        grid = Grid(clients, caps)
        values = grid.costs()
        if earlier is not None:
            growth = [(0, extra) for extra in caps - earlier.grid.caps]
            values = np.pad(earlier.values, growth, mode="reflect", reflect_type="odd")
        if caps.max() >= LONG_WAIT and clients.network.cost.power is not None:
            guess = long_run_dual(clients) if earlier is None else earlier.value
            values = head_start(grid, values, guess)
        value, _, values = relative_value_iteration(
            lambda v: (grid.backup(v), None), values, most, grid.unit
        )
        return GridOptimum(max(value, 0.0), grid, values)

    return _refine(solve, clients, None, MAX_WORK)


def finite_optimum(clients: ClientArrays, frames: int, limit: float = MAX_WORK) -> float:
    """The least expected J of an episode. Refused at once if it needs more work than `limit`."""
    return _refine(functools.partial(_episode, clients, frames), clients, frames, limit).value


def _episode(
    clients: ClientArrays, frames: int, caps: Ints, most: int, earlier: GridOptimum | None
) -> GridOptimum:
    # Initial ages are followed exactly for the opening frames. After them the cost no longer
    # depends on the frame, and the iteration can stop as soon as it settles.
    opening = min(frames, int(caps.max())) if clients.initial_ages.max() > 1 else 0
    grid = Grid(clients, caps)
    values = backward_induction(
        grid.backup, np.zeros(grid.shape), frames - opening, most, grid.unit
    )
    if opening:
        grid = Grid(clients, caps, unserved=True)
        values = np.pad(values, [(0, int(extra)) for extra in grid.extra], mode="edge")
        for frame in reversed(range(opening)):
            values = grid.to_go(values) + grid.costs(frame)
    return GridOptimum(float(values[tuple(caps * grid.extra)]) / frames, grid, values)


def _refine(
    solve: Callable[[Ints, int, GridOptimum | None], GridOptimum],
    clients: ClientArrays,
    frames: int | None,
    limit: float,
) -> GridOptimum:
    """Solve on ever larger grids until two agree, or one is exact."""
    if clients.count > _MAX_CLIENTS:
        raise TooLargeError(f"it would need more than 2^{clients.count} states")
    exact = np.minimum(clients.flat_from(), frames or np.inf)
    # A cost with a last step may be level for long before it, so no smaller grid can be trusted.
    caps = (
        exact
        if clients.network.cost.power is None
        else np.minimum(_first_caps(clients, frames), exact)
    )
    _check_size(clients, np.minimum(_raised(caps), exact), frames, limit, MAX_STATES)
    last: GridOptimum | None = None

    def trial(caps: Ints) -> Trial:
        nonlocal last
        last = solve(caps, int(_HEADROOM * limit / frame_work(clients, caps.astype(float))), last)
        return Trial(last.value, last, final=(caps == exact).all())

    def raised(caps: Ints, _: object) -> Ints:
        higher = np.minimum(_raised(caps.astype(float)), exact)
        _check_size(clients, higher, frames, _HEADROOM * limit, 3 * MAX_STATES // 2)
        return higher.astype(np.int64)

    return settle(trial, caps.astype(np.int64), raised).answer


def _raised(caps: Floats) -> Floats:
    return np.floor(1.15 * caps) + 1


def _first_caps(clients: ClientArrays, frames: int | None) -> Floats:
    """Ages that a good policy seldom passes."""
    power = clients.network.cost.power or 1.0
    cycles = clients.cycles
    usual = cycles - 1 / clients.frame_success + 1
    with np.errstate(divide="ignore"):
        long_wait = (9 + 2 * power) / -np.log1p(-clients.frame_success)
    # A client also waits through another's run of failures, until its own index is the larger.
    pace = (clients.weights * clients.success) ** (-1 / (1 + power))
    oldest = long_wait + np.maximum(usual, clients.initial_ages if frames else 1)
    overtakes = np.outer(pace, oldest / pace) - usual[:, None]
    return np.ceil(
        (1 + 0.3 / min(power, 1)) * usual + 1 + np.minimum(long_wait, overtakes).max(axis=1)
    )


def _check_size(
    clients: ClientArrays, caps: Floats, frames: int | None, limit: float, most_states: int
) -> None:
    states = grid_size(caps + (clients.initial_ages > 1) * (frames is not None))
    # The iteration settles after a few times the longest cap.
    steps = min(2 * caps.max() + 20, frames or np.inf)
    work = steps * frame_work(clients, caps)
    if frames is None and caps.max() >= LONG_WAIT and clients.network.cost.power is not None:
        slab = np.where(np.arange(len(caps)) == caps.argmax(), 1, caps)
        work = 2 * LONG_WAIT * frame_work(clients, caps) + 30 * caps.max() * frame_work(
            clients, slab
        )
    if states > most_states:
        raise TooLargeError(
            f"it would need about {states:.1e} states (the limit is {MAX_STATES:.1e})"
        )
    if work > limit:
        slots = steps * clients.network.slots_per_frame
        raise TooLargeError(
            f"it would take too long: about {states:.1e} states over {slots:.1e} slots"
        )
