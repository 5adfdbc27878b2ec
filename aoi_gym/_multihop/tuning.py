"""The baselines that score each transmission, and the pilot runs that choose their routes.

The paths with the fewest expected transmissions need not give the least age: every hop costs a
slot, destinations may share a path, and two flows may be better apart. The runs' seeds are used by
no evaluation, and their lengths depend on the network alone, so every machine chooses alike.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aoi_gym._compiled import records
from aoi_gym._engine.playing import pilot_costs
from aoi_gym._engine.sharing import Sharing
from aoi_gym._multihop import estimates
from aoi_gym._multihop.conflicts import chooser_among
from aoi_gym._multihop.exact import Solution
from aoi_gym._multihop.frequencies import Schedule, best_schedule
from aoi_gym._multihop.game import Model
from aoi_gym._multihop.graph import COLUMNS, Graph, Routes
from aoi_gym._multihop.network import MultiHopNetwork
from aoi_gym._multihop.rules import OPTION, RESTING_DEBT, TERM, Forwarding, GraphRule, Tabled
from aoi_gym._problem import Floats, Ints
from aoi_gym._seeds import episode_seeds

_TIE = 1e-9  # Of two equal scores, the one nearer to its destination wins.
_MOST_CANDIDATES, _MOST_HOPS = 5_000, 150  # Larger networks keep to the shortest routes.
_TOLLS = (-0.5, 0.5, 1.5, 4)  # Added to each link's expected transmissions.
_DRAWS, _OTHER_TREES = 16, 4
_DETOURS = (0.5, 1.5, 4)  # In expected transmissions.
_SLOTS, _LEAST_SLOTS = 20_000, 1_000
_WORK = 4 * 10**8  # Of each stage of a search, in the units of `slot_work`.
_FINALISTS = 4
_MARGIN = 0.002  # A change must save this share of the cost, or it may be only noise.
_SLOPES = (1, 2, 5)  # How many times more a path's last link may count than its first.
_FACTORS = (2, 1 / 2, 1.4, 1 / 1.4)


class Routing(NamedTuple):
    """The candidates that a baseline may use, and the randomized policy that prices their use."""

    schedule: Schedule
    candidates: Ints


class Baselines:
    def __init__(
        self, network: MultiHopNetwork, model: Model, sharing: Sharing, schedule: Schedule
    ) -> None:
        self._network, self._model, self._sharing = network, model, sharing
        self._graph, self._schedule = network._graph, schedule

    @functools.cached_property
    def _routings(self) -> list[Routing]:
        return _routings(self._graph, self._model, self._sharing, self._schedule)

    @functools.cached_property
    def age_difference(self) -> GraphRule:
        return _best_of([self._by_difference(routing.candidates) for routing in self._routings])

    @functools.cached_property
    def max_weight(self) -> GraphRule:
        return _best_of(self._by_savings)

    @functools.cached_property
    def age_debt(self) -> GraphRule:
        """Before any pilot run, a link's share in lowering a debt is its share under Max-Weight."""
        periods = estimates.periods(self._graph)
        memory = np.column_stack([RESTING_DEBT * periods, estimates.mean_ages(self._graph)])[None]
        debts = {"periods": periods, "memory": memory}
        return _tuned([own.with_arrays(own.arrays._replace(**debts)) for own in self._by_savings])

    def optimal(self, solution: Solution) -> GraphRule:
        every = self._by_difference(np.arange(len(self._graph.link)))
        options, order, actions = every.arrays.options, np.argsort(solution.keys), solution.actions
        table = Tabled(
            options,
            solution.digits,
            solution.keys[order],
            actions.maximal[solution.choices[order]].astype(np.int64),
            np.argsort(options["candidate"])[actions.members],
            actions.starts,
            np.zeros(len(self._model.copies), np.int32),
        )
        return every.with_arrays(table)

    def _by_difference(self, candidates: Ints) -> GraphRule:
        graph = self._graph
        return self._among(candidates, graph.flow_weights[graph.flow] * graph.success)

    @functools.cached_property
    def _by_savings(self) -> list[GraphRule]:
        graph, rules = self._graph, []
        for routing in self._routings:
            plain = self._among(routing.candidates, graph.success)
            rule = _with_terms(plain.arrays, graph, routing)
            rule.terms["coefficient"] *= np.repeat(graph.weights, np.diff(rule.starts))
            rules.append(plain.with_arrays(rule))
        return rules

    def _among(self, candidates: Ints, factors: Floats) -> GraphRule:
        graph, edges = self._graph, self._graph.edges
        usable = candidates[np.argsort(edges.heads[candidates], kind="stable")]
        hops = edges.only(usable).reversed().distances(graph.destinations, hops=True)
        tilted = factors[usable] * (1 - _TIE * np.minimum(hops[edges.heads[usable]], len(hops)))
        ends = {"sender": edges.tails[usable], "receiver": edges.heads[usable]}
        rule = Forwarding(records(OPTION, factor=tilted, candidate=usable, **ends))
        chooser = chooser_among(graph, self._sharing, usable)
        return GraphRule(self._network, self._model, self._sharing, rule, chooser)


