import gymnasium as gym
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from strategies import option_fields, paper_fields, seeds
from transcription import Transcription

from aoi_gym import Network, evaluate, unpack
from aoi_gym.baselines import Greedy
from aoi_gym.envs import BroadcastEnv


def follow(fields, seed, frames=12):
    """Hold the environment to the transcription, under actions that also waste and idle."""
    env, model = BroadcastEnv(fields, frames, reward="age"), Transcription(fields, seed)
    observation, info = env.reset(seed=seed)
    steps, shown, right = frames * model.steps, [observation], [model.observation()]
    for step, action in enumerate(
        np.random.default_rng(seed).integers(env.action_space.n, size=steps)
    ):
        assert list(info["action_mask"]) == list(env.action_masks()) == model.mask()
        observation, reward, terminated, truncated, info = env.step(action)
        assert reward == pytest.approx(model.step(int(action)), rel=1e-12)
        assert info["mean_cost"] == pytest.approx(-np.mean(model.rewards), rel=1e-12)
        assert (terminated, truncated, info["wasted_slots"]) == (
            False,
            step == steps - 1,
            model.wasted,
        )
        shown.append(observation)
        right.append(model.observation())
    np.testing.assert_allclose(shown, right, rtol=2e-7)


@settings(max_examples=150)
@given(paper_fields(), seeds)
@example({"success": [0.5], "weights": [1], "slots_per_frame": 1, "initial_ages": [1]}, 0)
@example({"success": [1, 1], "weights": [1, 3], "slots_per_frame": 5, "initial_ages": [7, 2]}, 1)
def test_the_environment_follows_the_transcription(fields, seed):
    follow(fields, seed)


@settings(max_examples=600)
@given(option_fields(), seeds)
def test_every_combination_of_options_follows_the_transcription(fields, seed):
    follow(fields, seed)


def test_greedy_on_perfect_channels_settles_as_in_figure_4():
    network = Network([1] * 5, slots_per_frame=2, initial_ages=[7, 5, 4, 2, 2])
    env, policy, sums = BroadcastEnv(network), Greedy(network), []
    observation, _ = env.reset(seed=0)
    for _ in range(20):
        sums.append(unpack(observation, network).age.sum())
        for _ in range(2):
            observation = env.step(policy.predict(observation)[0])[0]
    assert sums == [20, 13, 10] + [9] * 17


@given(st.integers(0, 1000))
def test_a_clients_nth_transmission_has_one_outcome_whatever_the_policy(seed):
    def outcomes_of_client_0(actions):
        env = BroadcastEnv(Network([0.5, 0.5]))
        env.reset(seed=seed)
        ages = [(action, env.step(action)[0][0]) for action in actions]
        return [age == 1 for action, age in ages if action == 0]

    assert outcomes_of_client_0([0] * 30) == outcomes_of_client_0([1, 2, 0] * 30)


def test_transmissions_succeed_at_their_rate_and_independently():
    copies, p = 20_000, 0.3
    env = gym.make_vec("AoI/Broadcast-v0", copies, network=Network([p, p]))
    env.reset(seed=0)
    arrived = np.array([env.step(np.full(copies, i % 2))[0][:, 4 * (i % 2)] == 1 for i in range(6)])
    assert np.abs(arrived.mean(axis=1) - p).max() < 4 * np.sqrt(p * (1 - p) / copies)
    neighbours = np.vstack([arrived, np.roll(arrived, 1, axis=1)])  # Seeds that differ by one.
    assert np.abs(np.corrcoef(neighbours) - np.eye(12)).max() < 4 / np.sqrt(copies)


def test_costs_stay_exact_where_float32_ages_do_not():
    start, frames = 10**9, 3_000_000
    never = Network([1e-12], initial_ages=start)
    assert evaluate("greedy", never, frames=frames, runs=1).mean == start + (frames - 1) / 2
    squares = sum(age * age for age in range(start, start + frames)) / frames
    result = evaluate("greedy", Network.load(never, cost="quadratic"), frames=frames, runs=1)
    assert result.mean == pytest.approx(squares, rel=1e-15)


def test_default_options_are_the_papers_model():
    explicit = Network(
        [0.3, 0.8],
        arrivals=None,
        buffer="latest",
        correlation=0,
        knowledge="statistics",
        cost={"power": 1},
        transmission_cost=0,
        channels=1,
        trace=None,
    )
    assert explicit == Network([0.3, 0.8])


@pytest.mark.parametrize("buffer", ["latest", "none"])
def test_certain_arrivals_give_the_papers_costs(buffer):
    network = Network.load("four-clients", arrivals=1, buffer=buffer)
    for name in ("greedy", "randomized", "whittle"):
        np.testing.assert_array_equal(
            evaluate(name, network, frames=200).per_run, evaluate(name, "four-clients").per_run
        )
