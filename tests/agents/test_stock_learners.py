"""Stable-Baselines3's own learners on `gym.make`, and their zips."""

import base64
import contextlib
import json
import multiprocessing
import pickle
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import QRDQN, TRPO, MaskablePPO, RecurrentPPO
from sb3_contrib.common.maskable.evaluation import evaluate_policy
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecMonitor, VecNormalize

from aoi_gym import Network, evaluate
from aoi_gym.agents import BroadcastVecEnv, ClientPolicy
from aoi_gym.agents._zip import load_zip
from aoi_gym.baselines import Greedy, Whittle

ID = "aoi_gym:AoI/Broadcast-v0"
SHORT = {"n_steps": 32, "batch_size": 32}
STOCK = {PPO: SHORT, A2C: {}, DQN: {"learning_starts": 16}, MaskablePPO: SHORT}


def assert_updates(algorithm, env):
    model = algorithm("MlpPolicy", env, seed=0, **STOCK[algorithm])
    before = torch.nn.utils.parameters_to_vector(model.policy.parameters()).detach()
    after = torch.nn.utils.parameters_to_vector(model.learn(64).policy.parameters())
    assert after.isfinite().all() and not after.equal(before)
    steps = 10 * model.get_env().get_attr("network")[0].steps_per_frame
    assert {episode["l"] for episode in model.ep_info_buffer} == {steps}


@pytest.mark.parametrize("network", ["four-clients", "harq", "throughput", "relay"])
@pytest.mark.parametrize("algorithm", STOCK)
def test_stock_learners_train_with_no_wrapper(algorithm, network):
    assert_updates(algorithm, gym.make("AoI/Network-v0", network=network, frames=10))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_stock_learners_train_in_subprocesses(method):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this system has no {method}")
    processes = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": method}}
    env = make_vec_env(ID, 2, env_kwargs={"frames": 10}, **processes)
    try:
        for algorithm in STOCK:
            assert_updates(algorithm, env)
    finally:
        env.close()


@pytest.mark.parametrize("algorithm", [PPO, A2C, DQN, MaskablePPO, RecurrentPPO, QRDQN, TRPO])
def test_a_zip_is_opened_by_its_own_algorithm(algorithm, tmp_path):
    policy = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    model = algorithm(policy, gym.make(ID), seed=0)
    model.save(tmp_path / "model.zip")
    loaded = load_zip(tmp_path / "model.zip", "four-clients")
    assert type(loaded) is type(model.policy)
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


def test_client_policy_needs_the_environments_network():
    with pytest.raises(ValueError, match="needs its network"):
        MaskablePPO(ClientPolicy, gym.make(ID))
    with pytest.raises(ValueError, match="give both the same network"):
        MaskablePPO(ClientPolicy, gym.make(ID), policy_kwargs={"network": Network([1, 1])})


def client_model(env, network):
    return MaskablePPO(ClientPolicy, env, policy_kwargs={"network": network}, seed=0, **SHORT)


@pytest.mark.parametrize("network", ["harq", "relay", "throughput"])
def test_client_policy_takes_every_kind_and_its_zip_decides_alike(network, tmp_path):
    model = client_model(BroadcastVecEnv(2, network), network).learn(64)
    model.save(tmp_path / "model.zip")
    env = BroadcastVecEnv(8, network)
    seen, loaded = env.reset(), load_zip(tmp_path / "model.zip", network)
    actions = model.predict(seen, deterministic=True)[0]
    assert env.action_masks()[np.arange(8), actions].all()
    assert list(loaded.predict(seen, deterministic=True)[0]) == list(actions)


def test_client_policy_takes_normalized_rewards_and_refuses_normalized_observations():
    client_model(VecNormalize(BroadcastVecEnv(2), norm_obs=False), "four-clients").learn(64)
    with pytest.raises(ValueError, match="norm_obs=False"):
        client_model(VecNormalize(BroadcastVecEnv(2)), "four-clients").learn(64)


@pytest.mark.filterwarnings("ignore:.*jit")
def test_client_policy_refuses_to_be_traced_into_a_constant():
    env = BroadcastVecEnv(2)
    with pytest.raises(ValueError, match="cannot be traced"):
        torch.jit.trace(client_model(env, "four-clients").policy, torch.tensor(env.reset()))


@pytest.mark.parametrize(("baseline", "network"), [(Whittle, "four-clients"), (Greedy, "harq")])
def test_the_masked_evaluate_policy_takes_a_baseline(baseline, network):
    env = VecMonitor(BroadcastVecEnv(2, network, frames=10, reward="age"))
    ends = []
    returns, lengths = evaluate_policy(
        baseline(network),
        env,
        2,
        return_episode_rewards=True,
        callback=lambda known, _: known["done"] and ends.append(known["info"]),
    )
    assert [end["wasted_slots"] for end in ends] == [0, 0]
    assert np.divide(returns, lengths) == pytest.approx([-end["mean_cost"] for end in ends])


@pytest.mark.parametrize("key", ["policy_class", "policy_kwargs", "lr_schedule", "action_space"])
def test_no_code_in_a_zip_is_run(key, tmp_path):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    settings = {"activation_fn": torch.nn.ELU, "net_arch": [np.int64(8)]}
    model = PPO(
        "MlpPolicy", gym.make("AoI/TwoClients-v0"), lambda left: left, policy_kwargs=settings
    )
    model.save(tmp_path / "plain.zip")
    with zipfile.ZipFile(tmp_path / "plain.zip") as plain:
        data, weights = json.loads(plain.read("data")), plain.read("policy.pth")
    data[key][":serialized:"] = base64.b64encode(pickle.dumps(Marker())).decode()
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as changed:
        changed.writestr("data", json.dumps(data))
        changed.writestr("policy.pth", weights)
    refusal = pytest.raises(ValueError, match=r"needs code of its own.*file\.py:name")
    with refusal if key.startswith("policy") else contextlib.nullcontext():
        assert load_zip(tmp_path / "model.zip", "two-clients").activation_fn is torch.nn.ELU
    assert not (tmp_path / "ran").exists()
