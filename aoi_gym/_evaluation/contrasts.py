"""How one policy's runs differ from another's, and from what theory allows."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._evaluation.statistics import interval
from aoi_gym._model.network import AnyNetwork, Network
from aoi_gym._sim.draws import drawn_network
from aoi_gym.theory._yardstick import long_run_bound, yardstick

# The normal quantiles of a two-sided 95% interval and of 80% power.
_DECISIVE_ERRORS = 1.960 + 0.842
# Two code paths may sum the same costs in different orders.
_ROUNDING = 1e-12
# The relative accuracy of an optimum.
_SOLVER_ERROR = 1e-4


class Difference(NamedTuple):
    """A policy's cost minus Whittle's on the same runs, in units of J.

    Attributes:
        interval: 95%, low and high; unbounded after one run.
        verdict: "better" or "worse" if the interval excludes zero, "identical" if the costs
            were equal in every run, and otherwise "undecided".
        runs_to_decide: If undecided, the runs with which a true difference of this size would be
            decided four times in five. None if these runs give no estimate.
    """

    mean: float
    interval: tuple[float, float]
    verdict: Literal["better", "worse", "identical", "undecided"]
    runs_to_decide: int | None


class Gap(NamedTuple):
    """How far a cost is above the optimum or bound, as a fraction of it, with its 95% interval.

    A negative mean is never a win. `by_chance` says whether sampling error explains it.
    """

    mean: float
    interval: tuple[float, float]
    by_chance: bool


class Floor(NamedTuple):
    """A value of J that no policy's expected cost is below, on episodes of the compared length.

    `per_run` differs between runs only on `RandomNetworks`, and `value` is its mean.
    """

    value: float
    kind: str  # "optimum" or "bound".
    label: str
    per_run: NDArray[np.float64]


def difference(costs: NDArray[np.float64], reference: NDArray[np.float64]) -> Difference:
    """The paired difference between two policies' costs, run by run."""
    excess = np.where(np.isclose(costs, reference, _ROUNDING, 0), 0.0, costs - reference)
    mean, (low, high) = float(excess.mean()), interval(excess)
    if len(excess) == 1:
        return Difference(mean, (low, high), "undecided", None)
    if not excess.any():
        return Difference(mean, (low, high), "identical", None)
    if high < 0 or low > 0:
        return Difference(mean, (low, high), "better" if high < 0 else "worse", None)
    spread = float(excess.std(ddof=1))
    if abs(mean) <= 1e-9 * spread:
        return Difference(mean, (low, high), "undecided", None)
    # With a handful of runs the normal approximation asks for too few.
    runs = max(math.ceil((_DECISIVE_ERRORS * spread / mean) ** 2), 2 * len(excess))
    unit = 10 ** max(0, len(str(runs)) - 2)
    return Difference(mean, (low, high), "undecided", -(-runs // unit) * unit)


def gap(costs: NDArray[np.float64], floor: Floor | None) -> Gap | None:
    """The relative excess of the mean cost over `floor`; None without a floor above zero."""
    if floor is None or not 0 < floor.value < math.inf:
        return None
    ratio = float(costs.mean()) / floor.value
    # The delta method for a ratio of paired means: a hard network raises cost and floor alike.
    low, high = interval((costs - ratio * floor.per_run) / floor.value)
    mean = 0.0 if abs(ratio - 1) < 1e-9 else ratio - 1
    # An optimal policy's interval lies wholly below the optimum one time in forty, so "chance"
    # reaches twice as far as the interval does: about four standard errors.
    # Runs that all cost the same have met no rare event yet, and their interval says nothing.
    by_chance = mean < 0 and (-mean <= high - low + _SOLVER_ERROR or not np.ptp(costs))
    return Gap(mean, (mean + low, mean + high), by_chance)


def floors(
    network: AnyNetwork, frames: int, seeds: Sequence[int], progress: Callable[[float], None]
) -> tuple[Floor | None, float | None]:
    """The floor for `frames`, and the long-run bound (7). Each is None where none holds."""
    if isinstance(network, Network):
        best, long_run = yardstick(network, frames), long_run_bound(network)
        if best is None:
            return None, long_run
        return Floor(best.value, best.kind, best.label, np.full(len(seeds), best.value)), long_run
    sticks, bounds = [], []
    for done, seed in enumerate(seeds):
        progress(done / len(seeds))
        drawn = drawn_network(network, seed)
        sticks.append(yardstick(drawn, frames, cheap=True))
        bounds.append(long_run_bound(drawn))
    held = [bound for bound in bounds if bound is not None]
    long_run = float(np.mean(held)) if len(held) == len(seeds) else None
    found = [stick for stick in sticks if stick is not None]
    if len(found) < len(seeds):
        return None, long_run
    values = np.array([stick.value for stick in found])
    kind = "optimum" if all(stick.kind == "optimum" for stick in found) else "bound"
    label = " or ".join(sorted({stick.label for stick in found}))
    return Floor(float(values.mean()), kind, label, values), long_run
