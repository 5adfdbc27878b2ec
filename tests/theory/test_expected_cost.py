import itertools
import math

import gymnasium as gym
import numpy as np
import pytest

from aoi_gym import Network, Wrapped, evaluate, theory
from aoi_gym.baselines import IndexPolicy, Randomized, Whittle

PAIR = Network([0.5, 0.8])


def assert_agrees_with_simulation(policy, network, frames):
    result = evaluate(policy, network, frames=frames, runs=20_000)
    error = 4.5 * result.per_run.std() / math.sqrt(20_000)
    assert theory.expected_cost(policy, network, frames) == pytest.approx(result.mean, abs=error)


@pytest.mark.filterwarnings("ignore:the FIFO")
@pytest.mark.parametrize(
    "options",
    [
        {"arrivals": [0.5, 0.3], "slots_per_frame": 2, "transmission_cost": 1},
        {"arrivals": [0.5, 0.3], "buffer": "none", "cost": "quadratic"},
        {"arrivals": [0.9, 0.6], "buffer": "fifo", "slots_per_frame": 2},
        {"correlation": [0.8, -0.3], "slots_per_frame": 2},
        {"correlation": 0.7, "knowledge": "state", "arrivals": 0.6},
        {"knowledge": "state", "slots_per_frame": 2, "cost": {"deadline": 1}},
        {"channels": 2, "success": [0.3, 0.6, 0.9], "weights": 1, "initial_ages": 2},
        {"channels": 2, "correlation": 0.6, "arrivals": 0.7, "transmission_cost": 2},
    ],
)
def test_under_the_options_simulation_agrees_and_the_optimum_is_lower(options):
    network = Network.load(Network([0.7, 0.4], [1, 3], initial_ages=[5, 1]), **options)
    assert_agrees_with_simulation("whittle", network, 6)
    assert theory.optimum(network, 6) <= theory.expected_cost("whittle", network, 6) * (1 + 1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"slots_per_frame": 3},
        {"arrivals": [0.5, 0.3, 1], "slots_per_frame": 2, "transmission_cost": 3},
        {"arrivals": 0.4, "buffer": "none", "transmission_cost": 3},
        {"cost": "quadratic"},
        {"cost": {"deadline": [2, 3, 4]}},
        {"channels": 2},
    ],
)
def test_randomizeds_closed_form_agrees_with_simulation_and_with_its_limit(options):
    network = Network([0.7, 0.4, 1], [1, 3, 2], initial_ages=[9, 1, 2], **options)
    for policy in (Randomized(network), Randomized(network, beta=[1, 6, 2])):
        assert_agrees_with_simulation(policy, network, 15)
        limit = theory.expected_cost(policy, network, 10**9)
        assert theory.expected_cost(policy, network) == pytest.approx(limit, rel=1e-6)


def test_randomized_is_exact_for_a_hopeless_channel():
    assert theory.expected_cost("randomized", Network(1e-12), 99) == pytest.approx(50)


def test_the_long_run_under_a_bursty_channel_is_the_limit_of_long_episodes():
    network = Network([0.7, 0.8], correlation=0.4)
    limit = theory.expected_cost("whittle", network, 10**9)
    assert theory.expected_cost("whittle", network) == pytest.approx(limit, rel=1e-4)


@pytest.mark.parametrize("cost", ["linear", "quadratic"])
def test_the_earlier_stop_for_large_chains_keeps_the_accuracy(monkeypatch, cost):
    network = Network([0.4, 0.6, 0.5], cost=cost)
    monkeypatch.setattr("aoi_gym._mdp.chain._SMALL", 60_000)
    right = theory.expected_cost("whittle", network)
    for name in ("_LARGE", "_SMALL"):
        monkeypatch.setattr(f"aoi_gym._mdp.chain.{name}", 0)
    early = theory.expected_cost("whittle", network)
    assert early != right
    assert early == pytest.approx(right, rel=5e-5)


def test_a_chain_that_seldom_changes_its_cycle_is_weighted_by_its_stationary_law():
    """Client 0's rare failures switch clients 1 and 2 between a fast and a slow cycle."""
    moves = {(2, 1): (1, 3), (1, 2): (2, 2), (3, 2): (1, 1)}  # After a success, and a failure.
    moves |= {(1, 3): (3, 3), (2, 4): (2, 2), (3, 1): (3, 1), (4, 2): (1, 1)}

    def policy(seen):
        return moves[seen[4], seen[8]][int(seen[1])] if seen[-2] else 0

    # Each cycle is left once in a million rounds, and a slow round is twice as long.
    network = Network([1 - 1e-6, 1, 1], slots_per_frame=2, initial_ages=[1, 2, 1])
    right = (1 + 2 * 1.5 / 3 + 2 * 2.5 * 2 / 3) / 3
    assert theory.expected_cost(policy, network) == pytest.approx(right, rel=1e-5)


def test_a_function_an_index_and_a_name_give_the_same_cost():
    cost = theory.expected_cost("greedy", PAIR)
    assert theory.expected_cost(lambda seen: int(seen[4] > seen[0]), PAIR) == pytest.approx(cost)
    assert theory.expected_cost(IndexPolicy(lambda age: age, PAIR), PAIR) == pytest.approx(cost)


