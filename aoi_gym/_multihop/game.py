"""The multi-hop game: a link that succeeds hands its sender's copy on, and all copies age."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym import _rng as rng
from aoi_gym._compiled import Index, Records, U, by_run, implements, inlined, record, records
from aoi_gym._engine import hooks
from aoi_gym._engine.sharing import Picks, Sharing, new_sharing
from aoi_gym._multihop import estimates
from aoi_gym._multihop.graph import COLUMNS, Graph
from aoi_gym._multihop.network import MultiHopNetwork
from aoi_gym._problem import Floats, Game, Ints, Observations, Seeds, Totals

WIDTH, AGE_COLUMNS = len(COLUMNS), 4  # The columns of ages come first, and the others never change.
# The sender and the receiver are copies. `counter` is the link's place among those in use.
CANDIDATE = record(success="f8", sender="u4", receiver="u4", link="u4", counter="u4")
PAIR = record(weight="f8", copy="u4")  # Its weight is over the number of pairs.
COPY = record(grows="i4", wanted="i4")  # Whether it is not a source, and is a destination.
EDGE = record(copy="u4", onward="u4")
_OWN, _DOWNSTREAM, _DESTINATION = range(3)
_RECEIVED = record(deliveries="i8", peaks="i8")
_TERM = record(coefficient="f8", copy="u4", first="u4")  # Whether it is its pair's first.


class Model(NamedTuple):
    """What never changes."""

    candidates: Records
    pairs: Records
    copies: Records
    onward: Records  # Edges towards the destinations, those nearest to them first.
    template: NDArray[np.float32]  # An observation at a slot's start, less its ages.
    steps: int


class Ages(NamedTuple):
    """The scheduler sees everything."""

    values: NDArray[np.int32]  # [copy, run]
    model: Model
    shown: NDArray[np.float32]  # [_OWN to _DESTINATION, copy, run]: room for the observed ages.


class Staleness(NamedTuple):
    """The potential of the shaped reward: Σ coefficient × the least age so far."""

    terms: Records
    incoming: NDArray[np.int32]  # [copy]: 1 + the candidate that is sent to it, or 0.
    offers: Floats  # [pick, 2]: ages on their way, rising, and their success.
    growth: float  # What a slot without deliveries adds.


class Relay(NamedTuple):
    seen: Ages
    weights: Floats  # Of the pairs.
    keys: Seeds  # [run]: that of the channels' stream, less the link.
    attempts: NDArray[np.uint32]  # [counter, run]
    received: Records  # [copy, run]
    staleness: Staleness


@implements(hooks.step, Relay)
def _step(game: Relay, slot: hooks.Slot, runs: range) -> bool:
    """No two picks share a node, so no copy that is sent changes within the slot."""
    ages, model = game.seen.values, game.seen.model
    for pick in range(U(len(slot.picks.actions))):
        for run in runs:
            if pick < slot.picks.taken[run]:
                _transmit(game, model.candidates[slot.picks.actions[pick, run]], run)
    for copy in range(U(len(ages))):
        grows = model.copies[copy].grows
        for run in runs:
            ages[copy, run] += grows
    return True


@inlined
def _transmit(game: Relay, candidate: Records, run: Index) -> None:
    ages, attempt = game.seen.values, game.attempts[candidate.counter, run] + 1
    game.attempts[candidate.counter, run] = attempt
    # A link's n-th attempt has the same outcome under every policy.
    key = rng.bits(U(game.keys[run]), U(candidate.link))
    offered, held = ages[candidate.sender, run], ages[candidate.receiver, run]
    delivered = rng.bernoulli(key, attempt, candidate.success) & (offered < held)
    ages[candidate.receiver, run] = held - delivered * (held - offered)
    received = game.received[candidate.receiver, run]
    received.deliveries += delivered
    received.peaks += delivered * held


@implements(hooks.cost, Relay)
def _cost(game: Relay, client: Index, run: Index) -> float:
    return game.weights[client] * game.seen.values[game.seen.model.pairs[client].copy, run]


@implements(hooks.age, Relay)
def _age(game: Relay, client: Index, run: Index) -> int:
    return game.seen.values[game.seen.model.pairs[client].copy, run]


@implements(hooks.cost_to_go, Relay)
def _expected_staleness(game: Relay, picks: Picks, run: Index, step: int) -> float:
    """A slot's ageing is spread evenly over its steps."""
    ages, model = game.seen.values, game.seen.model
    terms, incoming, offers, growth = game.staleness
    for pick in range(picks.taken[run]):
        action = picks.actions[pick, run]
        incoming[model.candidates[action].receiver] = action + 1
    total, least, count = growth * step / model.steps, 0, 0
    for term in terms:
        age = ages[term.copy, run]
        least, count = (age, 0) if term.first else (min(least, age), count)
        if incoming[term.copy]:
            candidate = model.candidates[incoming[term.copy] - 1]
            offered, place = ages[candidate.sender, run], count
            while place and offers[place - 1, 0] > offered:
                offers[place, 0], offers[place, 1] = offers[place - 1, 0], offers[place - 1, 1]
                place -= 1
            offers[place, 0], offers[place, 1] = offered, candidate.success
            count += 1
        while count and offers[count - 1, 0] >= least:
            count -= 1
        expected = float(least)
        for place in range(count - 1, -1, -1):
            expected += offers[place, 1] * (offers[place, 0] - expected)
        total += term.coefficient * expected
    for pick in range(picks.taken[run]):
        incoming[model.candidates[picks.actions[pick, run]].receiver] = 0
    return total * len(game.weights)


