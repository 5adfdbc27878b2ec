"""Stable-Baselines3's own learners on `gym.make`, and their zips."""

import multiprocessing
import zipfile

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import QRDQN, TRPO, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

from aoi_gym import Network, evaluate
from aoi_gym.agents import BroadcastVecEnv, ClientPolicy
from aoi_gym.agents._zip import load_zip

ID = "aoi_gym:AoI/Broadcast-v0"
SHORT = {"n_steps": 32, "batch_size": 32}
STOCK = {PPO: SHORT, A2C: {}, DQN: {"learning_starts": 16}, MaskablePPO: SHORT}


def assert_learns(algorithm, env):
    model = algorithm("MlpPolicy", env, seed=0, **STOCK[algorithm])
    before = torch.nn.utils.parameters_to_vector(model.policy.parameters()).detach()
    after = torch.nn.utils.parameters_to_vector(model.learn(64).policy.parameters())
    assert after.isfinite().all() and not after.equal(before)
    assert {episode["l"] for episode in model.ep_info_buffer} == {20}


@pytest.mark.parametrize("algorithm", STOCK)
def test_stock_learners_train_with_no_wrapper(algorithm):
    assert_learns(algorithm, gym.make(ID, frames=10))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_stock_learners_train_in_subprocesses(method):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this system has no {method}")
    processes = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": method}}
    env = make_vec_env(ID, 2, env_kwargs={"frames": 10}, **processes)
    try:
        for algorithm in STOCK:
            assert_learns(algorithm, env)
    finally:
        env.close()


@pytest.mark.parametrize("algorithm", [PPO, A2C, DQN, MaskablePPO, RecurrentPPO, QRDQN, TRPO])
def test_a_zip_is_opened_by_its_own_algorithm(algorithm, tmp_path):
    policy = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    model = algorithm(policy, gym.make(ID), seed=0)
    model.save(tmp_path / "model.zip")
    loaded = load_zip(tmp_path / "model.zip", "four-clients")
    assert type(loaded) is algorithm
    costs = [evaluate(each, "four-clients", frames=5, runs=2).per_run for each in (model, loaded)]
    np.testing.assert_array_equal(*costs)


def test_a_bad_zip_is_refused_by_name(tmp_path):
    PPO("MlpPolicy", gym.make(ID)).save(tmp_path / "four.zip")
    with pytest.raises(ValueError, match=r"four\.zip: .*made for 4 clients"):
        load_zip(tmp_path / "four.zip", "two-clients")
    (tmp_path / "text.zip").write_bytes(b"words")
    zipfile.ZipFile(tmp_path / "empty.zip", "w").close()
    for name in ("text.zip", "empty.zip"):
        with pytest.raises(ValueError, match=f"{name} is not a model"):
            load_zip(tmp_path / name, "four-clients")


def test_client_policy_learns_in_stock_maskable_ppo_and_serves_another_size(tmp_path):
    def model_for(network):
        env = BroadcastVecEnv(32, network, reward="shaped", discount=0.9)
        settings = {"n_steps": 16, "batch_size": 256, "n_epochs": 2, "gamma": 0.9, "seed": 0}
        own = {"network": network}
        return MaskablePPO(ClientPolicy, env, learning_rate=3e-3, policy_kwargs=own, **settings)

    model_for("four-clients").learn(10_000).save(tmp_path / "small.zip")
    small = load_zip(tmp_path / "small.zip", "four-clients")
    large = model_for("ladder10")
    large.policy.load_state_dict(small.policy.state_dict())
    learned, randomized = (evaluate(p, "ladder10", runs=20) for p in (large, "randomized"))
    assert learned.interval[1] < randomized.interval[0]


def test_client_policy_needs_the_environments_network():
    with pytest.raises(ValueError, match="needs its network"):
        MaskablePPO(ClientPolicy, gym.make(ID))
    with pytest.raises(ValueError, match="give both the same network"):
        MaskablePPO(ClientPolicy, gym.make(ID), policy_kwargs={"network": Network([1, 1])})