def test_masks_reach_a_policy_that_takes_them():
    class FirstLegal:
        def predict(self, observation, action_masks):
            return action_masks.argmax(axis=1), None

    # Client 0 gets both slots if it needs them; client 1 gets the second half of the time.
    cost = theory.expected_cost(FirstLegal(), Network.load(PAIR, slots_per_frame=2))
    assert cost == pytest.approx((1 / 0.75 + 1 / 0.4) / 2, rel=1e-5)


def test_a_wasted_slot_is_no_transmission():
    network = Network(0.5, slots_per_frame=3, transmission_cost=1)
    assert theory.expected_cost(lambda seen: 0, network) == pytest.approx(8 / 7 + 7 / 4, rel=1e-5)


def test_a_stable_baselines_model_is_evaluated_exactly():
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", gym.make("aoi_gym:AoI/Broadcast-v0", network=PAIR), seed=0)
    assert_agrees_with_simulation(model, PAIR, 12)


def test_each_closed_class_counts_by_its_chance():
    """The first transmission decides for ever which of two cycles clients 1 and 2 follow."""
    fast = {(1, 11): 2, (2, 1): 1, (1, 2): 2}
    slow = {(11, 1): 3, (12, 2): 1, (1, 3): 3, (2, 4): 2, (3, 1): 3, (4, 2): 1}

    def policy(seen):
        first = 1 if seen[1] else 2
        return (fast | slow).get((seen[4], seen[8]), first) if seen[-2] else 0

    # A failure (0.7) leads to turns in every frame, a success to turns in every other frame.
    network = Network([0.3, 1, 1], slots_per_frame=2, initial_ages=10)
    right = (1 / 0.3 + 0.7 * 2 * 1.5 + 0.3 * 2 * 2.5) / 3
    assert theory.expected_cost(policy, network) == pytest.approx(right, rel=1e-5)


@pytest.mark.parametrize(
    ("policy", "client"),
    [
        (lambda seen: 0, "1"),
        (lambda seen: 2, "0"),
        # Gives up on client 0 after some thirty failures in a row.
        (lambda seen: int(seen[4] > seen[0] or seen[0] > 30), "0"),
    ],
)
def test_a_starving_policy_costs_infinity_in_the_long_run_only(policy, client):
    with pytest.warns(UserWarning, match=f"starves client '{client}'.*infinite"):
        assert theory.expected_cost(policy, PAIR) == math.inf
    assert theory.expected_cost(policy, PAIR, 50) <= 25.5


def test_a_starved_clients_episode_has_its_exact_cost():
    cost = theory.expected_cost(lambda seen: 0, Network([1, 0.5], initial_ages=[1, 7]), 500)
    assert cost == pytest.approx((1 + 7 + 499 / 2) / 2)


def test_a_long_wait_is_not_starvation():
    cost = theory.expected_cost(lambda seen: int(seen[4] >= 2000), Network([1, 1]))
    assert cost == pytest.approx((1 + 1 / 2000 + 2001 / 2) / 2)


def test_starvation_under_a_bounded_cost_is_not_called_infinite():
    with pytest.raises(ValueError, match="starves client '1'"):
        theory.expected_cost(lambda seen: 0, Network.load(PAIR, cost={"deadline": 3}))


def test_policies_with_memory_or_chance_are_refused():
    class Recurrent:
        def predict(self, observation, state=None):
            return np.zeros(len(observation), int), (np.zeros(1),)

    rng, turns = np.random.default_rng(0), itertools.cycle([0, 1])
    refused = [
        (Wrapped(Whittle(PAIR), gym.Wrapper), "Wrapped"),
        (Recurrent(), "recurrent"),
        (lambda seen: rng.integers(2), "random or has memory"),
        (lambda seen: next(turns), "random or has memory"),
        (lambda seen: 7, "outside the action space"),
        (Whittle("four-clients"), "made for 4 clients"),
        ("wittle", "did you mean 'whittle'"),
    ]
    for policy, message in refused:
        with pytest.raises(ValueError, match=message):
            theory.expected_cost(policy, PAIR)


@pytest.mark.parametrize("network", ["ladder10", "grenoble", Network([1e-6, 0.5])])
def test_a_large_network_is_refused_before_its_chain_is_built(network):
    class Counted(Whittle):
        asked = 0

        def predict(self, observation, *arguments, **options):
            Counted.asked += len(observation)
            return super().predict(observation, *arguments, **options)

    with pytest.raises(ValueError, match=r"too large for expected_cost.*evaluate"):
        theory.expected_cost(Counted(network), network)
    assert Counted.asked < 50_000


@pytest.mark.parametrize(
    ("options", "cost"),
    [({}, 3), ({"correlation": 0.5}, 3), ({"transmission_cost": 2}, 5), ({"cost": "quadratic"}, 3)],
)
def test_a_chain_that_never_leaves_its_first_state_has_that_states_cost(options, cost):
    assert theory.expected_cost("greedy", Network([1], 3, **options)) == pytest.approx(cost)
