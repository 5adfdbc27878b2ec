"""Which links conflict, and a decision diagram of the sets in which none do."""

from collections import defaultdict

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import depth_first_order

from aoi_gym._compiled import Records
from aoi_gym._engine.choosing import BRANCH, Diagram, diagram
from aoi_gym._engine.search import InOrder, Search, search
from aoi_gym._engine.sharing import Sharing
from aoi_gym._multihop.graph import Graph
from aoi_gym._problem import Ints

# The search for the best set is exact while its diagram has at most this many branches.
_BRANCHES, _BRANCHES_A_LINK, _MOST_LINKS = 2_000, 10, 5_000


def conflicts(graph: Graph, links: Ints) -> list[int]:
    """For each of `links`, a bit for each of them that conflicts with it, or is the same."""
    if graph.interference == "single":
        return [(1 << len(links)) - 1] * len(links)
    ends = list(
        zip(graph.radio.tails[links].tolist(), graph.radio.heads[links].tolist(), strict=True)
    )
    at: dict[int, int] = defaultdict(int)
    for place, (tail, head) in enumerate(ends):
        at[tail] |= 1 << place
        at[head] |= 1 << place
    near: dict[int, int] = defaultdict(int)
    for node in at:
        for other in graph.around[node].tolist():
            near[node] |= at.get(other, 0)
    return [near[tail] | near[head] for tail, head in ends]


def chooser_among(graph: Graph, sharing: Sharing, candidates: Ints) -> Diagram | Search:
    """What finds the best set of these candidates: exactly if that is quick, and else greedily."""
    links, inverse = np.unique(graph.link[candidates], return_inverse=True)
    order = _narrow_order(graph, links)
    if len(branches := _diagram(graph, links[order])):
        return diagram(branches, np.argsort(order)[inverse], candidates)
    return search(sharing._replace(items=sharing.items[candidates]), False, InOrder())


def _diagram(graph: Graph, links: Ints) -> Records:
    """A branch stands for the links still open, and either skips or takes the first of them."""
    none = np.zeros(0, BRANCH)
    if len(links) > _MOST_LINKS:
        return none
    clashes = conflicts(graph, links)
    branches, waiting = {0: (0, 0, 0)}, [(1 << len(links)) - 1]
    while waiting:
        if (rest := waiting.pop()) in branches:
            continue
        if len(branches) > _BRANCHES + _BRANCHES_A_LINK * len(links):
            return none
        link = (rest & -rest).bit_length() - 1
        branches[rest] = link, rest & (rest - 1), rest & ~clashes[link]
        waiting += branches[rest][1:]
    number = {rest: place for place, rest in enumerate(sorted(branches))}
    rows = [(link, number[a], number[b]) for link, a, b in map(branches.__getitem__, number)]
    return np.array(rows, BRANCH)


def _narrow_order(graph: Graph, links: Ints) -> Ints:
    """An order that keeps the diagram small: from the leaves up, the largest subtree first.

    On a tree of n nodes, at most log₂ n of them then have links on both sides of any point.
    """
    used, size = graph.radio.only(links), graph.radio.vertices
    ends = used.tails.astype(np.int32), used.heads.astype(np.int32)
    matrix = csr_array((np.ones(len(links)), ends), shape=(size, size))
    places, placed = np.full(size, -1), 0
    for root in used.heads.tolist():
        if places[root] >= 0:
            continue
        nodes, parents = depth_first_order(matrix, root, directed=False)
        below, children = np.ones(size), defaultdict(list)
        for node in nodes[:0:-1].tolist():
            below[parents[node]] += below[node]
            children[parents[node]].append(node)
        waiting = [root]
        while waiting:
            node = waiting.pop()
            places[node], placed = placed, placed + 1
            waiting += sorted(children[node], key=below.__getitem__, reverse=True)
    return np.lexsort(-np.sort([places[used.tails], places[used.heads]], axis=0))
