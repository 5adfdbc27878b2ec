"""What is chosen when an argument is left out: the frames, the runs, the reference, the copies."""

import networkx as nx
import numpy as np
import pytest

from aoi_gym import MarkovNetwork, MultiHopNetwork, Network, compare, evaluate
from aoi_gym.baselines import IndexPolicy
from aoi_gym.envs import BroadcastEnv
from aoi_gym.models import BernoulliLink, MatrixClient

SLOW = MatrixClient([[[0.999, 0.001]] * 2, [[0.001, 0.999]] * 2], [[0, 0], [1, 1]])


@pytest.mark.parametrize(
    ("policy", "network", "cost"),
    [
        ("greedy", Network([0.5] * 300), 301),
        ("whittle", Network([0.9, 0.5, 0.01]), 45),
        ("whittle", Network([0.9] * 3, arrivals=0.29, buffer="fifo"), 13.4),
        ("greedy", Network([0.5], initial_ages=500), 2),
        ("greedy", Network([0.01], cost={"deadline": 200}), 0.99**200),
        ("randomized", MarkovNetwork([BernoulliLink(0.5)] * 100), 200),
        ("greedy", MarkovNetwork([SLOW] * 4), -0.5),
        ("max-weight", MultiHopNetwork([(0, 1, 0.004)], [(0, [1])]), 250),
    ],
)
def test_j_is_the_long_run_cost_to_two_percent(policy, network, cost):
    result = evaluate(policy, network)
    error = result.interval[1] - result.mean
    assert abs(result.mean - cost) < 0.02 * abs(cost) + error < 0.07 * abs(cost)
    assert BroadcastEnv(network).frames == result.frames


def test_only_an_unchanged_scenario_keeps_its_frames():
    assert (
        BroadcastEnv("two-clients").frames == BroadcastEnv("two-clients", weights=1).frames == 200
    )
    assert BroadcastEnv("two-clients", weights=[1, 2]).frames > 200
    assert BroadcastEnv("ladder50", success=1, slots_per_frame=50).frames == 2000


def test_a_long_run_that_is_too_much_work_asks_for_frames():
    network = Network([0.5] * 20_000)
    with pytest.raises(ValueError, match=r"needs 4,\d00,000 frames .* give frames"):
        evaluate("greedy", network)
    assert len(evaluate("greedy", network, frames=2).per_run) == 100


def test_without_an_exact_value_a_rare_cost_is_at_least_its_interval_and_gets_no_verdict():
    network = Network([0.9, 0.5] * 5, cost={"deadline": 70})
    with pytest.warns(UserWarning, match="no upper end"):
        found = compare(["randomized"], network, frames=200, reference="whittle")
    assert found["whittle"].interval[1] == np.inf
    assert (found.difference("randomized").verdict, found.gap("whittle")) == ("undecided", None)
    assert "at least" in str(found)


def test_the_reference_is_the_strongest_baseline_and_the_usual_one_keeps_its_row():
    changed = 0
    for seed in range(4):
        graph = nx.connected_watts_strogatz_graph(8, 3, 0.5, seed=seed).to_directed()
        network = MultiHopNetwork([(*link, 0.9) for link in graph.edges], [(0, [4]), (6, [2])])
        found = compare(["age-debt", "age-difference"], network, runs=20)
        changed += found.reference != "max-weight"
        assert "max-weight" in found
        assert found[found.reference].mean < 1.015 * min(each.mean for each in found.values())
    assert changed


def test_a_named_reference_solves_no_other_baseline():
    network = MarkovNetwork([BernoulliLink(0.61), BernoulliLink(0.37)])
    assert list(compare(["greedy"], network, reference="greedy", runs=2)) == ["greedy"]
    assert "_indices" not in vars(network._problem.rules)


def test_missing_a_limit_by_under_one_percent_buys_nothing():
    models = [BernoulliLink(0.9), BernoulliLink(1, weight=4)]
    network = MarkovNetwork(models, at_least={"deliveries": [0.863, None]})
    rule = IndexPolicy(lambda age, weight: 1 if weight == 1 else age / 19.5, network)
    found = compare({"rule": rule}, network, runs=20)
    assert found["rule"].mean < 0.85 * found.floor.value
    assert (found.difference("rule").verdict, found.gap("rule").mean > 0) == ("worse", True)


def test_each_run_starts_from_the_callable_as_it_was_given():
    seeds = []

    class Learner:
        def __init__(self):
            self.steps = 0

        def reset(self, seed):
            seeds.append(seed)

        def __call__(self, observation):
            self.steps += 1
            return int(self.steps <= 5)  # It idles until it has learned better.

    learner = Learner()
    for policy in (learner, learner.__call__):
        result = evaluate(policy, Network([1]), frames=10, runs=3)
        assert (result.per_run.tolist(), learner.steps) == ([2.5] * 3, 0)
        assert seeds[-3:] == result.seeds


def test_a_function_may_ask_whether_an_episode_starts():
    starts = []
    evaluate(
        lambda _, episode_start: starts.append(episode_start) or 0, Network([1]), frames=2, runs=2
    )
    assert starts == [True, False] * 2
