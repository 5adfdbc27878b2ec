"""What is known exactly: optima, bounds, guarantees and the cost of a given policy.

All costs are in units of J. `frames=None` means the long run. Numbers in brackets are equations
of Kadota et al. (2018). A function that does not cover one of a network's options refuses it.
"""

from aoi_gym.theory._bounds import lagrangian_bound, lower_bound
from aoi_gym.theory._expected_cost import expected_cost
from aoi_gym.theory._formulas import guarantee, threshold, whittle_index
from aoi_gym.theory._optimum import optimum

__all__ = [
    "expected_cost",
    "guarantee",
    "lagrangian_bound",
    "lower_bound",
    "optimum",
    "threshold",
    "whittle_index",
]
