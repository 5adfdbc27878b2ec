import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_env_sb3

from aoi_gym import Network, RandomNetworks, unpack
from aoi_gym.envs import BroadcastEnv

IDS = [id_ for id_ in gym.registry if id_.startswith("AoI/")]


@pytest.mark.parametrize("id_", IDS)
def test_both_checkers_pass_with_warnings_as_errors(id_):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(id_).unwrapped, skip_render_check=id_ != "AoI/Broadcast-v0")
        check_env_sb3(gym.make(id_))


def test_steps_return_python_values_and_fresh_arrays():
    env = BroadcastEnv()
    first, first_info = env.reset(seed=2**64 - 1, options={"unknown": 1})
    second, reward, terminated, truncated, info = env.step(np.array(1))
    third, *_, last_info = env.step(np.int32(0))
    assert [type(x) for x in (reward, terminated, truncated)] == [float, bool, bool]
    assert first_info.keys() == info.keys()
    assert (info["action_mask"].dtype, env.action_masks().dtype) == (np.int8, bool)
    assert not np.shares_memory(second, third) and not np.shares_memory(first, second)
    assert not np.shares_memory(info["action_mask"], last_info["action_mask"])


def test_spaces_depend_on_neither_the_horizon_nor_the_networks_values():
    one = BroadcastEnv(Network([0.1, 1], [1, 50]), frames=5)
    other = BroadcastEnv(Network([0.5, 0.5], slots_per_frame=9), frames=10**9)
    assert one.observation_space == other.observation_space


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("id_", ["AoI/Random4-v0", "AoI/Bursty-v0"])
def test_a_copy_made_mid_episode_goes_on_alone_in_the_same_way(clone, id_):
    env = gym.make(id_)
    env.reset(seed=3)
    env.step(0)
    twin = clone(env)
    ahead = [env.step(step % 4)[0] for step in range(20)] + [env.reset()[0]]
    behind = [twin.step(step % 4)[0] for step in range(20)] + [twin.reset()[0]]
    np.testing.assert_array_equal(ahead, behind)


def test_plain_arguments_survive_the_specs_json():
    network = Network([0.2, 0.9], arrivals=0.5, cost={"deadline": [2, 3]})
    env = gym.make("AoI/Broadcast-v0", network=network.to_dict(), frames=7)
    again = gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped
    assert (again.network, again.frames) == (network, 7)


def test_random_networks_are_drawn_from_the_seed_within_their_ranges():
    networks = RandomNetworks(500, success=(0.2, 0.6), weights=(1, 3))
    env = BroadcastEnv(networks)
    seen = unpack(env.reset(seed=1)[0], networks)
    first = env.current_network
    np.testing.assert_array_equal(seen.success, np.float32(first.success))
    assert 0.2 < seen.success.min() < 0.21 and 0.59 < seen.success.max() <= 0.6
    assert abs(np.corrcoef(seen.success, seen.weight)[0, 1]) < 4 / np.sqrt(500)
    env.reset()
    assert env.current_network != first
    env.reset(seed=1)
    assert env.current_network == first


def test_unseeded_environments_differ():
    assert (BroadcastEnv("random4").reset()[0] != BroadcastEnv("random4").reset()[0]).any()


@pytest.mark.parametrize("action", [5, -1, 1.5, 2**70, "1", None, [0, 1], np.nan])
def test_an_action_outside_the_space_is_refused_and_changes_nothing(action):
    env, twin = BroadcastEnv(), BroadcastEnv()
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(action)
    np.testing.assert_array_equal(env.step(0)[0], twin.step(0)[0])


def test_a_step_outside_an_episode_says_to_reset():
    env = BroadcastEnv("weighted", frames=1)
    with pytest.raises(gym.error.ResetNeeded, match="before step"):
        env.step(0)
    env.reset(seed=0)
    env.step(0)
    with pytest.raises(gym.error.ResetNeeded, match="episode has ended"):
        env.step(0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"frames": 0}, "frames must be a whole number"),
        ({"frames": 2.5}, "frames must be a whole number"),
        ({"frames": 10**9 + 1}, "above the limit"),
        ({"reward": "ages"}, "did you mean 'age'"),
        ({"discount": 1.5}, "discount must be from 0 to 1"),
        ({"slot_per_frame": 2}, "did you mean 'slots_per_frame'"),
        ({"frame": 2}, "frames is an argument of the environment"),
        ({"clients": 2}, "only on RandomNetworks"),
        ({"render_mode": "gif"}, "render_mode"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        BroadcastEnv(**arguments)


@pytest.mark.parametrize("reward", ["age", "scaled", "shaped"])
@pytest.mark.parametrize(
    "options", [{}, {"correlation": 0.5, "cost": "quadratic", "arrivals": 0.7}]
)
def test_without_knowledge_equal_feedback_shows_equal_everything(reward, options):
    one, other = (
        BroadcastEnv(Network(success, [1, 2], 2, knowledge="none", **options), reward=reward)
        for success in ([0.6, 0.3], [0.601, 0.299])  # So near that this seed's outcomes agree.
    )
    np.testing.assert_equal(one.reset(seed=0), other.reset(seed=0))
    for step in range(30):
        np.testing.assert_equal(one.step(step % 3), other.step(step % 3))
    assert one.reward_scale == other.reward_scale
