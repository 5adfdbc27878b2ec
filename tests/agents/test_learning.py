"""That the learners learn from reward. Each test fails if noise takes the reward's place.

The broadcast layers rank by h·√(αp) as soon as their slope leaves zero, which any noise brings
about. So beating Randomized or Whittle shows nothing, and each test asks for more than that rule.
"""

import numpy as np
import pytest
from sb3_contrib import MaskablePPO

from aoi_gym import MarkovNetwork, Network, RandomNetworks, evaluate, theory
from aoi_gym.agents import BroadcastVecEnv, ClientPolicy, load, train
from aoi_gym.agents._zip import load_zip
from aoi_gym.baselines import IndexPolicy
from aoi_gym.envs import DictObservation
from aoi_gym.models import BernoulliLink, MatrixClient

# The station sees which channels work, and the built-in rule does not look.
SEEN = {"knowledge": "state"}
SMALL, LARGE = Network([0.3, 0.4, 0.5], **SEEN), Network([0.2, 0.3, 0.4, 0.5, 0.3, 0.4], **SEEN)


def assert_far_better_than_the_built_in_rule(agent, network):
    rule = IndexPolicy(
        lambda age, weight, mean_success: age * (weight * mean_success) ** 0.5, network
    )
    own, ruled, whittle = (evaluate(p, network, runs=16).per_run for p in (agent, rule, "whittle"))
    excess = own - (0.8 * whittle + 0.2 * ruled)
    assert excess.mean() < -3 * excess.std(ddof=1) / len(excess) ** 0.5


def test_ppo_closes_most_of_the_gap_from_the_built_in_rule_to_the_optimum():
    rule = IndexPolicy(lambda age, weight, success: age * np.sqrt(weight * success), "weighted")
    own = theory.expected_cost(train("weighted", steps=250_000), "weighted")
    optimum = theory.optimum("weighted")
    assert optimum * (1 - 1e-4) < own < (optimum + theory.expected_cost(rule, "weighted")) / 2


def test_dqn_learns_to_use_the_channels_state():
    agent = train(SMALL, algorithm="dqn", steps=20_000, copies=64)
    assert_far_better_than_the_built_in_rule(agent, SMALL)


def test_a_mixture_trains_one_agent_for_any_size(tmp_path):
    others = [RandomNetworks(5, success=(0.2, 0.6), **SEEN)]
    train(SMALL, mixture=others, steps=12_000, out=tmp_path)
    assert_far_better_than_the_built_in_rule(load(tmp_path, LARGE), LARGE)


def test_client_policy_learns_in_stock_maskable_ppo_and_serves_another_size(tmp_path):
    def model_for(network):
        env = BroadcastVecEnv(32, network, reward="shaped", discount=0.9)
        settings = {"n_steps": 16, "batch_size": 128, "n_epochs": 2, "gamma": 0.9, "seed": 0}
        own = {"network": network}
        return MaskablePPO(ClientPolicy, env, learning_rate=5e-3, policy_kwargs=own, **settings)

    model_for(SMALL).learn(10_000).save(tmp_path / "small.zip")
    large = model_for(LARGE)
    large.policy.load_state_dict(load_zip(tmp_path / "small.zip", SMALL).state_dict())
    assert_far_better_than_the_built_in_rule(large, LARGE)


def test_the_plain_network_behind_a_wrapper_beats_randomized():
    agent = train("four-clients", wrapper=DictObservation, steps=12_000)
    learned, randomized = (evaluate(p, "four-clients", runs=8) for p in (agent, "randomized"))
    assert learned.interval[1] < randomized.interval[0]


@pytest.mark.parametrize(("name", "algorithm"), [("aoii", "ppo"), ("relay", "dqn")])
def test_reading_columns_comes_near_the_optimum(name, algorithm):
    agent = train(name, algorithm=algorithm, steps=12_000, batch_size=256)
    assert theory.expected_cost(agent, name) < 1.03 * theory.optimum(name)


def test_states_that_are_numbered_in_no_order_are_told_apart():
    generator = np.random.default_rng(0)
    moves, rewards = generator.dirichlet(np.full(20, 0.3), (20, 2)), -generator.random((20, 2))
    network = MarkovNetwork([MatrixClient(moves, rewards)] * 2)
    agent = train(network, steps=12_000, batch_size=256)
    assert theory.expected_cost(agent, network) < 1.03 * theory.optimum(network)


def test_a_steep_cost_is_learned():
    ages = np.arange(1, 26.0)
    network = Network([0.65, 0.8], cost={"table": [list(ages**2), list(3**ages)]})
    agent = train(network, steps=40_000, batch_size=256)
    assert theory.expected_cost(agent, network) < 1.1 * theory.optimum(network)


def test_a_learned_multiplier_keeps_a_budget_at_little_cost():
    links = [BernoulliLink(0.9, max_age=40), BernoulliLink(0.4, weight=4, max_age=40)]
    network = MarkovNetwork(links, total_at_most={"transmissions": 0.5})
    agent = train(network, steps=40_000, batch_size=256)
    result = evaluate(agent, network, frames=4000, runs=8)
    assert result.feasible and result.interval[0] < 1.05 * theory.optimum(network)


def test_dqn_keeps_ten_guarantees_at_little_cost():
    agent = train("throughput", algorithm="dqn", steps=30_000, batch_size=256, copies=32)
    own, whittle = (evaluate(p, "throughput", frames=2000, runs=8) for p in (agent, "whittle"))
    # The debts have not settled in so short a run, so the limits are not yet met to 1%.
    assert own.violation.mean < 0.1 and own.mean < 1.08 * whittle.mean
