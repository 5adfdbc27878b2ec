"""Iterating any Bellman operator, or any chain's step, until the rest can be foreseen.

For any values V and any n, the cost per step lies between the least and the greatest entry of
(V after n more steps − V)/n (Odoni, 1969). Value iteration stops on that bracket.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from aoi_gym._checks import TooLargeError
from aoi_gym._compiled import bare_kernel
from aoi_gym._problem import Floats

if TYPE_CHECKING:
    from aoi_gym._mdp.sparse import Model

# From values to min_a [c + P values] in a new array, and the policy that attains it.
Bellman: TypeAlias = Callable[[Floats], tuple[Floats, Any]]
# How much an error in each state's probability matters. A chain that grows gives a function.
Sizes: TypeAlias = Floats | float | Callable[[], Floats]

MAX_WORK = 6e10  # Operations: about a minute.
SPARE_WORK = 3e7  # Until so many operations are spent, more digits are worth having.
TOLERANCE = 2e-5  # The relative width of the bracket,
FINE_TOLERANCE = 2e-6  # and where answers under successive caps are compared.
_SPARE_TOLERANCE = 1e-10
_VAST = 1e30  # Beside values that are so many times larger, one step's costs vanish.
_DAMPING = 0.8  # The share of each step that is taken. Staying put otherwise removes every period.
_STRIDE, _SNAPSHOTS = 25, 8  # Steps between the snapshots from which a drift is extrapolated.


class Iterated(NamedTuple):
    gain: float  # The least average cost from the start.
    policy: Any
    values: Floats  # Relative to the first state.


def relative_value_iteration(
    backup: Bellman,
    values: Floats,
    most: int,
    unit: float = 0.0,
    tolerance: float = FINE_TOLERANCE,
    *,
    precise: int = 0,
    start: Floats | None = None,
    advance: Callable[[Any, Floats, Floats], Floats] | None = None,
) -> Iterated:
    """The long-run optimum, of periodic and multichain problems too.

    Args:
        backup: The Bellman operator.
        values: A guess of the relative values.
        most: The number of steps to take before refusing.
        unit: A cost per step below which the error is absolute.
        tolerance: The relative width of the bracket.
        precise: For so many steps, further digits are worth having.
        start: The law of the first state. It is needed only if states may differ in gain, and
            then the bracket never closes.
        advance: From a policy, the values and their change to the next values. It must remove
            periods. By default the whole change is taken, and cycles are averaged away.
    """
    values, averaging = values - values.flat[0], _Averaging()
    width, leap = np.inf, 1.0
    for done in range(1, most + 1):
        new, policy = backup(values)
        low, high = change_range(values.ravel(), new.ravel())
        allowed = _SPARE_TOLERANCE if done < precise else tolerance
        if high - low <= allowed * max(abs(low + high) / 2, unit):
            return Iterated((low + high) / 2, policy, values)

        stalled, width = abs(high - low - width) < 1e-3 * (high - low), high - low
        if stalled and start is not None:
            # The change is each state's gain if it stands still, and no action lowers its mean.
            change = new - values
            noise = 1e-11 * abs(change) + 1e-8 * unit + 1e-14 * abs(values)
            if (abs(backup(new)[0] - new - change) <= noise).all():
                if (backup(_VAST * change)[0] / _VAST >= change - noise).all():
                    return Iterated(float(start @ change), policy, values)
                # A better class is accessible, but the values must drift apart to show it.
                leap = min(4 * leap, 1e9)
                values, new = values + leap * change, new + leap * change

        if advance is None:
            values = averaging.after(new, width)
        else:
            values = advance(policy, values, np.subtract(new, values, out=new))
        values -= values.flat[0]
    raise TooLargeError(f"value iteration on its {values.size:,} states settles too slowly")


class _Averaging:
    """Values that go round a cycle have the fixed point as their mean over it."""

    def __init__(self) -> None:
        self._window = self._left = 8
        self._total: Any = 0.0
        self._width = np.inf

    def after(self, values: Floats, width: float) -> Floats:
        """`values`, or their mean over a window in which the bracket has failed to halve."""
        self._total += values
        self._left -= 1
        if self._left == 0:
            if width > self._width / 2:
                values = self._total / self._window
                self._window += self._window // 2
            self._left, self._total, self._width = self._window, 0.0, width
        return values


def modified_policy_iteration(
    model: "Model",
    values: Floats | None = None,
    tolerance: float = TOLERANCE,
    work: float = MAX_WORK,
) -> Iterated:
    """Relative value iteration, with a model's cheaper sweeps of the policy after each backup."""
    most = max(2, int(work / model.work))
    return relative_value_iteration(
        model.backup,
        np.zeros(len(model.start)) if values is None else values,
        most,
        1e-3 * model.unit,
        tolerance,
        precise=min(int(SPARE_WORK / 5 / model.work), most),
        start=model.start,
        advance=model.settle,
    )


