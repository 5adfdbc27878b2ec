"""Value iteration on the joint states of a graph, within a limit on its work."""

import sys

import numpy as np
from numpy.typing import NDArray

from aoi_gym._checks import TooLargeError
from aoi_gym._mdp.iteration import backward_induction, relative_value_iteration
from aoi_gym._multihop import joint
from aoi_gym._multihop.solvers.actions import Actions
from aoi_gym._problem import Floats

_OVERHEAD = 20_000  # Of one step in Python, in outcomes weighed.


class Operator:
    """The Bellman operator. It keeps its last `choices`, and counts down the `work` left to it."""

    def __init__(
        self, costs: Floats, successors: NDArray[np.int32], actions: Actions, work: float
    ) -> None:
        self._arguments = costs, successors, actions.outcomes, actions.outcome_starts
        self._step = len(costs) * (len(actions.outcomes) + 4) + _OVERHEAD
        self.choices, self.work = np.zeros(len(costs), np.int32), work

    def __call__(self, values: Floats) -> Floats:
        self.work -= self._step
        if self.work < 0:
            raise TooLargeError("value iteration would take too long")
        updated = np.empty_like(values)
        joint.backup(*self._arguments, values, updated, self.choices)
        return updated


def least_mean_cost(operator: Operator, frames: int | None) -> float:
    """From state 0, over so many slots or in the long run."""
    values = np.zeros(len(operator.choices))
    if frames is None:
        return relative_value_iteration(lambda v: (operator(v), None), values, sys.maxsize)[0]
    return float(backward_induction(operator, values, frames, sys.maxsize)[0]) / frames
