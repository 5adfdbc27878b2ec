"""The mixture of feasible sets that makes a sum of convex costs least, from their slopes."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse

from aoi_gym._problem import Floats, Ints
from aoi_gym._progress import Report

# From each item's score to the items of the feasible set whose total is largest, in order.
BestSet: TypeAlias = Callable[[Floats], Ints]

_MOST_STEPS = 20_000
_MOST_REWEIGHTED = 500  # Sets. The time grows with the cube of their number.
_PRECISE_ITEMS = 150


class Slopes:
    """How fast each item's cost falls with its share q: demand / q².

    A cost is about a + b/q, so its demand hardly varies, and that is what is interpolated.

    Args:
        middles: The shares at which the demands were taken.
        demands: `[candidate, action, middle]`.
        parts: `[candidate, action]`. A candidate with these moves along that mix of its actions,
            and each is judged by its part of the mix. Any other is judged by its total share.
    """

    def __init__(self, middles: Floats, demands: Floats, parts: Floats) -> None:
        self.parts, self._logs, self._least = parts, np.log(middles), middles[0] / 10
        self._demands = demands.reshape(parts.size, -1)
        self.wanted = self._demands[:, 0] > 0  # Whether an item's first share saves anything.
        self.are_separate = parts.shape[1] == 1
        level = np.ptp(self._demands, axis=1) < 1e-9 * self._demands[:, 0]
        self.are_exact = self.are_separate and bool(level.all())

    def __call__(self, shares: Floats) -> Floats:
        if self.are_exact:
            return self._demands[:, 0] / shares**2
        by_action = shares.reshape(self.parts.shape)
        own = np.zeros(self.parts.shape) + by_action.sum(axis=1, keepdims=True)
        np.divide(by_action, self.parts, out=own, where=self.parts > 0)
        own, items = np.maximum(own.ravel(), self._least), np.arange(own.size)
        place = np.interp(np.log(own), self._logs, np.arange(len(self._logs)))
        low = np.minimum(place.astype(int), len(self._logs) - 2)
        below, above = self._demands[items, low], self._demands[items, low + 1]
        return (below + (place - low) * (above - below)) / own**2


def best_mixture(
    slopes: Slopes, best_set: BestSet, size: float, report: Report
) -> tuple[list[Ints], Floats]:
    """Sets of at most `size` items, and their probabilities."""
    items = len(slopes.wanted)
    usual = min(30 * items, 3_000) if items < 1_000 else 2_000  # A large search is slow.
    fifty_turns = int(50 * len(slopes.parts) / size)  # For each candidate, however few may send.
    steps = min(max(usual, fifty_turns), _MOST_STEPS)
    sets, probabilities = _frank_wolfe(slopes, best_set, steps, report)
    if slopes.are_separate:
        return _reweighted(slopes, best_set, sets, probabilities)
    return sets, probabilities


def incidence(sets: list[Ints], items: int) -> sparse.csc_array:
    """Whether each item is in each set, `[item, set]`."""
    starts = np.cumsum([0, *map(len, sets)])
    return sparse.csc_array((np.ones(starts[-1]), np.concatenate(sets), starts), (items, len(sets)))


def _frank_wolfe(
    slopes: Slopes, best_set: BestSet, steps: int, report: Report
) -> tuple[list[Ints], Floats]:
    """Mix in, again and again, the set along which the cost falls fastest. Step k has weight k.

    The first steps cover every item that is wanted, since one with no share may cost infinitely.
    """
    weights: dict[bytes, float] = {}
    served, total = np.zeros(len(slopes.wanted)), 0.0
    first = slopes(np.ones(len(served)) / len(served))
    urgent = 1 + abs(first) / (abs(first).max() or 1)
    step, covering = 0, bool(slopes.wanted.any())
    while covering or step < steps:
        step += 1
        if covering:
            found = best_set(np.where(slopes.wanted, np.where(served, 1e-9, urgent), -1))
            covering = not served[found].all()
        else:
            found = best_set(slopes(served / (total or 1)))
        served[found] += step
        total += step
        weights[found.tobytes()] = weights.get(found.tobytes(), 0) + step
        covering = covering and not served[slopes.wanted].all()
        report(min(step / steps, 1))
    sets = [np.frombuffer(key, np.int64) for key in weights]
    return sets, np.array(list(weights.values())) / total


def _reweighted(
    slopes: Slopes, best_set: BestSet, sets: list[Ints], probabilities: Floats
) -> tuple[list[Ints], Floats]:
    """Better probabilities by an interior-point method, which adds a better set whenever it can.

    Of the mixtures that give the same shares it tends to the most even, so no tie is left to
    chance. The least likely sets keep their proportions, and count as one.
    """
    items = len(slopes.wanted)
    order = np.argsort(probabilities, kind="stable")
    sets, probabilities = [sets[k] for k in order], probabilities[order]
    rare = max(len(sets) - _MOST_REWEIGHTED, 1)
    within = probabilities[:rare] / probabilities[:rare].sum()
    whole = incidence(sets, items)
    matrix = np.column_stack([whole[:, :rare] @ within, whole[:, rare:].toarray()])
    mix = np.append(probabilities[:rare].sum(), probabilities[rare:])
    tolerance, rounds = (1e-9, 300) if items <= _PRECISE_ITEMS else (1e-4, 12)
    shortfalls = np.zeros(
        0
    )  # The dual variables: by how much each set is worth less than the best.
    for _ in range(rounds):
        shares = matrix @ mix
        prices = slopes(shares)
        worths, found, scale = prices @ matrix, best_set(prices), abs(prices) @ shares
        gap = max(worths.max(), prices[found].sum()) - worths @ mix
        if gap <= tolerance * scale:
            break
        if prices[found].sum() > worths.max() + 0.1 * tolerance * scale:
            sets.append(found)
            matrix = np.column_stack([matrix, np.bincount(found, minlength=items)])
            mix = np.append(mix, min(gap / scale, 1) / len(mix))
            mix, shares = mix / mix.sum(), matrix @ mix / mix.sum()
            prices = slopes(shares)
        shortfalls = np.append(shortfalls, gap / len(mix) / mix[len(shortfalls) :])
        barrier = max(0.1 * mix @ shortfalls, 0.01 * gap) / len(mix)
        curvatures = np.maximum(prices - slopes(1.001 * shares), 0) / (0.001 * shares + 1e-300)
        hessian = matrix.T @ (curvatures[:, None] * matrix) + np.diag(shortfalls / mix)
        gains = prices @ matrix + barrier / mix
        step, even = np.linalg.solve(hessian, np.column_stack([gains - gains @ mix, mix**0])).T
        step -= even * step.sum() / even.sum()
        change = (barrier - shortfalls * step) / mix - shortfalls
        # The curvature holds only nearby, so no share may more than halve.
        mix += step * min(_room(mix, step, 0.99), _room(shares, matrix @ step, 0.5))
        shortfalls += change * _room(shortfalls, change, 0.99)
    return sets, np.append(mix[0] * within, mix[1:]) / mix.sum()


def _room(values: Floats, step: Floats, part: float) -> float:
    """How much of a step may be taken, if no value is to lose more than this part of itself."""
    falling = step < 0
    return float((part * values[falling] / -step[falling]).min(initial=1))
