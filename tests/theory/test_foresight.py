"""The Lagrangian bound on Gilbert-Elliott channels, and on channels whose state is seen."""

import numpy as np
import pytest

from aoi_gym import Network, RandomNetworks, compare, theory

CHANNELS = [
    {"correlation": 0.8},
    {"correlation": [-0.4, 0.3]},
    {"knowledge": "state"},
    {"correlation": 0.6, "knowledge": "state"},
]


def test_bursty_has_a_bound_just_below_whittles_cost():
    # Computed independently: 15.95 with ages capped at 200. Whittle costs 16.18.
    assert 15.95 < theory.lagrangian_bound("bursty") < 16.0


@pytest.mark.parametrize("channel", CHANNELS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"slots_per_frame": 2, "transmission_cost": [0.5, 2], "initial_ages": [3, 1]},
        {"cost": {"deadline": [2, 3]}, "slots_per_frame": 2},
        {"arrivals": 0.6, "buffer": "fifo", "cost": "quadratic"},
    ],
)
def test_the_best_part_of_the_bound_is_below_the_optimum(channel, options):
    network = Network([0.7, 0.4], [1, 2], **channel, **options)
    best = theory.optimum(network, 7)
    assert 0.6 * best < theory.lagrangian_bound(network, 7) <= best * (1 + 1e-9)


@pytest.mark.parametrize("channel", CHANNELS)
def test_with_a_channel_for_each_client_the_bound_is_the_optimum(channel):
    network = Network([0.7, 0.4], [1, 2], channels=2, transmission_cost=1.5, **channel)
    assert theory.lagrangian_bound(network, 9) == pytest.approx(theory.optimum(network, 9), 1e-3)


def test_a_lone_client_with_several_slots_has_its_exact_long_run_cost():
    network = Network(0.6, 2, 3, correlation=0.5)
    always = theory.expected_cost("greedy", network)
    assert theory.lagrangian_bound(network) == pytest.approx(always, rel=1e-3)


def test_compare_measures_gaps_from_it():
    for network in (
        Network.load("four-clients", correlation=0.5),
        RandomNetworks(3, correlation=0.5),
    ):
        result = compare(["whittle"], network, runs=20)
        assert result.floor.kind == "bound"
        assert 1 < result.floor.value < result["whittle"].mean


def test_a_network_too_large_for_belief_states_still_has_a_bound():
    network = Network(np.linspace(0.2, 1, 5000), correlation=0.9)
    assert theory.lagrangian_bound(network) == pytest.approx(2500.5)  # Perfect channels in turn.
