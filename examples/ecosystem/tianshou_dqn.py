"""Tianshou's DQN, which reads the mask from a dict observation."""

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

from aoi_gym import Comparison, Wrapped, compare
from aoi_gym.envs import DictObservation

NETWORK, COPIES, DISCOUNT = "four-clients", 16, 0.9


def wrapper(env: gym.Env) -> gym.Env:
    return DictObservation(env, observation_key="obs", mask_key="mask")


def make_env() -> gym.Env:
    env = gym.make("AoI/Broadcast-v0", network=NETWORK, reward="shaped", discount=DISCOUNT)
    return wrapper(env)


def main(steps: int = 60_000) -> Comparison:
    np.random.seed(0)  # Tianshou explores with NumPy's global generator.
    torch.manual_seed(0)
    env, envs = make_env(), DummyVectorEnv([make_env] * COPIES)
    envs.seed(0)
    model = Net(
        state_shape=env.observation_space["obs"].shape,
        action_shape=int(env.action_space.n),
        hidden_sizes=[64, 64],
    )
    policy = DiscreteQLearningPolicy(model=model, action_space=env.action_space, eps_training=0.2)
    algorithm = DQN(
        policy=policy, optim=AdamOptimizerFactory(lr=1e-3), gamma=DISCOUNT, target_update_freq=50
    )
    buffer = VectorReplayBuffer(steps, COPIES)
    algorithm.run_training(
        OffPolicyTrainerParams(
            training_collector=Collector(algorithm, envs, buffer, exploration_noise=True),
            max_epochs=1,
            epoch_num_steps=steps,
            collection_step_num_env_steps=10 * COPIES,
            update_step_num_gradient_steps_per_sample=0.05,
            batch_size=128,
            show_progress=False,
            verbose=False,
        )
    )

    def act(observation: dict[str, np.ndarray]) -> int:
        values = model(observation["obs"][None])[0][0].detach().numpy()
        return int(np.where(observation["mask"], values, -np.inf).argmax())

    return compare({"dqn": Wrapped(act, wrapper), "randomized": "randomized"}, NETWORK)


if __name__ == "__main__":
    print(main())
