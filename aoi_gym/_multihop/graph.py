"""A network as arrays: which links each flow may use, and whose ages those join.

A *copy* is one node's copy of one flow's update, and has an age. A *candidate* is a link with a
flow, and so an edge from one copy to another. A *pair* is a flow with one of its destinations.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from aoi_gym import _checks as checks
from aoi_gym._multihop.parts import Flow, Link, Node
from aoi_gym._problem import Floats, Ints

_TIE = 1e-9  # Paths whose lengths differ by less than this share of their last edge are equal.
MAX_CANDIDATES = 250_000
INTERFERENCES = ("single", "primary", "secondary")
COLUMNS = (
    *("sender_age", "receiver_age", "downstream_age", "destination_age"),
    *("success", "weight", "destinations", "hops", "depth", "detour", "pending", "chosen"),
)


class Edges(NamedTuple):
    vertices: int
    tails: Ints
    heads: Ints
    lengths: Floats

    def reversed(self) -> "Edges":
        return self._replace(tails=self.heads, heads=self.tails)

    def only(self, kept: Any) -> "Edges":
        return Edges(self.vertices, self.tails[kept], self.heads[kept], self.lengths[kept])

    def distances(self, roots: Any, hops: bool = False) -> Floats:
        """Each vertex's distance from the nearest root; infinite where there is no path."""
        ends = self.tails.astype(np.int32), self.heads.astype(np.int32)
        matrix = csr_array((self.lengths, ends), shape=(self.vertices, self.vertices))
        return dijkstra(matrix, indices=roots, min_only=True, unweighted=hops)

    def tight(self, distances: Floats) -> NDArray[np.bool_]:
        """Which edges lie on a shortest path from the roots that have these `distances`."""
        before, after = distances[self.tails], distances[self.heads]
        return (before < after) & (before + self.lengths <= after + _TIE * self.lengths)

    def tree(self, distances: Floats) -> Ints:
        """The first edge into each vertex that lies on a shortest path; -1 where there is none."""
        tight = np.flatnonzero(self.tight(distances))
        heads, first = np.unique(self.heads[tight], return_index=True)
        via = np.full(self.vertices, -1)
        via[heads] = tight[first]
        return via


class Routes(NamedTuple):
    """One tree for each flow, from its source to its destinations."""

    paths: list[Ints]  # Each pair's candidates, from its destination back to its source.
    weights: Floats  # For each candidate, the sum of the weights of the pairs that it serves.


