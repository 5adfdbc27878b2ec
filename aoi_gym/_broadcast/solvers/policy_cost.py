"""The expected cost of a stationary policy, from its chain, with a checked truncation.

States rarer than some probability are dropped. That probability is lowered until next to nothing
is lost and the answer stands still.
"""

import functools
from collections.abc import Callable

import numpy as np

from aoi_gym._broadcast.solvers.chain import MAX_STEPS, Chain
from aoi_gym._broadcast.solvers.clients import ClientArrays
from aoi_gym._broadcast.solvers.dynamics import Dynamics
from aoi_gym._broadcast.solvers.pilot_runs import StarvationWatch, pilot_run
from aoi_gym._broadcast.solvers.stationary import stationary_cost
from aoi_gym._checks import TooLargeError
from aoi_gym._problem import Decide, Floats, Ints

_MAX_CLIENTS = 200
_LARGE, _MOST_LOST = 1_000_000, 5e-5
# A small chain is followed this far regardless, since a rare event may starve a client.
_SMALL, _RAREST = 30_000, 1e-16
_MAX_VISITS = 5e9


def policy_cost(clients: ClientArrays, decide: Decide, frames: int | None) -> float:
    """J of an episode, or of the long run, where a starving policy raises `StarvedError`."""
    if clients.count > _MAX_CLIENTS:
        raise TooLargeError(f"it has more than {_MAX_CLIENTS} clients")
    steps, horizon = clients.network.steps_per_frame, frames or np.inf
    cycle = float((clients.cycles + 1 / clients.arrivals - 1).max())
    if min(horizon, cycle + 25 / clients.frame_success.min()) * steps > MAX_STEPS:
        raise TooLargeError(f"its ages take more than {MAX_STEPS:,} slots to settle")
    dynamics = Dynamics(clients, decide)
    watch = StarvationWatch(dynamics)
    # A very short episode has few states whatever the policy.
    if horizon * steps > 20:
        typical = pilot_run(dynamics, int(min(horizon - 1, 3 * cycle + 8, 2000 / steps)))
        if horizon * steps > MAX_STEPS:
            watch.check(typical)

    chain = Chain(dynamics)
    if frames is None:
        return _deepen(functools.partial(stationary_cost, chain, watch), chain)
    return _deepen(functools.partial(_episode_cost, chain, frames), chain)


def _deepen(solve: Callable[[float], tuple[float, float]], chain: Chain) -> float:
    """The limit of `solve` as ever rarer states are kept."""
    power = max(chain.dynamics.clients.network.cost.power or 1, 1)
    least, earlier, lost_earlier = 1e-8, np.nan, np.nan
    while least > 1e-100:
        value, lost = solve(least)
        if not np.isnan(value) and chain.degrees[: len(chain)].all() and lost <= 1e-14:
            return value
        # What is still missing is about proportional to the probability that is still lost.
        missing = value - earlier
        if 0 < lost < lost_earlier / 2:
            missing *= lost / (lost_earlier - lost)
        # Adding `missing` leaves a fraction of it. That margin is used only where states are dear.
        tolerance = 8e-5 / power if len(chain) > _LARGE else 5e-6
        settled = abs(missing) <= tolerance * value and lost <= _MOST_LOST
        if settled and (len(chain) > _SMALL or least <= _RAREST):
            return float(value + missing)
        least, earlier, lost_earlier = least / (1e4 if 3 * len(chain) < _SMALL else 10), value, lost
    raise TooLargeError("ever rarer ages keep adding to the cost, which may be infinite")


def _episode_cost(chain: Chain, frames: int, least: float) -> tuple[float, float]:
    """J, and the probability lost in a frame by dropping new states rarer than `least`."""
    steps = chain.dynamics.clients.network.steps_per_frame
    states, mass = chain.start
    total = lost = 0.0
    checkpoint = (0, total, (states, mass))
    frame = played = visits = 0
    while frame < frames:
        began = (frame, total, (states, mass))
        for _ in range(steps):
            is_open = chain.degrees[states] == 0
            # Expanded states stay on far longer, so that their set comes to rest.
            kept = mass >= np.where(is_open, least, least * 1e-4)
            dropped, visits = mass[~kept].sum(), visits + len(states)
            if dropped > 0.5:
                return np.nan, dropped
            chain.expand(states[kept & is_open])
            states, mass, lost = states[kept], mass[kept], lost + dropped
            mass /= mass.sum()
            total += float(mass @ chain.costs[states])
            states, mass = chain.advance(states, mass)
        frame, played = frame + 1, played + 1
        if visits > _MAX_VISITS:
            raise TooLargeError(f"the policy's ages have not settled after {frame:,} frames")
        # Once the distribution repeats, so do the costs. A checkpoint finds a cycle of any length.
        for then, total_then, before in (began, checkpoint) if frame == played else ():
            cycles = (frames - frame) // (frame - then)
            if cycles and _distance(chain, states, mass, *before) <= max(1e-6 / cycles, 1e-12):
                total += cycles * (total - total_then)
                frame += cycles * (frame - then)
                break
        if frame >= 2 * checkpoint[0]:
            checkpoint = (frame, total, (states, mass))
    return float(total) / (frames * steps), lost / played


def _distance(chain: Chain, states: Ints, mass: Floats, others: Ints, other_mass: Floats) -> float:
    """How far apart two distributions are, counting dear states for more."""
    if not np.array_equal(states, others):
        return np.inf
    costs = chain.costs[states]
    return float(np.abs(mass - other_mass) @ (1 + costs / max(float(mass @ costs), 1e-300)))
