"""Orderings that must hold on every network, tried on random ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aoi_gym import Network, evaluate, theory

SLACK = 1 + 1e-4  # The stated accuracy.
POLICIES = ["greedy", "randomized", "max-weight", "whittle"]
chances = st.sampled_from([0.35, 0.5, 0.8, 1.0]) | st.floats(0.35, 0.99)
slots = st.sampled_from([1, 2, 4])


@st.composite
def networks(draw, options=False):
    count = draw(st.sampled_from([2, 3, 2, 1]))

    def each(values):
        return draw(st.lists(values, min_size=count, max_size=count))

    fields = {"slots_per_frame": draw(slots)}
    if options:
        choices = [
            {"cost": "quadratic"},
            {"cost": {"power": 0.5}},
            {"cost": {"deadline": each(st.integers(1, 4))}},
            {"transmission_cost": each(st.floats(0.1, 9)), "cost": {"table": [0, 1, 1, 5]}},
            {"transmission_cost": each(st.floats(0.1, 9))},
            {"channels": 2, "slots_per_frame": 1},
            *(
                {"arrivals": each(st.floats(0.1, 1)), "buffer": buffer}
                for buffer in ("latest", "none", "fifo")
            ),
        ]
        fields |= draw(st.sampled_from(choices))
    ages = each(st.sampled_from([1, 2, 7, 40]))
    return Network(each(chances), each(st.floats(0.5, 8)), initial_ages=ages, **fields)


@settings(max_examples=12)
@given(networks())
def test_bounds_optimum_costs_and_guarantees_are_in_order(network):
    paper, dual = theory.lower_bound(network), theory.lagrangian_bound(network)
    best = theory.optimum(network)
    assert paper <= dual * SLACK
    assert dual <= best * SLACK
    for policy in POLICIES:
        cost = theory.expected_cost(policy, network)
        assert best <= cost * SLACK
        if policy != "greedy" or sum(1 / p for p in network.success) > network.slots_per_frame:
            assert cost <= theory.guarantee(policy, network) * paper * SLACK


@settings(max_examples=25)
@given(networks(), st.sampled_from([1, 2, 5, 30]))
def test_an_episodes_bound_optimum_and_costs_are_in_order(network, frames):
    best = theory.optimum(network, frames)
    assert theory.lagrangian_bound(network, frames) <= best * SLACK
    for policy in ("randomized", "whittle"):
        assert best <= theory.expected_cost(policy, network, frames) * SLACK


@settings(max_examples=50)
@given(networks(options=True), st.sampled_from([4, 2, 1]))
def test_the_order_holds_under_the_options(network, frames):
    best = theory.optimum(network, frames)
    assert theory.lagrangian_bound(network, frames) <= best * SLACK
    assert best <= theory.expected_cost("max-weight", network, frames) * SLACK


@settings(max_examples=15)
@given(networks(options=True).filter(lambda network: network.arrivals is None))
def test_the_long_run_dual_bound_holds_under_the_options(network):
    dual = theory.lagrangian_bound(network)
    assert dual <= theory.optimum(network) * SLACK + 1e-12
    if network.cost.linear:
        assert theory.lower_bound(network) <= dual * SLACK


@settings(max_examples=10)
@given(
    chances, slots, st.lists(st.integers(1, 9), min_size=2, max_size=3), st.sampled_from([9, None])
)
def test_greedy_is_optimal_on_symmetric_networks(p, slots, ages, frames):
    network = Network(p, 3, slots, ages)
    cost = theory.expected_cost("greedy", network, frames)
    assert cost == pytest.approx(theory.optimum(network, frames), rel=1e-4)


@settings(max_examples=12)
@given(networks(), st.sampled_from([*POLICIES, "optimal"]))
def test_simulation_agrees_with_expected_cost(network, policy):
    result = evaluate(policy, network, frames=20, runs=4000)
    # Outcomes too rare for any run to meet leave no trace in the standard error.
    error = 4.5 * result.per_run.std() / np.sqrt(4000) + 1e-4 * result.mean
    assert theory.expected_cost(policy, network, 20) == pytest.approx(result.mean, abs=error)


@settings(max_examples=25)
@given(st.floats(0.01, 300), chances, st.floats(0.5, 8), slots)
def test_the_threshold_agrees_with_value_iteration(charge, p, weight, slots):
    """Propositions 13 and 14: slot by slot, a lone client sends exactly from the age (54) on."""
    start = theory.threshold(charge, p, weight, slots)
    near = {theory.threshold(charge * factor, p, weight, slots) for factor in (0.999, 1.001)}
    network = Network(p, weight, slots, transmission_cost=charge / slots)
    costs = weight * np.arange(2.0 * start + 61)  # By age. The age 0 stands for a delivery.
    values = np.zeros(len(costs))
    for _ in range(100_000):
        after, choices = np.append(values[1:], values[-1]), []
        for _ in range(slots):
            sending = charge / slots + p * after[0] + (1 - p) * after
            choices.append(np.flatnonzero(sending <= after + 1e-9))  # With p = 1, any slot will do.
            after = np.minimum(after, sending)
        changes = (costs + after - values)[1:]
        if np.ptp(changes) < 1e-6 * changes[0]:
            break
        values[1:] += (changes - changes[0]) / 2
    assert changes[0] == pytest.approx(theory.optimum(network), rel=1e-4)
    for sends in choices:
        assert sends[0] in near
        assert list(sends) == list(range(sends[0], len(costs)))
