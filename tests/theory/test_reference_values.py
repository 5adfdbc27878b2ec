"""Figures from the project's specification, computed there without this code, to 1e-4."""

import pytest

from aoi_gym import Network, theory

# fmt: off
FINITE = [  # Frames; the optimum, Greedy, Max-Weight and Whittle.
    (Network([2 / 3, 0.1]), 200,
     [7.587856, 9.711278, 7.739466, 7.675754]),
    (Network([2 / 3, 0.1], slots_per_frame=2), 200,
     [4.137455, 5.120047, 4.205187, 4.182869]),
    (Network([2 / 3, 0.1], slots_per_frame=3), 200,
     [2.95829, 3.540477, 2.986141, 2.975513]),
    (Network([2 / 3, 0.1], slots_per_frame=5), 200,
     [2.010003, 2.283084, 2.015502, 2.015684]),
    (Network([2 / 3, 0.1], slots_per_frame=10), 200,
     [1.343438, 1.414644, 1.344104, 1.349261]),
    (Network([1 / 15, 1 / 15], slots_per_frame=5), 150,
     [4.799876, 4.799876, 4.799876, 4.799876]),
    (Network([1 / 3, 1 / 3], slots_per_frame=5), 150,
     [1.366921, 1.366921, 1.366921, 1.366921]),
    (Network([14 / 15, 14 / 15], slots_per_frame=5), 150,
     [1.000047, 1.000047, 1.000047, 1.000047]),
]
LONG_RUN = [  # The optimum, Max-Weight, Whittle, Randomized, (7) and the dual bound.
    (Network([2 / 3, 0.1]),
     [7.951129, 8.107237, 8.028518, 9.622983, 5.311492, 6.916667]),
    (Network([2 / 3, 0.1], slots_per_frame=2),
     [4.227762, 4.296787, 4.270711, 5.078991, 2.905746, 3.713584]),
    (Network([0.3, 0.8]),
     [3.408394, 3.425997, 3.440631, 4.332908, 2.666454, 3.053205]),
    (Network([0.28, 0.95, 0.8], [2, 16, 1]),
     [15.20121, 15.85123, 15.48617, 20.77469, 13.55401, 13.92905]),
    (Network([0.25, 0.5, 0.75, 1], slots_per_frame=2),
     [2.784721, 2.809847, 2.804615, 4.14521, 2.4383, 2.534041]),
]
OPTIONS = [  # Frames; the optimum and Greedy.
    (Network([0.8, 0.4], [1, 3], arrivals=[0.5, 0.3], buffer='latest'), 8,
     [5.953498, 6.035546]),
    (Network([0.8, 0.4], [1, 3], arrivals=[0.5, 0.3], buffer='none'), 8,
     [6.39947, 6.509461]),
    (Network([0.8, 0.4], [1, 3], arrivals=[0.5, 0.3], buffer='fifo'), 8,
     [6.370549, 6.485299]),
    (Network([0.7, 0.4], [1, 2], correlation=0.8, knowledge='statistics'), 16,
     [6.031529, 7.423888]),
    (Network([0.7, 0.4], [1, 2], correlation=0.8, knowledge='state'), 16,
     [5.605283, 7.423888]),
    (Network([0.9, 0.5], [1, 2], slots_per_frame=2, cost='quadratic'), 20,
     [3.905041, 3.956634]),
    (Network([0.9, 0.5], [1, 2], slots_per_frame=2, transmission_cost=3.0), 20,
     [4.39932, 5.177685]),
    (Network([0.3, 0.6, 0.9], [1, 2, 1], channels=2), 12,
     [2.709177]),
]
# fmt: on


@pytest.mark.parametrize(("network", "frames", "figures"), FINITE + OPTIONS)
def test_an_episodes_optimum_and_costs_match_the_reference(network, frames, figures):
    policies = ["greedy", "max-weight", "whittle"][: len(figures) - 1]
    costs = [theory.expected_cost(policy, network, frames) for policy in policies]
    assert [theory.optimum(network, frames), *costs] == pytest.approx(figures, rel=1e-4)


@pytest.mark.parametrize(("network", "figures"), LONG_RUN)
def test_the_long_run_matches_the_reference(network, figures):
    costs = [
        theory.expected_cost(name, network) for name in ("max-weight", "whittle", "randomized")
    ]
    bounds = [theory.lower_bound(network), theory.lagrangian_bound(network)]
    assert [theory.optimum(network), *costs, *bounds] == pytest.approx(figures, rel=1e-4)


@pytest.mark.parametrize(("network", "figures"), LONG_RUN)
def test_the_optimal_baseline_attains_the_optimum(network, figures):
    assert theory.expected_cost("optimal", network) == pytest.approx(figures[0], rel=1e-4)
