import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from aoi_gym.envs import BroadcastEnv, BroadcastVectorEnv

COPIES = 37


def native_and_reference(mode, **arguments):
    native = gym.make_vec("AoI/Random4-v0", COPIES, autoreset_mode=mode, **arguments)
    reference = gym.make_vec(
        "AoI/Random4-v0", COPIES, "sync", {"autoreset_mode": mode}, **arguments
    )
    assert isinstance(native, BroadcastVectorEnv) and native.metadata["autoreset_mode"] is mode
    return native, reference


def assert_same(ours, theirs):
    np.testing.assert_equal(ours[:-1], theirs[:-1])
    assert_same_info(ours[-1], theirs[-1])


def assert_same_info(ours, theirs):
    assert ours.keys() == theirs.keys()
    for name in (name for name in theirs if not name.startswith("_")):
        present = theirs[f"_{name}"]
        np.testing.assert_array_equal(ours[f"_{name}"], present)
        if name == "final_info":
            assert_same_info(ours[name], theirs[name])
        else:
            np.testing.assert_equal(list(ours[name][present]), list(theirs[name][present]))


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("arguments", [{"frames": 4}, {"max_episode_steps": 5, "reward": "shaped"}])
def test_it_matches_gymnasiums_own_vectorizer_when_copies_are_out_of_step(mode, arguments):
    envs, rng = native_and_reference(mode, **arguments), np.random.default_rng(0)
    assert_same(*(env.reset(seed=11) for env in envs))
    for step in range(40):
        actions = rng.integers(5, size=COPIES)
        ours, theirs = (env.step(actions) for env in envs)
        assert_same(ours, theirs)
        mask = ours[3].copy() if mode is AutoresetMode.DISABLED else np.zeros(COPIES, dtype=bool)
        if step in (2, 13):
            mask |= rng.random(COPIES) < 0.4
        if mask.any():
            assert_same(*(env.reset(options={"reset_mask": mask}) for env in envs))


def test_seeds_may_be_a_list_and_replay_in_a_single_environment():
    env = BroadcastVectorEnv(3, "random4", frames=1, autoreset_mode="SameStep")
    env.reset(seed=[9, None, 2**64 - 1])
    assert env.episode_seeds[::2] == [9, 2**64 - 1]
    env.step([0, 0, 0])
    observations = env.step([0, 0, 0])[0]
    for observation, seed in zip(observations, env.episode_seeds, strict=True):
        np.testing.assert_array_equal(BroadcastEnv("random4").reset(seed=seed)[0], observation)


def test_the_reset_mask_is_left_alone_and_arrays_are_fresh():
    env, options = (
        BroadcastVectorEnv(2, max_episode_steps=-1),
        {"reset_mask": np.array([True, False])},
    )
    env.reset(seed=0)
    env.reset(options=options)
    assert list(options["reset_mask"]) == [True, False]
    first, second = env.step([0, 1]), env.step([0, 1])
    arrays = [*first[:4], *first[4].values(), *second[:4], *second[4].values()]
    assert not any(np.shares_memory(a, b) for i, a in enumerate(arrays) for b in arrays[:i])
    np.testing.assert_array_equal(env.action_masks(), second[4]["action_mask"])


def test_gymnasiums_episode_statistics_recover_the_cost():
    env = gym.make_vec("AoI/TwoClients-v0", 3, frames=10, reward="age")
    env = gym.wrappers.vector.RecordEpisodeStatistics(env)
    env.reset(seed=0)
    info = [env.step(np.array([0, 1, 2])) for _ in range(20)][-1][4]
    np.testing.assert_allclose(-info["episode"]["r"] / info["episode"]["l"], info["mean_cost"])


def test_it_pickles_mid_episode():
    env = BroadcastVectorEnv(3)
    env.reset(seed=0)
    env.step([0, 1, 2])
    np.testing.assert_equal(pickle.loads(pickle.dumps(env)).step([1, 1, 1]), env.step([1, 1, 1]))


@pytest.mark.parametrize("actions", [[0, 5], np.array([0, -1]), [0], [0.5, 1.0], np.zeros(3, int)])
def test_bad_actions_are_refused_and_change_nothing(actions):
    env, twin = BroadcastVectorEnv(2), BroadcastVectorEnv(2)
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(actions)
    np.testing.assert_equal(env.step([0, 1]), twin.step([0, 1]))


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
