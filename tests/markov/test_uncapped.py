"""Clients whose age has no cap: the solvers' values, the simulator's bits and the baselines."""

import copy
import pickle
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest

from aoi_gym import MarkovNetwork, evaluate, theory
from aoi_gym.baselines import Greedy, IndexPolicy, Randomized
from aoi_gym.envs import BroadcastEnv, BroadcastVectorEnv, DiscreteStates
from aoi_gym.models import (
    BernoulliLink,
    Client,
    EnergyHarvesting,
    HybridARQ,
    RemoteEstimation,
    _ladder,
)

BASELINES = ["greedy", "randomized", "max-weight", "whittle", "lagrangian"]


@dataclass(frozen=True)
class Sensor(Client):
    success: float
    harvest: float
    max_age: float = np.inf

    class State(NamedTuple):
        battery: int = 0
        age: int = 1

    def allowed(self, state, action):
        return state.battery > 0

    def step(self, state, action, rng):
        battery = min(state.battery - action + rng.bernoulli(self.harvest), 2)
        delivered = action and rng.bernoulli(self.success)
        return self.State(battery, 1 if delivered else min(state.age + 1, self.max_age))

    def cost(self, state, action):
        return state.age


@pytest.mark.parametrize(
    ("models", "value"),
    [
        # The third moment of a geometric wait, and its chance of passing a deadline.
        ([BernoulliLink(0.046, {"power": 3})], (6 - 6 * 0.046 + 0.046**2) / 0.046**3),
        ([BernoulliLink(0.02, {"deadline": 300})], 0.98**300),
        ([BernoulliLink(0.5, {"exponential": 2})], np.inf),
        ([BernoulliLink(0.5, {"exponential": 2}, weight=1e-9), BernoulliLink(0.9)], np.inf),
        ([BernoulliLink(0.9), BernoulliLink(0.02)], 30.0806),
        ([RemoteEstimation(0.3, 1.18)] * 2, 460.092),
        ([RemoteEstimation(0.5, 1.4)] * 2, 2137.59),
    ],
)
def test_the_optimum_is_the_uncapped_models(models, value):
    assert theory.optimum(MarkovNetwork(models)) == pytest.approx(value, rel=1e-4)


def test_a_cost_that_settles_beyond_what_a_float_holds_is_refused():
    with pytest.raises(ValueError, match=r"client '0' has not settled .* may be infinite"):
        theory.optimum(MarkovNetwork([BernoulliLink(0.5, {"exponential": 1.999})]))


def test_an_episode_of_an_infinite_cost_has_a_finite_one():
    network = MarkovNetwork([BernoulliLink(0.5, {"exponential": 2})])
    assert theory.optimum(network, 200) == pytest.approx(np.mean(np.arange(200) + 2), rel=1e-4)


def test_a_limit_on_a_usage_that_grows_with_the_age_is_the_uncapped_one():
    class Frugal(BernoulliLink):
        def cost(self, state, action):
            return action

        def usage(self, state, action):
            return {"age": state.age}

    network = MarkovNetwork([Frugal(1)], at_most={"age": 250.5})
    assert theory.lagrangian_bound(network) == pytest.approx(1 / 500, rel=1e-4)


def test_a_hundred_links_have_their_bound_and_greedys_cost():
    network = MarkovNetwork([BernoulliLink(0.5)] * 100)
    assert theory.lagrangian_bound(network) == pytest.approx(100.505, rel=1e-4)
    assert evaluate("greedy", network, frames=50_000, runs=4).mean == pytest.approx(101, rel=0.01)
    assert theory.expected_cost("randomized", network) == pytest.approx(200, rel=1e-3)


def test_a_policy_that_starves_a_client_costs_infinitely_much():
    network = MarkovNetwork([BernoulliLink(1)] * 2)
    with pytest.warns(UserWarning, match="starves client '1'"):
        assert theory.expected_cost(lambda _: 0, network) == np.inf
    assert theory.expected_cost(lambda _: 0, network, 301) == pytest.approx((1 + 151) / 2)


