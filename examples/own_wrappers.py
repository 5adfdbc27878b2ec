"""Train behind a reward and an observation of your own, then compare on the true cost.

python examples/own_wrappers.py
"""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

from aoi_gym import Comparison, Wrapped, compare, unpack

NETWORK = "weighted"


class Progress(gym.Wrapper):
    """Pays for what a step achieved: the fall in the logarithm of the weighted age."""

    def reset(self, **arguments: Any) -> tuple[NDArray, dict[str, Any]]:
        observation, info = self.env.reset(**arguments)
        self.level = self.measure(observation)
        return observation, info

    def step(self, action: int) -> tuple[NDArray, float, bool, bool, dict[str, Any]]:
        observation, _, terminated, truncated, info = self.env.step(action)
        before, self.level = self.level, self.measure(observation)
        return observation, before - self.level, terminated, truncated, info

    def measure(self, observation: NDArray) -> float:
        seen = unpack(observation, self.unwrapped.network)
        return float(np.log(seen.weight @ seen.age))


class LogAges(gym.ObservationWrapper):
    """Shows only the logarithms of the ages. On this network the other columns never change."""

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self.observation_space = gym.spaces.Box(0, 30, (env.unwrapped.network.clients,))

    def observation(self, observation: NDArray) -> NDArray:
        return np.log(unpack(observation, self.unwrapped.network).age)


def wrapper(env: gym.Env) -> gym.Env:
    # Progress reads the plain observation, so it goes on first.
    return LogAges(Progress(env))


def main(steps: int = 60_000, runs: int = 100) -> Comparison:
    env = make_vec_env(lambda: wrapper(gym.make("AoI/Broadcast-v0", network=NETWORK)), n_envs=16)
    settings = {"n_steps": 64, "batch_size": 256, "n_epochs": 4, "gamma": 0.9, "gae_lambda": 0.5}
    model = PPO("MlpPolicy", env, learning_rate=3e-3, seed=0, device="cpu", **settings).learn(steps)

    # Wrapped runs the model behind the wrappers, but reads its cost from beneath them.
    policies = {"mine": Wrapped(model, wrapper), "greedy": "greedy", "randomized": "randomized"}
    return compare(policies, NETWORK, runs=runs)


if __name__ == "__main__":
    print(main())
