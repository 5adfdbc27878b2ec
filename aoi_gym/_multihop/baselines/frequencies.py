"""The best fixed frequencies of the feasible sets of links.

On fixed routes, a link with the frequency F adds demand / F to J, where its demand is
(Σ √(weight / success))² over the flows that share it. That is convex in the sets' probabilities.
Column generation finds the sets: each new one is the best at the prices demand / F².
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.sparse import csc_array

from aoi_gym._engine.playing import best_set_finder
from aoi_gym._engine.sharing import Sharing
from aoi_gym._multihop.conflicts import chooser_among
from aoi_gym._multihop.graph import Graph, Routes
from aoi_gym._problem import Floats, Ints

_NEWTON_LINKS = 150  # Beyond this, Newton's steps are too dear, and the first phase must do.
_FIRST_PHASE, _SECOND_PHASE = 400, 600  # The most rounds of each.
_TOLERANCE = 1e-9


class Schedule(NamedTuple):
    """A randomized policy on some routes. Its links go by their order."""

    routes: Routes
    candidates: Ints  # Those on the routes. The next two are of each of them.
    links: Ints
    shares: Floats  # Of its link's transmissions.
    sets: list[Ints]
    probabilities: Floats
    frequencies: Floats  # Of every candidate in the network.


def best_schedule(graph: Graph, sharing: Sharing, routes: Routes) -> Schedule:
    candidates = np.flatnonzero(routes.weights)
    _, first, links = np.unique(graph.link[candidates], return_index=True, return_inverse=True)
    claims = np.sqrt(routes.weights[candidates] / graph.success[candidates])
    roots = np.bincount(links, claims)
    find = best_set_finder(chooser_among(graph, sharing, candidates[first]), sharing)

    def best(prices: Floats) -> Ints:
        return np.sort(links[np.searchsorted(candidates, find(prices))])

    if graph.steps == 1:
        sets, probabilities = list(np.arange(len(roots))[:, None]), roots / roots.sum()
    else:
        sets, probabilities = _mixture((roots / roots.sum()) ** 2, best)
    shares, frequencies = claims / roots[links], np.zeros(len(graph.link))
    frequencies[candidates] = shares * (_incidence(sets, len(roots)) @ probabilities)[links]
    return Schedule(routes, candidates, links, shares, sets, probabilities, frequencies)


def _mixture(demand: Floats, best: Callable[[Floats], Ints]) -> tuple[list[Ints], Floats]:
    sets, uncovered = [], np.ones(len(demand), dtype=bool)
    while uncovered.any():
        sets.append(best(np.where(uncovered, 1 + demand, 1e-9)))
        uncovered[sets[-1]] = False
    small = len(demand) <= _NEWTON_LINKS
    mix = np.full(len(sets), 1 / len(sets))
    for done in range(3 if small else _FIRST_PHASE):
        matrix = _incidence(sets, len(demand))
        for _ in range(5):  # Multiplicative updates never raise the cost.
            mix *= np.sqrt(matrix.T @ (demand / (matrix @ mix) ** 2))
            mix /= mix.sum()
        sets.append(best(demand / (matrix @ mix) ** 2))
        mix = np.append(mix, 1 / (2 * done + 20))
    mix /= mix.sum()
    for _ in range(_SECOND_PHASE if small else 0):
        frequencies = _incidence(sets, len(demand)) @ mix
        prices = demand / frequencies**2
        extra = best(prices)
        if prices[extra].sum() <= (1 + _TOLERANCE) * (prices @ frequencies) and (
            prices @ frequencies >= max(prices[each].sum() for each in sets) * (1 - _TOLERANCE)
        ):
            break
        better = _newton_step(demand, [*sets, extra], np.append(mix, 0))
        if better is None:
            break
        sets = [each for each, share in zip([*sets, extra], better, strict=True) if share]
        mix = better[better > 0]
    return sets, mix


def _newton_step(demand: Floats, sets: list[Ints], mix: Floats) -> Floats | None:
    """A mixture that costs less, if there is one: the least of a quadratic model on the simplex."""
    matrix = _incidence(sets, len(demand)).toarray()
    frequencies = matrix @ mix
    cost = (demand / frequencies).sum()
    rows = np.sqrt(demand / frequencies**3 / cost)[:, None] * (matrix - 1.5 * frequencies[:, None])
    try:
        aim = nnls(np.vstack([rows, np.ones(len(sets))]), np.append(0 * demand, 1))[0]
    except RuntimeError:  # Weights that differ by many orders of magnitude.
        return None
    for length in 0.5 ** np.arange(20):
        trial = (1 - length) * mix + length * aim / aim.sum()
        if (matrix @ trial).min() > 0 and (demand / (matrix @ trial)).sum() < cost:
            return trial
    return None


def _incidence(sets: list[Ints], links: int) -> csc_array:
    starts = np.cumsum([0, *map(len, sets)])
    return csc_array((np.ones(starts[-1]), np.concatenate(sets), starts), shape=(links, len(sets)))
