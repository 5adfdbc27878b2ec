"""The optimum where the ages are the whole state, by dynamic programming on a grid of them.

The grid has an axis for each client. Within a frame, position 0 of an axis means that the packet
has been delivered, and position h that it is pending at age h. So a delivery is a move to the
grid's face, and no separate record of who is pending is needed.

Holding ages level at a cap can only lower the optimum, and what it hides shrinks geometrically
as the caps rise. So the caps are raised until the answer stands still.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._broadcast.bounds import long_run_dual
from aoi_gym._broadcast.clients import ClientArrays
from aoi_gym._checks import TooLargeError
from aoi_gym._compiled import bare_kernel
from aoi_gym._mdp.caps import Trial, settle
from aoi_gym._mdp.iteration import FINE_TOLERANCE, backward_induction, relative_value_iteration
from aoi_gym._problem import Floats, Ints

Group = tuple[int, ...]

MAX_STATES = 20_000_000
MAX_WORK = 4e10  # In the unit of `_frame_work`: about a minute.
_MAX_CLIENTS = 20
_HEADROOM = 3  # How far past its limit a problem may run if the estimate let it start.
_CALL_OVERHEAD = 3000  # What a call from Python costs, in array elements.
_LONG_WAIT, _HEAD_START_ROUNDS = 120, 30  # The first is the cap from which a head start pays.


class Grid:
    """Ages 1..cap for each client; an older client counts as being at its cap.

    With `unserved`, a client whose initial age is above 1 has one more position, for as long as
    it has had no delivery. Its initial age then adds nothing to the size of the grid.
    """

    def __init__(self, clients: ClientArrays, caps: Ints, unserved: bool = False) -> None:
        self.clients, self.caps = clients, caps
        self.extra = (clients.initial_ages > 1) & unserved
        self.shape = tuple(map(int, caps + self.extra))
        self._ages = clients.cost_table(int(caps.max())) / clients.count
        self.unit = 1e-9 * self._ages.min(where=self._ages > 0, initial=1)  # A negligible cost.
        self._costs = self.costs()
        self._success, self._fees = clients.success, clients.prices / clients.count
        # Fresh arrays for every slot would spend half the time in page faults.
        self._spare: dict[tuple[int, tuple[int, ...]], Floats] = {}

    def costs(self, frame: int = 0) -> Floats:
        """The mean of α f(h) in each state at the start of a frame, counted from 0."""
        unserved = self.clients.age_costs(self.clients.initial_ages + frame) / self.clients.count
        total = np.zeros(())
        for i, (cap, size) in enumerate(zip(self.caps, self.shape, strict=True)):
            total = np.add.outer(total, np.append(self._ages[:cap, i], unserved[i])[:size])
        return total

    def backup(self, values: Floats) -> Floats:
        """The Bellman operator of one frame."""
        return self.to_go(values) + self._costs

    def to_go(self, values: Floats, ready: int | None = None) -> Floats:
        """From the values at the next frame's start, the least expected value in each state.

        Axis `ready` may hold just two values, with and without a delivery; it comes back with one.
        The result is overwritten by the next call.
        """
        after = self.frame_end(values, ready)
        best = self._reused(0, after.shape)
        for _ in range(self.clients.network.slots_per_frame):
            np.copyto(best, after)  # Idling.
            if self.clients.network.channels == 1:
                for client in range(after.ndim):
                    self._send(client, after, best)
            else:
                for _, choice in self.choices(after):
                    np.minimum(best, choice, out=best)
            after, best = best, after
        return after[(slice(1, None),) * after.ndim]

    def frame_end(self, values: Floats, ready: int | None = None) -> Floats:
        """The values within a frame after its last slot, from those at the next frame's start."""
        after = self._reused(-1, tuple(n + (i != ready) for i, n in enumerate(values.shape)))
        # Position h leads to age h + 1, whose index is h. Only the last positions differ.
        after[tuple(map(slice, values.shape))] = values
        for i, cap in enumerate(self.caps.tolist()):
            if i != ready:
                for position in reversed(range(cap, after.shape[i])):
                    after[_at(i, position)] = after[_at(i, position - 1)]
        return after

    def choices(self, after: Floats, chosen: Group = ()) -> Iterator[tuple[Group, Floats]]:
        """Each set of clients that one slot can send to, with its values in a reused array."""
        clients, values = self.clients, self._reused(1 + len(chosen), after.shape)
        for i in range(chosen[-1] + 1 if chosen else 0, clients.count):
            values.fill(np.inf)
            self._send(i, after, values)
            group = (*chosen, i)
            yield group, values
            if len(group) < clients.network.channels:
                yield from self.choices(values, group)

    def _send(self, client: int, after: Floats, best: Floats) -> None:
        axis = after.shape[client], math.prod(after.shape[client + 1 :])
        _lower(best.ravel(), after.ravel(), *axis, self._success[client], self._fees[client])

    def _reused(self, use: int, shape: tuple[int, ...]) -> Floats:
        if (use, shape) not in self._spare:
            self._spare[use, shape] = np.empty(shape)
        return self._spare[use, shape]


