import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from multihop.graphs import INTERFERENCES, feasible_sets, grid, line, networks

from aoi_gym import MultiHopNetwork, Network, compare, evaluate, theory, unpack
from aoi_gym._multihop import bounds
from aoi_gym.baselines import IndexPolicy

TRIANGLE = MultiHopNetwork(
    [(0, 1, 0.9), (1, 2, 0.8), (0, 2, 0.25)], [(0, 2)], interference="single"
)
LINKS = [("hub", "a", 0.7), ("hub", "b", 0.4)]
STAR = MultiHopNetwork(LINKS, [("hub", "a", 3), ("hub", "b")], interference="single")


# Computed by a program that shares no code with this one, to 1e-4.
@pytest.mark.parametrize(
    ("network", "long_run", "twelve_slots"),
    [
        (TRIANGLE, 3.009426, 2.633609),
        (line([0.9, 0.6, 0.8]), 5.480712, 4.197793),
        ("line", 5.063438, 3.996307),
        ("relay", 8.134954, 6.717606),
    ],
)
def test_the_optimum_matches_independent_values(network, long_run, twelve_slots):
    assert theory.optimum(network) == pytest.approx(long_run, rel=1e-4)
    assert theory.optimum(network, 12) == pytest.approx(twelve_slots, rel=1e-4)
    assert theory.optimum(network, 10**9) == pytest.approx(long_run, rel=1e-4)
    assert theory.expected_cost("optimal", network) == pytest.approx(long_run, rel=1e-4)


@pytest.mark.parametrize("hops", range(1, 7))
def test_a_reliable_line_has_a_known_optimum_and_the_bound_meets_it(hops):
    network, known = line([1] * hops), (3 * hops - 1) / 2
    assert theory.optimum(network) == pytest.approx(known, rel=1e-5)
    assert theory.optimum(network, 10**9) == pytest.approx(known, rel=1e-5)
    assert theory.lagrangian_bound(network) == pytest.approx(known, rel=1e-5)


def test_a_star_has_the_papers_values():
    paper = Network([0.7, 0.4], [3, 1])
    for frames in (None, 9):
        assert theory.optimum(STAR, frames) == pytest.approx(
            theory.optimum(paper, frames), rel=1e-4
        )
    roots = np.sqrt([3 / 0.7, 1 / 0.4]).sum()
    assert theory.expected_cost("randomized", STAR) == pytest.approx(roots**2 / 2)
    assert theory.lagrangian_bound(STAR) == pytest.approx((roots**2 + 3 + 1) / 4, rel=1e-5)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(networks(nodes=4, flows=1, success=(0.7, 0.9, 1.0)) | networks(3, 2, (0.9, 1.0)))
def test_the_bound_is_below_the_optimum_and_that_below_every_policy(network):
    def oldest(observation, action_masks):
        return np.argmax(np.append(unpack(observation, network).receiver_age, 0) * action_masks)

    for frames in (1, 2, 5, 15, None):
        optimum = theory.optimum(network, frames)
        assert theory.lagrangian_bound(network, frames) <= optimum * (1 + 1e-4)
        for policy in ["randomized", "age-difference", "max-weight", *[oldest] * (frames == 5)]:
            assert optimum <= theory.expected_cost(policy, network, frames) * (1 + 1e-4)