@pytest.mark.parametrize("name", BASELINES)
def test_each_baseline_costs_what_it_does_under_a_huge_cap(name):
    def cost(cap):
        network = MarkovNetwork([Sensor(0.3, 0.2, cap), Sensor(0.9, 0.5, cap)] * 20)
        return evaluate(name, network, frames=4000, runs=32).per_run

    excess = cost(np.inf) - cost(1500)
    assert abs(excess.mean()) <= 4 * excess.std() / np.sqrt(32)


@pytest.mark.parametrize("reward", ["age", "scaled", "shaped"])
def test_an_environment_gives_the_bits_of_a_huge_cap(reward):
    def played(cap):
        models = [HybridARQ(0.5, 0.4, max_age=cap), Sensor(0.8, 0.3, cap or np.inf)]
        envs = BroadcastVectorEnv(3, MarkovNetwork(models), frames=700, reward=reward)
        steps = [envs.reset(seed=1)[0]]
        for step in range(900):
            if step == 150:
                envs = pickle.loads(pickle.dumps(copy.deepcopy(envs)))
            observations, rewards, *_ = envs.step([step % 430 > 420, 2, 3])
            steps += [observations, rewards]
        return np.concatenate([each.ravel() for each in steps])

    assert np.array_equal(played(None), played(2000))


def test_rollouts_and_predict_give_the_bits_of_a_huge_cap():
    def result(cap, compiled):
        network = MarkovNetwork([BernoulliLink(0.01, max_age=cap), BernoulliLink(0.4, max_age=cap)])
        policy = "greedy" if compiled else type("Own", (Greedy,), {"predict": predict})(network)
        found = evaluate(policy, network, frames=1500, runs=9, quantiles=[0.5, 1])
        return found.per_run.tolist(), found.age_quantiles.tolist()

    def predict(self, observation):
        return Greedy.predict(self, observation)

    assert result(None, False) == result(None, True) == result(5000, True)


def test_a_run_that_outgrows_the_limit_on_states_names_the_starved_client(monkeypatch):
    monkeypatch.setattr(_ladder, "MAX_STATES", 1000)
    network = MarkovNetwork([BernoulliLink(0.77)] * 2, names=["fed", "forgotten"])
    with pytest.raises(ValueError, match="client 'forgotten' is starved"):
        evaluate(IndexPolicy(lambda age: -age, network), network, frames=2000, runs=1)
    env = BroadcastEnv(network, frames=2000)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="client 'forgotten' is starved"):
        [env.step(0) for _ in range(2000)]
    assert env.reset(seed=0)[0][0] == 1


@pytest.mark.parametrize("cap", [None, 100])
def test_an_index_raises_its_errors_only_in_states_that_are_reached(cap):
    network = MarkovNetwork([BernoulliLink(1, max_age=cap)] * 2)
    safe = IndexPolicy(lambda age: age + 0 / (age - 50), network)
    assert evaluate(pickle.loads(pickle.dumps(safe)), network, runs=2).mean < 1.5
    with pytest.raises(ValueError, match=r"raises ZeroDivisionError.*age=50"):
        evaluate(IndexPolicy(lambda age: -age + 0 / (age - 50), network), network, runs=2)


def test_a_vast_cost_saturates_the_scaled_reward_and_is_never_nan():
    network = MarkovNetwork([BernoulliLink(0.9, {"exponential": 3})] * 2)
    for reward in ("scaled", "shaped"):
        env = BroadcastEnv(network, frames=1000, reward=reward)
        env.reset(seed=0)
        steps = [env.step(0) for _ in range(1000)]
        assert all(abs(step[1]) <= 1e6 for step in steps)
        assert steps[-1][-1]["mean_cost"] == np.inf


def test_the_listed_indices_are_the_uncapped_clients():
    ages = np.arange(1, 21)
    table = theory.whittle_table(BernoulliLink(0.02), max_age=20)
    assert list(table.values()) == pytest.approx(0.02 * ages * (ages + 99) / 2, rel=1e-5)
    late = theory.whittle_table(BernoulliLink(0.01, {"deadline": 300}), max_age=2)
    assert next(iter(late.values())) == pytest.approx(0.01 * 0.99**299, rel=1e-4)


def test_numbered_states_do_not_depend_on_how_far_a_table_has_grown():
    env = DiscreteStates(BroadcastEnv(MarkovNetwork([BernoulliLink(1)] * 2), frames=500), 5)
    env.reset(seed=0)
    numbers = [env.step(0)[0] for _ in range(400)]
    assert (env.observation_space.n, set(numbers[5:])) == (25, {numbers[5]})


