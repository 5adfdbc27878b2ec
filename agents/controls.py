"""What a learned figure must be set beside: what the same learner gives without learning."""

import contextlib
from collections.abc import Iterator
from typing import Any
from unittest import mock

import gymnasium as gym
import numpy as np
import torch

from aoi_gym._learners.agent import Agent
from aoi_gym._learners.design import new_scorer
from aoi_gym._learners.layers import Scorer
from aoi_gym._networks import resolve
from aoi_gym._problem import AnyNetwork
from aoi_gym.agents import train
from aoi_gym.envs import BroadcastVectorEnv

NOISE = -0.1, 0.1  # The mean and standard deviation, of the scaled reward's usual size.


@contextlib.contextmanager
def noise_for_reward(seed: int) -> Iterator[None]:
    """Meanwhile the vector environment pays Gaussian noise."""
    step, generator = BroadcastVectorEnv.step, np.random.default_rng(seed)

    def noisy(env: BroadcastVectorEnv, actions: Any) -> Any:
        observations, rewards, *rest = step(env, actions)
        return observations, generator.normal(*NOISE, len(rewards)), *rest

    with mock.patch.object(BroadcastVectorEnv, "step", noisy):
        yield


def with_noise_for_reward(env: gym.Env[Any, Any], seed: int) -> gym.Env[Any, Any]:
    """The same for a single environment."""
    generator = np.random.default_rng(seed)
    return gym.wrappers.TransformReward(env, lambda _: generator.normal(*NOISE))


class _Drawing(Agent):
    def predict(self, observation: Any, action_masks: Any = None) -> Any:
        return super().predict(observation, deterministic=False, action_masks=action_masks)


def built_in_rule(network: AnyNetwork) -> Agent:
    """The policy that the form of the layers gives before any training.

    On the broadcast features it ranks by the relative age, which is h·√(αp) without options. On
    columns it draws evenly among the actions that the learner considers.
    """
    torch.manual_seed(0)
    scorer = new_scorer(network, 1, network._problem.learning().by_columns)
    if not isinstance(scorer, Scorer):
        return _Drawing(scorer, network)
    scorer.slope.data.fill_(1)
    return Agent(scorer, network)


def ppo_on_noise(network: Any, seed: int, steps: int) -> Any:
    """A `make` for `aoi-gym bench`, as are the next two."""
    with noise_for_reward(seed):
        return train(network, algorithm="ppo", steps=steps, seed=seed, progress=False)


def dqn_on_noise(network: Any, seed: int, steps: int) -> Any:
    with noise_for_reward(seed):
        return train(network, algorithm="dqn", steps=steps, seed=seed, progress=False)


def untrained(network: Any, seed: int) -> Any:
    return built_in_rule(resolve(network))
