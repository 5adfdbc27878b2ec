"""What is known exactly: optima, bounds, guarantees and the cost of a given policy.

All costs are in units of J, the mean cost of a client in a frame. `frames=None` means the long
run. Numbers in brackets are equations of Kadota et al. (2018). A function that does not cover a
network refuses it, and says what to use instead.
"""

from aoi_gym._broadcast.paper import guarantee, lower_bound, threshold, whittle_index
from aoi_gym.theory._values import expected_cost, lagrangian_bound, optimum
from aoi_gym.theory._whittle_table import whittle_table

__all__ = [
    "expected_cost",
    "guarantee",
    "lagrangian_bound",
    "lower_bound",
    "optimum",
    "threshold",
    "whittle_index",
    "whittle_table",
]