class Graph:
    """Nodes and links go by their positions. A flow's copies and candidates are consecutive."""

    def __init__(
        self,
        nodes: Sequence[Node],
        links: Sequence[Link],
        flows: Sequence[Flow],
        interference: str,
        routing: str,
    ) -> None:
        number = {node: i for i, node in enumerate(nodes)}
        ends = np.array([(number[link.sender], number[link.receiver]) for link in links])
        success = np.array([link.success for link in links])
        self.interference = interference
        self.radio = Edges(len(nodes), ends[:, 0], ends[:, 1], 1 / success)
        usable, members, targets = [], [], []
        for flow in flows:
            source, destinations = number[flow.source], [number[d] for d in flow.destinations]
            usable.append(_usable(self.radio, source, destinations, routing, nodes))
            if sum(map(len, usable)) > MAX_CANDIDATES:
                remedy = "use routing='shortest', or " if routing == "any" else "use "
                raise ValueError(
                    "the network has more candidates (links, counted once for each flow that may "
                    f"use them) than the limit of {MAX_CANDIDATES:,}; {remedy}fewer flows"
                )
            members.append(np.append(source, np.unique(ends[usable[-1], 1])))
            targets.append(destinations)
        sizes = [len(member) for member in members]
        self.sources = np.cumsum([0, *sizes[:-1]])  # Each flow's first copy.
        self.node = np.concatenate(members)  # Of each copy.
        self.copy_flow = np.repeat(np.arange(len(flows)), sizes)
        self.link = np.concatenate(usable)  # Of each candidate, as are the next two.
        self.flow = np.repeat(np.arange(len(flows)), [len(kept) for kept in usable])
        self.success = success[self.link]
        copies = np.zeros((len(flows), len(nodes)), dtype=np.int64)
        copies[self.copy_flow, self.node] = np.arange(len(self.node))
        tails, heads = copies[self.flow, ends[self.link].T]
        self.edges = Edges(len(self.node), tails, heads, 1 / self.success)
        self.pair_flow = np.repeat(np.arange(len(flows)), [len(each) for each in targets])
        self.destinations = copies[self.pair_flow, np.concatenate(targets)]  # Each pair's copy.
        self.flow_weights = np.array([flow.weight for flow in flows])
        self.weights = self.flow_weights[self.pair_flow]  # Of each pair.

    @functools.cached_property
    def steps(self) -> int:
        """The most links that a slot can hold if only links that share a node conflict."""
        if self.interference == "single":
            return 1
        import networkx as nx

        used = self.radio.only(np.unique(self.link))
        graph = nx.Graph(zip(used.tails.tolist(), used.heads.tolist(), strict=True))
        if len(nx.maximal_matching(graph)) == len(graph) // 2:
            return len(graph) // 2
        return len(nx.max_weight_matching(graph, maxcardinality=True))

    @functools.cached_property
    def around(self) -> list[Ints]:
        """For each node, the nodes that can take no part in another link while it is in one."""
        alone = np.arange(self.radio.vertices)
        pairs = [(alone, alone)]
        if self.interference == "secondary":
            pairs += [(self.radio.tails, self.radio.heads), (self.radio.heads, self.radio.tails)]
        nodes, others = np.unique(np.concatenate(pairs, axis=1), axis=1)
        return np.split(others, np.searchsorted(nodes, alone[1:]))

    @functools.cached_property
    def shortest(self) -> Routes:
        """The routes with the fewest expected transmissions. A tie goes to the earlier link."""
        return self.routes(self.edges.lengths)

    def routes(self, lengths: Floats) -> Routes:
        """The shortest routes when the candidates have these lengths."""
        edges = self.edges._replace(lengths=lengths)
        via, tails = edges.tree(edges.distances(self.sources)).tolist(), edges.tails.tolist()
        paths, weights = [], np.zeros(len(tails))
        for copy, weight in zip(self.destinations.tolist(), self.weights, strict=True):
            path = [via[copy]]
            while (earlier := via[tails[path[-1]]]) >= 0:
                path.append(earlier)
            paths.append(np.array(path))
            weights[paths[-1]] += weight
        return Routes(paths, weights)

    def of_flow(self, flow: int) -> tuple[Edges, int]:
        """One flow's edges with its copies numbered from 0, the source; and its first candidate."""
        first, end = np.searchsorted(self.flow, [flow, flow + 1]).tolist()
        own, source = self.edges.only(slice(first, end)), self.sources[flow]
        count = int(own.heads.max() - source) + 1
        return Edges(count, own.tails - source, own.heads - source, own.lengths), first


def _usable(
    radio: Edges, source: int, destinations: list[int], routing: str, nodes: Sequence[Node]
) -> Ints:
    """The links that lead from the source to a destination, as far as the routing allows."""
    kept = radio.heads != source
    if len(destinations) == 1:
        kept &= radio.tails != destinations[0]
    distances = radio.only(kept).distances(source)
    for destination in destinations:
        if np.isinf(distances[destination]):
            raise ValueError(
                f"the destination {checks.shown(nodes[destination])} cannot be reached from the "
                f"source {checks.shown(nodes[source])}; a link carries updates one way only"
            )
    kept &= radio.tight(distances) if routing == "shortest" else np.isfinite(distances)[radio.tails]
    leads = np.isfinite(radio.only(kept).reversed().distances(destinations))
    return np.flatnonzero(kept & leads[radio.heads])
