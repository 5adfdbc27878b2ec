"""Iteration on a plain function, in cases that no small network shows."""

import numpy as np
import pytest

from aoi_gym._checks import TooLargeError
from aoi_gym._mdp.iteration import backward_induction

MOVES, COSTS = np.array([[0.999, 0.001], [0.001, 0.999]]), np.array([3.0, 1.0])


def step(values):
    return COSTS + MOVES @ values


@pytest.mark.parametrize("most", [1, 37, 64])
def test_an_unsettled_episode_is_refused_or_bounded_from_below(most):
    frames = 10_000
    exact = 2 * frames + np.array([1, -1]) * (1 - 0.998**frames) / 0.002
    with pytest.raises(TooLargeError):
        backward_induction(step, np.zeros(2), frames, most)
    bound = backward_induction(step, np.zeros(2), frames, most, from_below=True)
    assert (bound <= exact).all() and (bound >= frames * COSTS.min()).all()
