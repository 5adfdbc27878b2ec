import numpy as np
import pytest

from aoi_gym import Network, RandomNetworks, unpack
from aoi_gym.envs import BroadcastEnv


def test_spaces_depend_on_neither_the_horizon_nor_the_networks_values():
    one = BroadcastEnv(Network([0.1, 1], [1, 50]), frames=5)
    other = BroadcastEnv(Network([0.5, 0.5], slots_per_frame=9), frames=10**9)
    assert one.observation_space == other.observation_space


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
