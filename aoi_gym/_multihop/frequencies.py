"""The best fixed frequencies of the feasible sets of links.

On fixed routes, a link with the frequency F adds demand / F to J, where its demand is
(Σ √(weight / success))² over the flows that share it.
"""

from typing import NamedTuple

import numpy as np

from aoi_gym._engine.playing import best_set_finder
from aoi_gym._engine.sharing import Sharing
from aoi_gym._mdp.shares import Candidates, Channels, best_shares
from aoi_gym._multihop.conflicts import chooser_among
from aoi_gym._multihop.graph import Graph, Routes
from aoi_gym._problem import Floats, Ints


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

    def costs(links: Ints, frequencies: Floats) -> Floats:
        return roots[links, None] ** 2 / frequencies

    if graph.steps == 1:
        sets, probabilities = list(np.arange(len(roots))[:, None]), roots / roots.sum()
        sent = probabilities
    else:
        find = best_set_finder(chooser_among(graph, sharing, candidates[first]), sharing)

        def best(prices: Floats) -> Ints:
            return np.sort(links[np.searchsorted(candidates, find(prices))])

        each = Candidates(np.arange(len(roots)), np.ones((len(roots), 1), bool), costs)
        sent, sets, probabilities = best_shares(each, Channels(graph.steps, best_set=best))
    shares, frequencies = claims / roots[links], np.zeros(len(graph.link))
    frequencies[candidates] = shares * sent.ravel()[links]
    return Schedule(routes, candidates, links, shares, sets, probabilities, frequencies)