def backward_induction(
    step: Callable[[Floats], Floats],
    values: Floats,
    steps: int,
    most: int,
    unit: float = 0.0,
    start: Floats | None = None,
    precise: int = 0,
    *,
    from_below: bool = False,
) -> Floats:
    """`values` after so many steps. Once the steps only add a constant, the rest are skipped.

    Args:
        step: The Bellman operator, without its policy.
        values: Those at the episode's end.
        steps: The episode's length.
        most: The number of steps to take before refusing.
        unit: A cost per step below which the error is absolute.
        start: The law of the state whose value must be accurate; by default the first state.
        precise: For so many steps, further digits are worth having.
        from_below: Gives a lower bound, which after `most` steps is loose instead of refused.
    """
    checkpoint, checked_at = values, 0
    for done in range(1, min(steps, most) + 1):
        previous, values = values, step(values)
        so_far = float(values.flat[0] if start is None else start @ values)
        allowed = _SPARE_TOLERANCE if done < precise else FINE_TOLERANCE
        # Looking back to a checkpoint finds a cycle of any length.
        for earlier, period in ((previous, 1), (checkpoint, done - checked_at)):
            cycles, rest = divmod(steps - done, period)
            low, high = change_range(earlier.ravel(), values.ravel())
            settled = cycles * (high - low) <= allowed * max(
                abs(so_far + cycles * low), unit * steps
            )
            given_up = from_below and done == most and earlier is checkpoint
            if (cycles and settled) or given_up:
                for _ in range(rest):
                    values = step(values)
                return values + cycles * (min(low, high) if from_below else (low + high) / 2)
        if done >= 2 * checked_at:
            checkpoint, checked_at = values, done
    if steps > most:
        raise TooLargeError("value iteration did not settle within the limit on its work")
    return values


@bare_kernel
def change_range(values: Floats, new: Floats) -> tuple[float, float]:
    """The least and the greatest of `new - values`, each without what rounding could explain."""
    low, high = np.inf, -np.inf
    for state in range(len(values)):
        change, noise = new[state] - values[state], 1e-14 * abs(values[state])
        low, high = min(low, change + noise), max(high, change - noise)
    return low, high


