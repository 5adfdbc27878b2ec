"""The kernel that plays a baseline for many steps without returning to Python."""

import numpy as np
from numpy.typing import NDArray

from aoi_gym._sim import deciding, indices, rule
from aoi_gym._sim import model as m
from aoi_gym._sim import state as s
from aoi_gym._sim.compiled import bare_kernel
from aoi_gym._sim.deciding import Decider
from aoi_gym._sim.histogram import count_ages
from aoi_gym._sim.model import Model
from aoi_gym._sim.state import State

# Under these options an index can change within a frame.
_MOVING = m.KEYED_BY_SLOT | m.BLIND | m.ARRIVALS


@bare_kernel
def play(
    model: Model,
    state: State,
    decider: Decider,
    seeds: NDArray[np.uint64],
    steps: tuple[int, int],
    counts: NDArray[np.int64],
    totals: NDArray[np.float64],
) -> bool:
    """Play the steps from `steps[0]` up to `steps[1]` of each seed's episode.

    Ages are counted into `counts` unless it is empty, and `totals` takes each run's cost so far.
    Returns False if a custom index failed.
    """
    runs, seen, actions = (np.uint64(0), np.uint64(len(seeds))), state.seen, decider.actions
    last = np.uint64(seen.shape[1] - 1)
    if steps[0] == 0:
        rule.begin_episode(model, state, seeds, runs)
    for count in range(*steps):
        slot = state.clock[s.SLOT, 0]
        if slot == 0 and len(counts):
            count_ages(state, len(seeds), counts)
        if count == 0 or model.options & m.BLIND:
            deciding.prepare(model, seen, decider, runs)
        if decider.kind == indices.RANDOMIZED:
            deciding.draw(model, seen, decider, state.clock[s.SLOT], count, runs)
        else:
            if slot == 0 or model.options & _MOVING:
                if not deciding.rank(model, seen, decider, runs):
                    return False
                if model.options & _MOVING:
                    deciding.drop_served(seen, decider, runs)
            else:  # Only the client of the last slot can have been served since.
                for r in range(*runs):
                    c = min(np.uint64(actions[r]), last)
                    penalty = 1 - 1 / np.float64(seen[s.PENDING, c, r])  # 0 or -inf, unbranched.
                    decider.work[indices.INDEX, c, r] += penalty
            deciding.choose(decider, runs)
        rule.step(model, state, actions, runs)
    rule.total_costs(model, state, totals, runs)
    return True
