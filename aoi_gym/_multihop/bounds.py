"""A lower bound on J for any graph, by a linear program over the links' frequencies.

A destination d hops from its source that gets r fresh updates a slot has a mean age of at least
d + (1/r − 1)/2, which evenly spaced updates would give. Tangents stand in for that convex
function, from below. Nor can its age be less than if every link sent in every slot.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array

from aoi_gym._checks import TooLargeError
from aoi_gym._linprog import linprog
from aoi_gym._multihop import estimates
from aoi_gym._multihop.conflicts import conflicts
from aoi_gym._multihop.graph import Graph
from aoi_gym._problem import Floats, Ints

# A program's size counts its nonzero coefficients.
_TOLERANCE, _TOLERANCE_IF_SMALL, _SMALL = 5e-5, 1e-7, 2_000
_ROUNDS, _ROUNDS_IF_LARGE, _LARGE = 10, 2, 15_000
_SIZE_A_REFINEMENT = 300  # For each pair: about ten times the coefficients that one adds.
_SIMPLEX_SIZE = 12_000
_DELAY_WORK, _MOST_SLOTS = 10**8, 2**22  # The first is hops × slots, over all pairs.
# In candidates over all pairs: up to the first, rates are flows; beyond, they only cross cuts.
_MOST_IN_FLOWS, _MOST_IN_CUTS = 5_000, 40_000
_DEARER = 5  # A candidate costs the solver this much more in a cut that leaves it a choice.
_MOST_CLIQUE_LINKS = 40
_STEEPEST = 1e6  # HiGHS drops tiny coefficients. Clipping them only loosens a constraint.


class _Layers(NamedTuple):
    """One pair's candidates."""

    candidates: Ints  # Those that lead to its destination.
    cuts: list[Ints]  # For each number of hops to go, those that lower it. Every path takes one.


class _Program:
    """The least `costs @ x` with `x >= least` and `A @ x <= limits`."""

    def __init__(self, degenerate: bool) -> None:
        """With many equally good routes, the simplex method is some ten times the slower."""
        self._degenerate = degenerate
        self._variables: list[Floats] = [np.zeros((2, 0))]  # Their least values, and their costs.
        self._limits: list[Floats] = []
        self._entries: list[Any] = []
        self._width = self._height = self.size = 0

    def variables(self, count: int, least: Any = 0.0, costs: Any = 0.0) -> Ints:
        """The numbers of some new variables."""
        self._variables.append(np.array([np.zeros(count) + least, np.zeros(count) + costs]))
        self._width += count
        return np.arange(self._width - count, self._width)

    def add(self, limits: Floats, *entries: tuple[Any, Any, Any]) -> None:
        """New rows. Each entry is (rows, from 0; variables; coefficients), which broadcast."""
        for rows, variables, values in entries:
            entry = np.broadcast_arrays(np.atleast_1d(rows) + self._height, variables, values)
            self._entries.append(entry)
            self.size += len(entry[0])
        self._limits.append(limits)
        self._height += len(limits)

    def add_pairs(self, first: tuple[Ints, Any], second: tuple[Ints, Any], limits: Any) -> None:
        """A row for each place in two arrays of (variables, coefficients)."""
        rows = np.arange(len(first[0]))
        self.add(np.zeros(len(rows)) + limits, (rows, *first), (rows, *second))

    def add_sums(self, sums: Ints, groups: Ints, parts: Ints) -> None:
        """Make each of `sums` the sum of the `parts` in its group."""
        for sign in (1.0, -1.0):
            rows = np.arange(len(sums))
            self.add(np.zeros(len(sums)), (rows, sums, -sign), (groups, parts, sign))

    def solve(self) -> tuple[float, Floats] | None:
        """The least cost and where it is reached; None if the solver fails."""
        rows, variables, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix: Any = coo_array((values, (rows, variables)), shape=(self._height, self._width))
        least, costs = np.concatenate(self._variables, axis=1)
        bounds: Any = np.column_stack([least, np.full(len(least), np.inf)])
        method: Any = "highs-ipm" if self._degenerate and self.size > _SIMPLEX_SIZE else "highs"
        result = linprog(costs, matrix, np.concatenate(self._limits), bounds=bounds, method=method)
        return (float(result.fun), np.asarray(result.x)) if result.success else None


