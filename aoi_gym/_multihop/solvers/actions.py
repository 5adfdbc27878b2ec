"""All that a slot can send, and all the ways in which that can turn out."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym._checks import TooLargeError
from aoi_gym._compiled import Records, record
from aoi_gym._multihop.conflicts import conflicts
from aoi_gym._multihop.graph import Graph
from aoi_gym._problem import Ints

_MOST_SETS = 1_000
_OUTCOME = record(probability="f8", successes="u4")  # The set of the candidates that succeed.


class Actions(NamedTuple):
    """A transmission never does harm, so the actions are the sets to which none can be added."""

    members: NDArray[
        np.uint32
    ]  # Every feasible set of candidates, end to end; the empty one first.
    starts: Ints
    maximal: Ints  # The set that each action is.
    outcomes: Records  # Those of each action, end to end.
    outcome_starts: Ints

    @property
    def sets(self) -> int:
        return len(self.starts) - 1


def actions_of(graph: Graph) -> Actions:
    refusal = TooLargeError(f"a slot can send over {_MOST_SETS:,} different sets of links")
    if len(graph.link) > _MOST_SETS:
        raise refusal
    # Each feasible set, with a bit for every candidate that can no longer join it.
    closed: dict[tuple[int, ...], int] = {(): 0}
    for c, clashes in enumerate(conflicts(graph, graph.link)):
        closed |= {(*own, c): bits | clashes for own, bits in closed.items() if not bits >> c & 1}
        if len(closed) > _MOST_SETS:
            raise refusal
    number = {own: place for place, own in enumerate(closed)}
    maximal = [own for own, bits in closed.items() if bits.bit_count() == len(graph.link)]
    outcomes, outcome_starts = [], [0]
    for own in maximal:
        for results in itertools.product((True, False), repeat=len(own)):
            chances = np.where(results, graph.success[list(own)], 1 - graph.success[list(own)])
            if probability := math.prod(chances):
                outcomes.append((probability, number[tuple(itertools.compress(own, results))]))
        outcome_starts.append(len(outcomes))
    return Actions(
        np.array([c for own in closed for c in own], np.uint32),
        np.cumsum([0, *map(len, closed)]),
        np.array([number[own] for own in maximal]),
        np.array(outcomes, _OUTCOME),
        np.array(outcome_starts),
    )