def episode_occupancy(
    push: Callable[[int, Floats], Floats],
    start: Floats,
    frames: int,
    work: float | Callable[[], float],
    sizes: Sizes = 1.0,
    steady: int | None = None,
    roughly: bool = False,
    lag: int = 60,
) -> Floats:
    """The mean over an episode of the distribution of the state.

    Args:
        push: From the frames that will be left, and a distribution, to the next one. That may be
            longer, if states have been found.
        start: The first distribution.
        frames: The episode's length.
        work: The operations of one `push`.
        sizes: How much an error in each state's probability matters.
        steady: `push` is the same whenever at least so many frames are left; None for always.
        roughly: Whether two digits will do, as for a warning. Then it never refuses.
        lag: The frames between two looks for a repeat. After 60, every short period has come round.
    """
    mass, total, left, spent = start, np.zeros_like(start), frames, 0.0
    checkpoint = _Moment(left, mass, total)
    while left:
        last, total = _Moment(left, mass, total), total.copy()
        for _ in range(min(lag, left)):
            total = padded(total, len(mass))
            total += mass
            left -= 1
            mass = push(left, mass)
        spent += lag * _now(work)
        # Once the distribution repeats, so does all between. A checkpoint finds any period.
        for earlier in (last, checkpoint):
            period, moved = earlier.left - left, _distance(mass, earlier.mass, sizes)
            repeats = max(0, left - (steady or 0)) // period
            enough = roughly and (moved < 1e-3 or spent > MAX_WORK / 10)
            if repeats and (enough or moved <= max(1e-6 / repeats, 1e-13)):
                total += repeats * (total - padded(earlier.total, len(total)))
                left -= repeats * period
                break
        if frames - left >= 2 * (frames - checkpoint.left):
            checkpoint = _Moment(left, mass, total)
        if left and not roughly and spent > 2 * MAX_WORK:
            raise TooLargeError(f"{frames:,} frames of {len(mass):,} states take too long")
    return padded(total, len(mass)) / frames


class _Moment(NamedTuple):
    left: int  # Frames.
    mass: Floats
    total: Floats  # Of the distributions before it.


def limit_occupancy(
    step: Callable[[Floats], tuple[Floats, Floats]], mass: Floats, sizes: Sizes, steps: int
) -> Floats:
    """The long-run share of time in each state, by damped power iteration.

    `step` gives the next distribution, and the visits made on the way to it. Both may be longer,
    if states have been found. If it drops some probability, the result is only as accurate.
    """
    mass, shares = mass / mass.sum(), np.zeros(0)
    snapshots: list[Floats] = []
    for done in range(1, steps + 1):
        moved, visits = step(mass)
        kept = moved.sum()
        before, shares = shares, visits / visits.sum()
        if _distance(shares, before, sizes) <= max(2 * (1 - kept), 1e-11):
            return shares
        mass = (1 - _DAMPING) * padded(mass, len(moved)) + _DAMPING / kept * moved
        if done % _STRIDE == 0:
            snapshots.append(mass)
        if len(snapshots) == _SNAPSHOTS:
            mass, snapshots = _extrapolated(snapshots[1:]), []
    raise TooLargeError(f"its chain of {len(mass):,} states mixes too slowly")


def _extrapolated(snapshots: list[Floats]) -> Floats:
    """Where a slow drift is heading: the mix of the snapshots that changes least.

    A policy that takes turns may change the order of its turns only once in a million rounds.
    """
    history = np.stack([padded(snapshot, len(snapshots[-1])) for snapshot in snapshots], axis=1)
    changes = np.diff(history, axis=1)
    mix = np.linalg.lstsq(np.diff(changes, axis=1), changes[:, -1], rcond=None)[0]
    limit = np.maximum(history[:, -1] - changes[:, 1:] @ mix, 0)
    return limit / limit.sum()


def error_sizes(costs: Floats, unit: float) -> Floats:
    """Weights under which a rare state with a steep cost must be as accurate as a common one."""
    return abs(costs) + unit


def _distance(mass: Floats, earlier: Floats, sizes: Sizes) -> float:
    """How far a distribution has moved, relative to its size."""
    weights = _now(sizes)
    return float(np.sum(abs(mass - padded(earlier, len(mass))) * weights) / np.sum(mass * weights))


def _now(amount: Any) -> Any:
    return amount() if callable(amount) else amount


def padded(array: NDArray[Any], length: int) -> NDArray[Any]:
    """`array` itself if it has at least so many rows, else a copy with zeros up to there."""
    if len(array) >= length:
        return array
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer
