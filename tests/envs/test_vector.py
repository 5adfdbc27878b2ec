import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from aoi_gym.envs import BroadcastEnv, BroadcastVectorEnv


def test_seeds_may_be_a_list_and_replay_in_a_single_environment():
    env = BroadcastVectorEnv(3, "random4", frames=1, autoreset_mode="SameStep")
    env.reset(seed=[9, None, 2**64 - 1])
    assert env.episode_seeds[::2] == [9, 2**64 - 1]
    env.step([0, 0, 0])
    observations = env.step([0, 0, 0])[0]
    for observation, seed in zip(observations, env.episode_seeds, strict=True):
        np.testing.assert_array_equal(BroadcastEnv("random4").reset(seed=seed)[0], observation)


def test_gymnasiums_episode_statistics_recover_the_cost():
    env = gym.make_vec("AoI/TwoClients-v0", 3, frames=10, reward="age")
    env = gym.wrappers.vector.RecordEpisodeStatistics(env)
    env.reset(seed=0)
    info = [env.step(np.array([0, 1, 2])) for _ in range(20)][-1][4]
    np.testing.assert_allclose(-info["episode"]["r"] / info["episode"]["l"], info["mean_cost"])


def test_misuse_is_named():
    env = BroadcastVectorEnv(2, "weighted", frames=1, autoreset_mode=AutoresetMode.DISABLED)
    with pytest.raises(gym.error.ResetNeeded, match="before step"):
        env.step([0, 0])
    with pytest.raises(ValueError, match="3 seeds for 2 copies"):
        env.reset(seed=[1, 2, 3])
    env.reset(seed=0)
    env.step([0, 0])
    with pytest.raises(gym.error.ResetNeeded, match="episode has ended"):
        env.step([0, 0])
    with pytest.raises(ValueError, match="clients times copies"):
        BroadcastVectorEnv(10**6, "ladder50")