def searched_optimum(network, frames):
    """The least J, by trying every feasible set in every slot, with no caps."""
    copies = list(itertools.product(network.nodes, range(len(network.flows))))
    grows = {(node, flow): int(node != network.flows[flow].source) for node, flow in copies}
    success = {(sender, receiver): p for sender, receiver, p in network.links}
    sets = [[network.candidates[c] for c in chosen] for chosen in feasible_sets(network)]

    def expected(ages, sent, after, left):
        if not sent:
            return to_go(tuple(after.values()), left)
        (sender, receiver, flow), *rest = sent
        arrived = after | {(receiver, flow): min(ages[sender, flow], ages[receiver, flow]) + 1}
        p = success[sender, receiver]
        return p * expected(ages, rest, arrived, left) + (1 - p) * expected(ages, rest, after, left)

    @functools.cache
    def to_go(state, left):
        ages, flows = dict(zip(copies, state, strict=True)), enumerate(network.flows)
        cost = sum(f.weight * ages[end, i] for i, f in flows for end in f.destinations)
        older = {copy: ages[copy] + grows[copy] for copy in copies}
        return cost + (left and min(expected(ages, sent, older, left - 1) for sent in sets))

    return to_go(tuple(grows.values()), frames - 1) / (frames * network.clients)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(networks(nodes=5, flows=2))
def test_a_short_episodes_optimum_is_what_a_full_search_finds_and_the_bound_is_below(network):
    for frames in (2, 3, 5):
        searched = searched_optimum(network, frames)
        assert theory.optimum(network, frames) == pytest.approx(searched, rel=1e-4)
        assert theory.lagrangian_bound(network, frames) <= searched * (1 + 1e-9)


def test_many_tangents_at_once_give_the_bound_that_rounds_of_a_few_do(monkeypatch):
    network = grid(5, 2)
    quick = theory.lagrangian_bound(network)
    monkeypatch.setattr(bounds, "_SIZE_A_REFINEMENT", 10**9)
    assert quick != theory.lagrangian_bound(network) == pytest.approx(quick, rel=1e-4)


@pytest.mark.parametrize("interference", INTERFERENCES)
def test_the_bound_for_very_large_graphs_is_a_weaker_form_of_the_usual(interference, monkeypatch):
    network = grid(4, 4, interference=interference)
    usual = theory.lagrangian_bound(network)
    monkeypatch.setattr(bounds, "_MOST_IN_FLOWS", 0)
    monkeypatch.setattr(bounds, "_MOST_IN_CUTS", 5)
    assert 0.5 * usual < theory.lagrangian_bound(network) <= usual * (1 + 1e-6)
    assert usual < evaluate("age-difference", network, runs=4).mean


@pytest.mark.parametrize("policy", ["randomized", "max-weight", "optimal"])
@pytest.mark.parametrize("frames", [7, 300])
def test_an_exact_cost_is_what_simulation_estimates(policy, frames):
    result = evaluate(policy, "relay", frames=frames, runs=2000)
    error = result.per_run.std() / 2000**0.5
    assert abs(theory.expected_cost(policy, "relay", frames) - result.mean) < 4 * error


def test_a_relay_that_a_policy_never_uses_does_not_count_as_starved():
    assert theory.expected_cost(lambda observation: 2, TRIANGLE) == pytest.approx(4, rel=1e-4)


def test_a_starved_destination_costs_infinity_and_a_long_wait_does_not():
    network = MultiHopNetwork([(0, 1, 1), (0, 2, 1)], [(0, 1), (0, 2)])
    with pytest.warns(UserWarning, match="starves '0->2'"):
        assert theory.expected_cost(lambda observation: 0, network) == np.inf
    patient = IndexPolicy(lambda receiver_age: 1 if receiver_age >= 99 else -np.inf, line([1]))
    assert theory.expected_cost(patient, line([1])) == pytest.approx(50)


def test_a_large_graph_has_a_bound_in_place_of_the_optimum():
    with pytest.raises(ValueError, match=r"too large for optimum.*use lagrangian_bound"):
        theory.optimum("mesh")
    assert compare(["randomized"], "mesh", runs=2).floor.kind == "bound"
    assert compare(["randomized"], "relay", runs=2).floor.kind == "optimum"


@pytest.mark.parametrize("success", [1e-12, 1e-4])
def test_the_bound_holds_on_extreme_links(success):
    network = line([success, 1, 0.5], "primary")
    bound = theory.lagrangian_bound(network)
    assert 1 / success <= bound <= theory.expected_cost("randomized", network)
