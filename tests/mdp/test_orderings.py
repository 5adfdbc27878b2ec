"""The public functions of `theory` on chains of every shape."""

import numpy as np
import pytest
from small_chains import SHAPES, random_client

from aoi_gym import MarkovNetwork, theory


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("idle", [True, False])
def test_no_baseline_beats_the_optimum_nor_the_optimum_the_bound(shape, idle):
    rng = np.random.default_rng([SHAPES.index(shape), idle])
    network = MarkovNetwork([random_client(rng, shape) for _ in range(3)], idle=idle)
    names = set(network._problem.baselines) - set(network._problem.absent_baselines())
    for frames in (None, 5):
        best = theory.optimum(network, frames)
        assert theory.lagrangian_bound(network, frames) <= best + 1e-7
        for name in sorted(names):
            assert best <= theory.expected_cost(name, network, frames) + 1e-7, name
    assert theory.expected_cost("optimal", network) == pytest.approx(theory.optimum(network))