@implements(hooks.observe, Relay)
def _observe(game: Relay, runs: range, observations: Observations) -> None:
    _derive_ages(game.seen, runs)
    model, shown = game.seen.model, game.seen.shown
    for row in range(U(len(model.candidates))):
        candidate, at = model.candidates[row], row * U(WIDTH)
        # Held in registers, these are stored as one vector.
        t = model.template[at + U(AGE_COLUMNS) :]
        fixed = t[0], t[1], t[2], t[3], t[4], t[5], t[6], t[7]
        sender, receiver = candidate.sender, candidate.receiver
        for run in runs:
            ages = _ages_of(shown, sender, receiver, run)
            for column in range(AGE_COLUMNS):
                observations[run, at + U(column)] = ages[column]
            for column in range(len(fixed)):
                observations[run, at + U(AGE_COLUMNS + column)] = fixed[column]


@implements(hooks.fill_columns, Ages)
def _fill_columns(seen: Ages, runs: range, columns: NDArray[np.float32]) -> None:
    _derive_ages(seen, runs)
    for row in range(U(len(seen.model.candidates))):
        sender, receiver = seen.model.candidates[row].sender, seen.model.candidates[row].receiver
        for run in runs:
            ages = _ages_of(seen.shown, sender, receiver, run)
            for column in range(AGE_COLUMNS):
                columns[column, row, run] = ages[column]


@inlined
def _ages_of(shown: NDArray[np.float32], sender: Index, receiver: Index, run: Index) -> Any:
    onward = shown[_DOWNSTREAM, receiver, run], shown[_DESTINATION, receiver, run]
    return shown[_OWN, sender, run], shown[_OWN, receiver, run], onward[0], onward[1]


@inlined
def _derive_ages(seen: Ages, runs: range) -> None:
    """For each copy: its own age, and the columns `downstream_age` and `destination_age`."""
    own, downstream, destination = (
        seen.shown[_OWN],
        seen.shown[_DOWNSTREAM],
        seen.shown[_DESTINATION],
    )
    for copy in range(U(len(own))):
        wanted = np.float32(seen.model.copies[copy].wanted)
        for run in runs:
            own[copy, run] = age = np.float32(seen.values[copy, run])
            downstream[copy, run] = destination[copy, run] = wanted * age
    for edge in seen.model.onward:
        copy, onward = edge.copy, edge.onward
        for run in runs:
            least = min(own[copy, run], downstream[onward, run])
            downstream[copy, run] = max(downstream[copy, run], least)
            destination[copy, run] = max(destination[copy, run], destination[onward, run])