def lower_bound(graph: Graph, frames: int | None) -> float:
    """A value that no policy's expected J is below, over `frames` slots or in the long run."""
    weights = graph.weights / len(graph.weights)
    if frames == 1:
        return float(weights.sum())
    layers = [_layers_of(graph, pair) for pair in range(len(weights))]
    hops = np.array([len(own.cuts) for own in layers])
    slots = min(_DELAY_WORK // int(hops.sum()), 10**6)
    delays = np.array([mean_delay(_crossing(graph, own), frames, slots) for own in layers])
    base, spread, offset = _age_of_rate(hops, frames)

    # Rates and ages are in units of their estimates, which keeps the program well scaled.
    units = np.maximum(1 / estimates.periods(graph), 1e-9)
    sizes = np.maximum(delays, base + spread / (units + offset))
    program, rates = _capacity_region(graph, layers, units)
    scale = weights @ sizes
    ages = program.variables(len(weights), delays / sizes, weights * sizes / scale)
    best, rounds = weights @ delays, _ROUNDS if program.size < _LARGE else _ROUNDS_IF_LARGE
    # Where many more tangents add little to a program, they spare solving it again.
    fine = max(1, program.size // (_SIZE_A_REFINEMENT * len(weights)))
    points = units * 1.5 ** np.linspace(-8, 8, 16 * fine + 1)[:, None]
    tolerance = _TOLERANCE_IF_SMALL if program.size < _SMALL else _TOLERANCE
    for done in range(rounds):
        for point in points:
            slopes = spread / (point + offset) ** 2
            heights = base + spread / (point + offset) + slopes * point
            program.add_pairs((ages, -1.0), (rates, -slopes * units / sizes), -heights / sizes)
        if (found := program.solve()) is None:
            break
        best = max(best, scale * found[0])
        reached = np.maximum(units * found[1][rates], points.min(axis=0) / 4)
        exact = weights @ np.maximum(delays, base + spread / (reached + offset))
        if exact <= best * (1 + tolerance):
            break
        points = reached * (1 + 0.1 / 4**done) ** np.arange(-2.0, 3)[:, None]
    return float(best)


def _age_of_rate(hops: Floats, frames: int | None) -> tuple[Floats, Floats, float]:
    """(a, b, c) such that a destination with the rate r has a mean age of at least a + b/(r + c).

    An episode's ages start at 1 and pass d in slot d. The slots from there on fall into one more
    stretch than there are deliveries, and each stretch starts at an age of at least d.
    """
    if frames is None:
        return hops - 0.5, np.full(len(hops), 0.5), 0.0
    hops = np.minimum(hops, frames + 1.0)
    rest = frames + 1 - hops
    base = (hops * (hops - 1) / 2 + rest * (hops - 0.5)) / frames
    return base, rest**2 / (2.0 * frames * (frames - 1)), 1 / (frames - 1)


def _crossing(graph: Graph, layers: _Layers) -> Floats:
    """For each cut, the most that the probability can be of an update crossing it in a slot."""
    chances = []
    for cut in layers.cuts:
        success = graph.success[cut]
        chances.append(success.max())
        if len(cut) > 1 and graph.interference != "single":
            failures = []
            for ends in (graph.edges.tails[cut], graph.edges.heads[cut]):
                best = np.zeros(len(cut))  # A node takes part in one link at a time.
                np.maximum.at(best, np.unique(ends, return_inverse=True)[1], success)
                failures.append(np.prod(1 - best))
            chances[-1] = max(chances[-1], 1 - max(failures))
    return np.array(chances)


def mean_delay(rates: Floats, frames: int | None, most: int | None = None) -> float:
    """The mean over an episode's slots of the age at the chain's end.

    In slot t, from 1, that age is min(t, D), where D is the sum of the links' geometric waits. So
    the mean is Σ_k (1 − k/frames) P(D > k). Stopping after `most` terms gives a lower bound.
    """
    mean = float((1 / rates).sum())
    if frames is None:
        return mean
    # The waits are no more spread than one exponential wait, so the rest is below 1e-12 of it.
    terms = min(frames, int(30 * mean), most or frames)
    if terms > _MOST_SLOTS:
        raise TooLargeError("its ages take millions of slots to settle")
    from scipy.signal import lfilter  # Slow to import.

    law = np.zeros(terms)
    law[0] = 1
    for rate in rates:
        law = lfilter([0, rate], [1, rate - 1], law)
    return float((1 - np.arange(terms) / frames) @ (1 - np.cumsum(law)))


def _layers_of(graph: Graph, pair: int) -> _Layers:
    flow = graph.pair_flow[pair]
    edges, first = graph.of_flow(flow)
    to_go = edges.reversed().distances(graph.destinations[pair] - graph.sources[flow], hops=True)
    before, after = to_go[edges.tails], to_go[edges.heads]
    crossing = np.flatnonzero((after < before) & (before <= to_go[0]))
    crossing = crossing[np.argsort(before[crossing], kind="stable")]
    cuts = np.split(first + crossing, np.flatnonzero(np.diff(before[crossing])) + 1)
    return _Layers(first + np.flatnonzero(np.isfinite(after) & (before > 0)), cuts)


def _capacity_region(graph: Graph, layers: list[_Layers], units: Floats) -> tuple[_Program, Ints]:
    """What every policy's rates of fresh updates must meet, and their variables in these units.

    Destinations share transmissions, so each one's rate must fit its flow's frequencies by itself.
    """
    routed = [len(own.candidates) > len(own.cuts) for own in layers]
    program = _Program(degenerate=any(routed))
    frequencies, rates = program.variables(len(graph.link)), program.variables(len(layers))
    in_flows = sum(len(own.candidates) for own, r in zip(layers, routed, strict=True) if r)
    if in_flows > _MOST_IN_FLOWS:
        routed = [False] * len(layers)
    sizes = [len(cut) for own, r in zip(layers, routed, strict=True) if not r for cut in own.cuts]
    in_cuts = sum(size if size == 1 else _DEARER * size for size in sizes)
    stride, used = max(1, -(-in_cuts // _MOST_IN_CUTS)), np.zeros(len(graph.link), dtype=bool)
    for pair, own in enumerate(layers):
        speeds = np.maximum(graph.success[own.candidates] / units[pair], 1 / _STEEPEST)
        if routed[pair]:
            carried = program.variables(len(own.candidates))
            program.add_pairs((carried, 1.0), (frequencies[own.candidates], -speeds), 0.0)
            _conserve(program, graph, pair, own.candidates, carried, rates[pair])
            used[own.candidates] = True
            continue
        # The ends of a route are where flows most often meet.
        kept = [
            cut for k, cut in enumerate(own.cuts) if k < 2 or (len(own.cuts) - 1 - k) % stride == 0
        ]
        every, rows = np.concatenate(kept), np.arange(len(kept))
        crossing = np.repeat(rows, [len(cut) for cut in kept])
        speeds = speeds[np.searchsorted(own.candidates, every)]
        program.add(
            np.zeros(len(kept)), (rows, rates[pair], 1.0), (crossing, frequencies[every], -speeds)
        )
        used[every] = True
    _interfere(program, graph, np.flatnonzero(used), frequencies[used])
    return program, rates


def _conserve(
    program: _Program, graph: Graph, pair: int, candidates: Ints, carried: Ints, rate: int
) -> None:
    """No copy but the source's passes on more than it gets, and the destination keeps the rate."""
    tails, heads = graph.edges.tails[candidates], graph.edges.heads[candidates]
    source = graph.sources[graph.pair_flow[pair]]
    relayed = tails != source
    program.add(
        np.zeros(max(heads.max(), tails.max()) - source),
        (tails[relayed] - source - 1, carried[relayed], 1.0),
        (heads - source - 1, carried, -1.0),
        (graph.destinations[pair] - source - 1, rate, 1.0),
    )


def _interfere(program: _Program, graph: Graph, candidates: Ints, frequencies: Ints) -> None:
    """Links that all conflict with each other share one slot."""
    program.add(np.array([graph.steps]), (0, frequencies, 1.0))
    if graph.steps == 1:
        return
    radio = graph.radio
    links, places = np.unique(graph.link[candidates], return_inverse=True)
    busy, loads = program.variables(len(links)), program.variables(radio.vertices)
    program.add_sums(busy, places, frequencies)
    program.add_sums(loads, np.append(radio.tails[links], radio.heads[links]), np.tile(busy, 2))
    program.add(np.ones(len(loads)), (np.arange(len(loads)), loads, 1.0))
    if graph.interference == "secondary":
        # The links at the two ends of any one, less those counted at both.
        keys = np.sort([radio.tails, radio.heads], axis=0).T @ [radio.vertices, 1]
        joined, rows = np.unique(keys, return_inverse=True)
        ends = [(np.arange(len(joined)), loads[end], 1.0) for end in divmod(joined, radio.vertices)]
        program.add(np.ones(len(joined)), *ends, (rows[links], busy, -1.0))
    if len(links) <= _MOST_CLIQUE_LINKS:
        import networkx as nx

        clashes = conflicts(graph, links)
        rivals = nx.Graph(
            (a, b) for a, bits in enumerate(clashes) for b in range(a) if bits >> b & 1
        )
        for clique in sorted(map(sorted, nx.find_cliques(rivals))):
            program.add(np.ones(1), (0, busy[clique], 1.0))