def _at(axis: int, position: int) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(position, position + 1))


@bare_kernel
def _lower(best: Floats, after: Floats, size: int, stride: int, success: float, fee: float) -> None:
    """Lower `best` to the values of sending to the client whose axis has this size and stride."""
    failure, block, width = 1 - success, np.uint64(size * stride), np.uint64(stride)
    for face in range(np.uint64(0), np.uint64(len(after)), block):
        if stride == 1:  # Either way the innermost loop is long, and so becomes vectors.
            delivered = success * after[face] + fee
            for k in range(block):
                best[face + k] = min(best[face + k], failure * after[face + k] + delivered)
        else:
            for row in range(face, face + block, width):
                for k in range(width):
                    delivered = success * after[face + k] + fee
                    best[row + k] = min(best[row + k], failure * after[row + k] + delivered)


class GridOptimum(NamedTuple):
    value: float  # J.
    grid: Grid
    values: Floats  # At a frame's start, for each state of `grid`.


def grid_optimum(clients: ClientArrays, frames: int | None, limit: float = MAX_WORK) -> GridOptimum:
    """The least expected J, from ever larger grids until two agree or one is exact.

    It is refused at once if it needs more work than `limit`.
    """
    if clients.count > _MAX_CLIENTS:
        raise TooLargeError(f"it would need more than 2^{clients.count} states")
    first = exact = np.minimum(clients.flat_from(), frames or np.inf)
    # A cost with a last step may be level for long before it, so no smaller grid can be trusted.
    if clients.network.cost.power is not None:
        first = np.minimum(_first_caps(clients, frames), exact)
    last: GridOptimum | None = None

    def higher(caps: Floats) -> Floats:
        return np.minimum(np.floor(1.15 * caps) + 1, exact)

    def trial(caps: Ints) -> Trial:
        nonlocal last
        most = int(_HEADROOM * limit / _frame_work(clients, caps.astype(float)))
        if frames is None:
            last = _long_run(Grid(clients, caps), most, last)
        else:
            last = _episode(Grid(clients, caps), most, frames)
        return Trial(last.value, last, final=(caps == exact).all())

    def raised(caps: Ints, _: object) -> Ints:
        wanted = higher(caps.astype(float))
        _check_size(clients, wanted, frames, _HEADROOM * limit, 3 * MAX_STATES // 2)
        return wanted.astype(np.int64)

    _check_size(clients, higher(first), frames, limit, MAX_STATES)
    return settle(trial, first.astype(np.int64), raised).answer


def _long_run(grid: Grid, most: int, earlier: GridOptimum | None) -> GridOptimum:
    values = grid.costs()
    if earlier is not None:
        growth = [(0, extra) for extra in grid.caps - earlier.grid.caps]
        values = np.pad(earlier.values, growth, mode="reflect", reflect_type="odd")
    if _waits_long(grid.clients, grid.caps):
        guess = long_run_dual(grid.clients) if earlier is None else earlier.value
        values = _head_start(grid, values, guess)
    found = relative_value_iteration(lambda v: (grid.backup(v), None), values, most, grid.unit)
    return GridOptimum(max(found.gain, 0.0), grid, found.values)


def _episode(grid: Grid, most: int, frames: int) -> GridOptimum:
    clients, caps = grid.clients, grid.caps
    # Initial ages are followed exactly for the opening frames. After them the cost no longer
    # depends on the frame, and the iteration can stop as soon as it settles.
    opening = min(frames, int(caps.max())) if clients.initial_ages.max() > 1 else 0
    values = np.zeros(grid.shape)
    values = backward_induction(grid.backup, values, frames - opening, most, grid.unit)
    if opening:
        grid = Grid(clients, caps, unserved=True)
        values = np.pad(values, [(0, int(extra)) for extra in grid.extra], mode="edge")
        for frame in reversed(range(opening)):
            values = grid.to_go(values) + grid.costs(frame)
    return GridOptimum(float(values[tuple(caps * grid.extra)]) / frames, grid, values)


def _waits_long(clients: ClientArrays, caps: Floats | Ints) -> bool:
    return bool(caps.max() >= _LONG_WAIT) and clients.network.cost.power is not None


def _head_start(grid: Grid, values: Floats, cost: float) -> Floats:
    """Relative values near the optimal ones, from guesses at them and at the cost per frame.

    Plain iteration learns of one more frame in each step, which is slow if a client waits hundreds.
    But until its next delivery that client's age only rises, so a sweep from its oldest age down
    to 1 covers the whole wait at once. Value iteration still checks the result.
    """
    axis = int(grid.caps.argmax())
    costs, values = (np.moveaxis(array, axis, 0).copy() for array in (grid.costs(), values))
    for done in range(_HEAD_START_ROUNDS):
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
    states = _grid_size(caps if frames is None else caps + (clients.initial_ages > 1))
    # The iteration settles after a few times the longest cap.
    steps = min(2 * caps.max() + 20, frames or np.inf)
    work = steps * _frame_work(clients, caps)
    if frames is None and _waits_long(clients, caps):
        slab = np.where(np.arange(len(caps)) == caps.argmax(), 1, caps)
        sweeps = _HEAD_START_ROUNDS * caps.max() * _frame_work(clients, slab)
        work = sweeps + 2 * _LONG_WAIT * _frame_work(clients, caps)
    if states > most_states:
        raise TooLargeError(
            f"it would need about {states:.1e} states (the limit is {MAX_STATES:.1e})"
        )
    if work > limit:
        slots = steps * clients.network.slots_per_frame
        raise TooLargeError(
            f"it would take too long: about {states:.1e} states over {slots:.1e} slots"
        )


def _frame_work(clients: ClientArrays, caps: Floats) -> float:
    """The work of one frame, in updates of one state by one action."""
    network, count = clients.network, clients.count
    choices = count * network.slots_per_frame
    if network.channels > 1:
        choices = sum(math.comb(count, n + 1) for n in range(min(network.channels, count)))
    return (_grid_size(caps) + _CALL_OVERHEAD) * (choices + 4)


def _grid_size(caps: Floats) -> float:
    """The number of states within a frame."""
    return math.exp(min(float(np.log(caps + 1).sum()), 600))


class PolicyTable:
    """The optimal policy on the grid of ages that the optimum was solved on.

    In both methods `ages` has a row for each observation, with 0 for a client that is not pending.
    """

    def __init__(self, clients: ClientArrays) -> None:
        _, grid, values = grid_optimum(clients, None)
        self._caps, self._exact = grid.caps, bool((grid.caps >= clients.flat_from()).all())
        after, tables = grid.frame_end(values), []
        positions = np.indices(after.shape, sparse=True)
        for _ in range(clients.network.slots_per_frame):
            # A free transmission never hurts, so rounding may not make the station idle.
            best = np.full_like(after, np.inf) if not clients.prices.any() else after.copy()
            table = np.zeros(after.shape, np.min_scalar_type(2**clients.count - 1))
            for group, choice in grid.choices(after):
                better = choice < best
                for i in group:
                    better &= positions[i] > 0
                np.copyto(best, choice, where=better)
                table[better] = sum(1 << i for i in group)
            after = np.minimum(best, after)
            tables.append(table)
        self._tables = np.stack(tables)

    def covers(self, ages: Floats) -> NDArray[np.bool_]:
        """Whether the table knows these ages. At its caps it cannot tell how urgent a client is."""
        return np.asarray((ages < self._caps).all(axis=1) | self._exact)

    def wanted(self, ages: Floats, slots_left: Ints) -> NDArray[np.bool_]:
        """Whether to send to each client in this slot."""
        slots = np.clip(slots_left, 1, len(self._tables)) - 1
        groups = self._tables[slots, *np.minimum(ages, self._caps).astype(np.int64).T]
        return (groups[:, None] >> np.arange(ages.shape[1]) & 1).astype(bool)
