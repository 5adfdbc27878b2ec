"""A stationary policy's exact cost. Each copy's cap rises until it no longer matters."""

import warnings

import numpy as np
from numpy.typing import NDArray

from aoi_gym import _checks as checks
from aoi_gym._mdp.caps import TOLERANCE, Trial, settle
from aoi_gym._mdp.solve import occupancy
from aoi_gym._multihop.game import Model
from aoi_gym._multihop.network import MultiHopNetwork
from aoi_gym._multihop.solvers.chain import policy_chain
from aoi_gym._multihop.solvers.optimum import cap_schedule
from aoi_gym._problem import Decide, Ints

# A destination is starved if a cap this many times its first, and this high, is no rarer to reach.
_STARVED_RATIO, _STARVED_AGE = 30, 2_000


def policy_cost(
    network: MultiHopNetwork,
    model: Model,
    decide: Decide,
    frames: int | None,
    read: NDArray[np.bool_],
) -> float:
    """J under `decide`, which depends on the ages of no other copies than those that are `read`."""
    graph, highest = network._graph, frames or 2**62
    start, rise = (values[graph.copy_flow] for values in cap_schedule(graph))
    first = np.where(read, np.minimum(start + 3 * rise, highest), 1).astype(np.int64)
    weights, wanted = (
        graph.flow_weights[graph.copy_flow] / network.clients,
        model.copies["wanted"] > 0,
    )
    capped, (low, stuck) = np.ones(len(first)), np.zeros((2, len(first)), bool)

    def trial(caps: Ints) -> Trial:
        ages, chain = policy_chain(network, model, decide, caps)
        shares, earlier = occupancy(chain, frames), capped.copy()
        value, capped[:] = float(shares @ chain.costs), shares @ (ages == caps)
        # The wait beyond a cap is seldom longer than half of the wait to reach it.
        low[:] = read & (caps < highest) & (capped * weights * caps / 2 > TOLERANCE * value)
        stuck[:] = low & (capped > earlier / 2)
        starved = stuck & (caps >= np.maximum(_STARVED_RATIO * first, _STARVED_AGE))
        if frames is None and starved[wanted].any():
            name = network.names[int(starved[graph.destinations].argmax())]
            return Trial(np.inf, name, final=True)
        # A relay that the policy never uses stays at any cap, and does no harm there.
        return Trial(value, pressed=low & wanted, final=not low.any())

    def raised(caps: Ints, _: object) -> Ints:
        leaps = stuck & (capped > 0.01) & np.isin(graph.copy_flow, graph.copy_flow[stuck & wanted])
        higher = np.where(leaps, 4 * caps, caps + np.maximum(caps // 4, 2))
        return np.where(low, np.minimum(higher, highest), caps)

    found = settle(trial, first, raised)
    if found.value == np.inf:
        warnings.warn(
            f"the policy starves {checks.shown(found.answer)}, so its long-run cost is infinite",
            stacklevel=2,
        )
    return found.value