def _with_terms(rule: Forwarding, graph: Graph, routing: Routing) -> Forwarding:
    """Each pair's copies, with the mean wait under Randomized for the link that leads to each."""
    edges, schedule = graph.edges, routing.schedule
    receivers = rule.options["receiver"]
    off_route = np.setdiff1d(receivers, edges.heads[schedule.candidates])
    copies, waits = [], []
    for pair, path in enumerate(schedule.routes.paths):
        copies.append(edges.heads[path])
        waits.append(1 / (graph.success[path] * schedule.frequencies[path]))
        others = off_route[graph.copy_flow[off_route] == graph.pair_flow[pair]]
        if len(others):
            copies[-1], waits[-1] = _with_others(graph, routing, path, waits[-1], others)
    every = np.concatenate(copies)
    terms = records(
        TERM,
        # Rounded, so that equal links tie whatever the solver's last digits.
        coefficient=[float(f"{wait:.4g}") for wait in np.concatenate(waits)],
        copy=every,
        first=np.searchsorted(receivers, every),
        end=np.searchsorted(receivers, every, side="right"),
    )
    return rule._replace(terms=terms, starts=np.cumsum([0, *map(len, copies)]))


def _with_others(
    graph: Graph, routing: Routing, path: Ints, waits: Floats, others: Ints
) -> tuple[Ints, Floats]:
    """A copy off the path counts as the point of the path that is as far from the destination."""
    edges = graph.edges
    marks = np.append(0, np.cumsum(edges.lengths[path]))
    to_go = edges.only(routing.candidates).reversed().distances(edges.heads[path[0]])
    others = others[to_go[others] < marks[-1]]
    copies, places = np.append(edges.heads[path], others), np.append(marks[:-1], to_go[others])
    order = np.argsort(places, kind="stable")
    waited = np.interp(np.append(places[order], marks[-1]), marks, np.append(0, np.cumsum(waits)))
    return copies[order], np.diff(waited)


def _routings(graph: Graph, model: Model, sharing: Sharing, shortest: Schedule) -> list[Routing]:
    """A few trees: alone, with their shortcuts, and with detours. The first is Randomized's."""
    if (
        not len(shortest.candidates) < len(graph.link) <= _MOST_CANDIDATES
        or sum(map(len, shortest.routes.paths)) > _MOST_HOPS
    ):
        return [Routing(shortest, shortest.candidates)]
    trees = {(routes.weights > 0).tobytes(): routes for routes in _other_routes(graph)}
    trees.pop((shortest.routes.weights > 0).tobytes(), None)
    promising = sorted(trees.values(), key=lambda routes: _demand(graph, routes))[:_OTHER_TREES]
    edges, found = graph.edges, []
    detours = model.template[COLUMNS.index("detour") : -2 : len(COLUMNS)]
    for schedule in (shortest, *(best_schedule(graph, sharing, routes) for routes in promising)):
        own, members = (
            schedule.routes.weights > 0,
            [*graph.sources, *edges.heads[schedule.candidates]],
        )
        choices = [own, np.isin(edges.tails, members) & np.isin(edges.heads, members)]
        if schedule is shortest:
            choices += [detours <= most for most in _DETOURS]
        distinct = {choice.tobytes(): np.flatnonzero(choice) for choice in choices}
        found += [Routing(schedule, candidates) for candidates in distinct.values()]
    return found