class MultiHopGame(Game):
    network: MultiHopNetwork

    def __init__(
        self, network: MultiHopNetwork, model: Model, sharing: Sharing, runs: int, shaped: bool
    ) -> None:
        self.network, self.sharing, self.runs = network, sharing, runs
        graph, ages = network._graph, by_run(runs, len(model.copies), dtype=np.int32)
        terms = np.zeros(0, _TERM)
        if shaped:
            copies, coefficients, ends = estimates.potential_terms(graph)
            terms = records(_TERM, coefficient=coefficients, copy=copies)
            terms["first"][[0, *ends[:-1]]] = 1
        rooms = np.zeros(len(model.copies), np.int32), np.zeros((model.steps, 2))
        self.arrays = Relay(
            Ages(ages, model, by_run(runs, 3, len(ages), dtype=np.float32)),
            graph.weights.astype(float),
            np.zeros(runs, np.uint64),
            by_run(runs, int(model.candidates["counter"].max()) + 1, dtype=np.uint32),
            np.zeros(ages.shape, _RECEIVED),
            Staleness(terms, *rooms, float(terms["coefficient"].sum())),
        )

    def reset(self, which: Any, seeds: Seeds, network_seeds: Seeds) -> None:
        game = self.arrays
        game.seen.values[:, which] = game.seen.model.copies["grows"][:, None]
        game.keys[which] = rng.stream_roots(seeds, rng.CHANNEL)
        game.attempts[:, which], game.received[:, which] = 0, 0

    def redraw(self, seeds: Seeds) -> None:
        self.arrays.keys[:] = seeds

    def reward_scales(self, which: Any) -> float:
        return self._reward_scale

    @functools.cached_property
    def _reward_scale(self) -> float:
        return estimates.reward_scale(self.network._graph)

    def totals(self, totals: Totals, frames: int) -> Totals:
        received = self.arrays.received[self.network._graph.destinations, : self.runs]
        counts = {name: received[name].sum(axis=1) for name in ("deliveries", "peaks")}
        return totals._replace(counts={**totals.counts, **counts})


def graph_sharing(graph: Graph) -> Sharing:
    ends = graph.node[graph.edges.tails], graph.node[graph.edges.heads]
    sharing = new_sharing(
        np.arange(len(graph.link)), [graph.steps], places=ends, around=graph.around
    )
    return sharing._replace(masked=False)


def new_model(graph: Graph) -> Model:
    edges, every = graph.edges, np.arange(graph.edges.vertices)
    candidates = records(
        CANDIDATE,
        success=graph.success,
        sender=edges.tails,
        receiver=edges.heads,
        link=graph.link,
        counter=np.unique(graph.link, return_inverse=True)[1],
    )
    pairs = records(PAIR, weight=graph.weights / len(graph.weights), copy=graph.destinations)
    wanted = np.isin(every, graph.destinations)
    copies = records(COPY, grows=~np.isin(every, graph.sources), wanted=wanted)
    onward = _onward(graph)
    served = wanted.astype(np.int64).tolist()
    for copy, following in onward.tolist():
        served[copy] += served[following]
    template = _template(graph, np.array(served))
    return Model(candidates, pairs, copies, onward, template, graph.steps)


def _onward(graph: Graph) -> Records:
    """The flow's shortest routes, and from any other copy the way to the nearest destination."""
    edges, back = graph.edges, graph.edges.reversed()
    tree = np.flatnonzero(graph.shortest.weights)
    tree = tree[np.argsort(-edges.distances(graph.sources)[edges.heads[tree]], kind="stable")]
    to_go = back.distances(graph.destinations)
    others = np.setdiff1d(np.arange(edges.vertices), edges.heads[tree])
    order = np.append(tree, back.tree(to_go)[others[np.argsort(to_go[others], kind="stable")]])
    order = order[~np.isin(edges.tails[order], graph.sources)]
    return records(EDGE, copy=edges.tails[order], onward=edges.heads[order])


def _template(graph: Graph, served: Ints) -> NDArray[np.float32]:
    edges = graph.edges
    columns: dict[str, Any] = {
        "success": graph.success,
        "weight": graph.flow_weights[graph.flow],
        "destinations": served[edges.heads],
        "hops": 1 + edges.reversed().distances(graph.destinations, hops=True)[edges.heads],
        "depth": edges.distances(graph.sources, hops=True)[edges.tails],
        "detour": _detours(graph),
        "pending": 1,
    }
    rows = np.zeros((len(graph.link), WIDTH))
    for name, values in columns.items():
        rows[:, COLUMNS.index(name)] = values
    return np.append(rows, [0, graph.steps]).astype(np.float32)


def _detours(graph: Graph) -> Floats:
    """The expected transmissions that a route through each candidate adds to a shortest one."""
    edges = graph.edges
    reached = edges.distances(graph.sources)
    extra = reached[edges.tails] + edges.lengths - reached[edges.heads]
    extra[edges.tight(reached)] = 0
    # A sparse matrix would take an edge of length 0 for none. In float32 this length is 0.
    back = edges._replace(lengths=np.maximum(extra, 1e-100)).reversed()
    return np.maximum(extra, 0) + back.distances(graph.destinations)[edges.heads]
