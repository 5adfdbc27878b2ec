"""The potential of the shaped reward, and the size of the scaled one.

Both are frozen with the environments' ids, so neither rests on a solver's digits.
"""

import functools
from typing import Any

import numpy as np

from aoi_gym import _checks as checks
from aoi_gym._markov.batch import pilot_costs
from aoi_gym._markov.growth import Growth
from aoi_gym._markov.network import MarkovNetwork
from aoi_gym._markov.policies import Ranker
from aoi_gym._markov.tables import Tables
from aoi_gym._problem import Floats
from aoi_gym.models._table import Table

_LONGEST_TURN = 32
_PILOT_SLOTS = (50, 1_000)
_LARGEST_COST = 1e140  # In a potential, so that the square of a difference is a number.
_SATURATED = 1e6  # Ten million times a good policy's scaled reward.


def turn(network: MarkovNetwork) -> int:
    """A decision matters until about the client's next turn, so many slots away."""
    return min(-(-network.clients // network.steps_per_frame), _LONGEST_TURN)


def largest_reward(network: MarkovNetwork) -> float:
    """Where costs can be vast, scaled rewards saturate at this size, so that training survives."""
    vast = (t.cap is not None or abs(t.costs).max() > checks.HUGE for t in set(network._tables))
    return _SATURATED if any(vast) else np.inf


def _costs(table: Table) -> Floats:
    return np.clip(table.costs, -_LARGEST_COST, _LARGEST_COST)


def _lookahead(table: Table, turn: int) -> Floats:
    """`[state, action, 0]` is the expected cost of the next `turn` slots, if it then only waits.

    `[state, action, 1]` is the mean over the next state of that state's `[0, 0]`.
    """
    waiting = costs = _costs(table)[:, 0]
    for _ in range(turn - 1):
        waiting = costs + table.expected(waiting)[:, 0]
    now = table.expected(waiting)
    return np.stack([now, table.expected(now[:, 0])], axis=-1)


def lookahead_costs(tables: Tables) -> Floats:
    """Minus each client's potential, given its state and the action picked for it so far."""
    return tables.each(lambda table: _lookahead(table, turn(tables.network)))


def _gains(turn: int, table: Table) -> tuple[Floats, Floats]:
    """Each action's shaped reward over that of waiting, and the cost that it looks ahead to."""
    ahead = _costs(table) + _lookahead(table, turn)[..., 0]
    return ahead[:, :1] - ahead, ahead


def _linear(turn: int, table: Table) -> Floats:
    return _gains(turn, table)[0]


def _squared(turn: int, least: float, table: Table) -> Floats:
    gains = _linear(turn, table)
    return gains * abs(gains) / least


def _pilot_cost(growth: Growth, scorers: dict[Table, Any]) -> float:
    network = growth.network
    policy = Ranker([scorers[table] for table in network._tables], margin=turn(network))
    # A rare, costly event does not move the median.
    return float(np.median(pilot_costs(growth, policy, _PILOT_SLOTS)))


def typical_cost(growth: Growth) -> float:
    """The size of J in the better of two pilot runs.

    One ranks by an action's shaped reward. The other ranks by its square over the client's least,
    which for a linear cost grows with the square of the age, as the best indices do.
    """
    slots, linear, squared = turn(growth.network), {}, {}
    for table in dict.fromkeys(growth.network._tables):
        gains, ahead = _gains(slots, table)
        useful = gains[(gains > 1e-12 * abs(ahead)) & (table.headroom >= slots)[:, None]]
        linear[table] = functools.partial(_linear, slots)
        squared[table] = functools.partial(_squared, slots, useful.min() if useful.size else 1)
    typical = min(
        abs(min(_pilot_cost(growth, linear), _pilot_cost(growth, squared))), _LARGEST_COST
    )
    # Costs may cancel or vanish, and then J says nothing of a reward's size.
    costs = np.concatenate([_costs(table).ravel() for table in linear])
    if costs.min() < 0 < costs.max():
        return max(typical, float(min(-costs.min(), costs.max(), abs(costs).mean())) / 2)
    return (
        max(typical, float(abs(costs[costs != 0]).min()) / 100) if costs.any() else typical or 0.1
    )