def _other_routes(graph: Graph) -> Iterator[Routes]:
    """Shortest routes under a toll on each hop, and under lengths scaled at random."""
    lengths = graph.edges.lengths
    yield from (graph.routes(lengths + toll) for toll in _TOLLS)
    draws: Floats = np.array(episode_seeds("routes", 0, _DRAWS * len(lengths))) / 2.0**63
    yield from (graph.routes(lengths * (0.1 + row)) for row in draws.reshape(_DRAWS, -1))


def _demand(graph: Graph, routes: Routes) -> float:
    """Under "single", Randomized's cost on these routes is proportional to the square of this."""
    return round(float(np.sqrt(routes.weights / graph.success).sum()), 9)


def _best_of(rules: list[GraphRule]) -> GraphRule:
    """The rule that costs least: on a short run, and then among the best on a longer one."""
    if len(rules) > _FINALISTS:
        costs = [_cost(rule, _slots(rules) // 4, seed=0) for rule in rules]
        rules = [rules[i] for i in sorted({0, *np.argsort(costs, kind="stable")[:_FINALISTS]})]
    if len(rules) == 1:
        return rules[0]
    costs = [_cost(rule, 2 * _slots(rules), seed=1) for rule in rules]
    return next(r for r, c in zip(rules, costs, strict=True) if c <= min(costs) * (1 + _MARGIN))


def _tuned(rules: list[GraphRule]) -> GraphRule:
    """`_best_of`, with the coefficients of its terms improved by a coordinate search."""
    if rules[0].slot_work * _LEAST_SLOTS * len(_SLOPES) > _WORK:
        return rules[0]
    start = best = _best_of([_sloped(rule, slope) for rule in rules for slope in _SLOPES])
    trials = list(itertools.product(_FACTORS, range(len(best.arrays.terms))))
    slots = min(_SLOTS, _WORK // (len(trials) * best.slot_work))
    if slots < _SLOTS // 4 or len(best.arrays.terms) == 1:
        return best
    least = _cost(best, slots, seed=2)
    for factor, term in trials:
        terms = best.arrays.terms.copy()
        terms["coefficient"][term] *= factor
        trial = best.with_arrays(best.arrays._replace(terms=terms))
        if (cost := _cost(trial, slots, seed=2)) < least * (1 - _MARGIN):
            best, least = trial, cost
    return _best_of([start, best])  # A fresh run, since the search has fitted its own.


def _sloped(rule: GraphRule, slope: float) -> GraphRule:
    """Favour the links near a destination, so that an update is seen through before the next."""
    terms = rule.arrays.terms.copy()
    for first, end in itertools.pairwise(rule.arrays.starts):
        own = terms["coefficient"][first:end]
        places = (np.cumsum(own) - own) / own.sum()  # From 0 at the destination.
        scaled = own / (1 + (slope - 1) * places / max(places[-1], 1e-9))
        own[:] = scaled * (own.sum() / scaled.sum())
    return rule.with_arrays(rule.arrays._replace(terms=terms))


def _slots(rules: list[GraphRule]) -> int:
    return max(_LEAST_SLOTS, min(_SLOTS, _WORK // sum(rule.slot_work for rule in rules)))


def _cost(rule: GraphRule, slots: int, seed: int) -> float:
    return float(pilot_costs(rule, episode_seeds("pilot", seed, 1), slots)[0])