def test_clients_with_slots_have_their_own_chains():
    class Slotted(Client):
        __slots__ = ("success",)
        State, step, cost = BernoulliLink.State, BernoulliLink.step, Sensor.cost
        max_age = None

        def __init__(self, success):
            self.success = success

    network = MarkovNetwork([Slotted(1), Slotted(0.25)], 2)
    assert theory.optimum(network) == pytest.approx((1 + 4) / 2, rel=1e-4)


def test_a_network_has_the_values_that_its_clients_had_when_it_was_made():
    class Changing(Client):
        State, step, cost = BernoulliLink.State, BernoulliLink.step, Sensor.cost
        success, max_age = 0.5, None

    client, networks = Changing(), []
    for owner, success in [(Changing, 0.5), (Changing, 0.02), (client, 0.25)]:
        owner.success = success
        networks.append(MarkovNetwork([client]))
    assert list(map(theory.optimum, networks)) == pytest.approx([2, 50, 4], rel=1e-4)


@pytest.mark.parametrize(
    "plants",
    [[(0.9, 1.3), (0.7, 1.2), (0.9, 1.5)], [(0.9, 1.3), (0.7, 1.2), (0.95, 1.5), (0.8, 1.05)]],
)
def test_unequal_unstable_plants_are_all_served_though_randomized_diverges(plants):
    network = MarkovNetwork([RemoteEstimation(*plant) for plant in plants])
    assert Randomized(network).shares.min() > 0.1
    whittle, max_weight = (evaluate(name, network) for name in ("whittle", "max-weight"))
    assert max_weight.mean < 1.03 * whittle.mean
    assert whittle.frames < 10_000


def test_an_exact_cost_does_not_depend_on_what_was_solved_before():
    network, rate = MarkovNetwork([RemoteEstimation(0.9, 1.1)] * 5), 0.9 / 5
    first, again = (theory.expected_cost("randomized", network) for _ in range(2))
    table = RemoteEstimation(0.9, 1.1).tabulate(3000)
    chances = rate * (1 - rate) ** (table.ages - table.ages.min())
    assert first == again == pytest.approx(chances @ table.costs[:, 0], rel=1e-3)


@pytest.mark.filterwarnings("ignore:the mean is not reliable")
@pytest.mark.parametrize("seed", range(3))
def test_an_infinite_cost_gets_an_interval_with_no_upper_end_and_a_positive_lower_one(seed):
    network = MarkovNetwork([RemoteEstimation(0.9, 1.2)] * 10)
    low, high = evaluate("randomized", network, frames=2000, seed=seed).interval
    assert low > 0 and high == np.inf


def test_the_default_frames_let_a_large_battery_fill():
    network = MarkovNetwork([EnergyHarvesting(0.9, 0.1, 50)])
    assert evaluate("lagrangian", network).mean == pytest.approx(theory.optimum(network), rel=0.02)


@pytest.mark.parametrize(("p", "base"), [(0.5, 1.9), (0.001, None)])
def test_indices_that_need_nearly_the_highest_cap_are_found(p, base):
    link = BernoulliLink(p, base and {"exponential": base})
    # At age 1, a charge W leaves sending at once and waiting a slot equally good.
    ages = np.arange(1, 1000 if base else 100_000)
    costs = base**ages if base else ages
    expected = p * (p * costs[1:] @ (1 - p) ** (ages[:-1] - 1.0) - costs[0])
    assert theory.whittle_table(link)[link.State(1)] == pytest.approx(expected, rel=1e-4)


def test_a_nested_field_that_changes_later_does_not_reach_the_network():
    @dataclass
    class Radio:
        success: float

    @dataclass(frozen=True)
    class Own(Client):
        radio: Radio

        class State(NamedTuple):
            age: int = 1

        def step(self, state, action, rng):
            return self.State(1 if action and rng.bernoulli(self.radio.success) else state.age + 1)

        def cost(self, state, action):
            return state.age

    radio = Radio(0.05)
    network = MarkovNetwork([Own(radio)])
    radio.success = 0.5
    assert theory.optimum(network) == pytest.approx(20, rel=1e-4)
