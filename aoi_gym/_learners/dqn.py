"""DQN with the shared-weights network, which values and explores only actions that can help."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import DQN
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.dqn.policies import DQNPolicy
from torch import Tensor

from aoi_gym._learners.client_policy import as_inputs
from aoi_gym._learners.design import new_critic, new_scorer
from aoi_gym._learners.layers import FORBIDDEN
from aoi_gym._problem import AnyNetwork

# The scaled reward that one unit of score stands for.
_SCORE_WORTH = 0.01


class _DuelingNetwork(BasePolicy):
    """Q is the state's value plus the action's score, less the best score."""

    def __init__(self, *spaces: Any, network: AnyNetwork, width: int, by_columns: bool) -> None:
        super().__init__(*spaces)
        self.scorer = new_scorer(network, width, by_columns)
        self.critic = new_critic(self.scorer, width)

    def forward(self, observations: Tensor) -> Tensor:
        inputs = as_inputs(self.scorer, observations)
        scores = self.scorer(inputs)
        return (self.critic(inputs)[0] + _SCORE_WORTH * (scores - scores.amax(0))).T

    def _predict(self, observation: Any, deterministic: bool = True) -> Tensor:
        return self.scorer(as_inputs(self.scorer, observation)).argmax(0)


class ClientQPolicy(DQNPolicy):
    def __init__(self, *arguments: Any, design: dict[str, Any], **kwargs: Any) -> None:
        self._design = design
        super().__init__(*arguments, **kwargs)

    def make_q_net(self) -> Any:
        return _DuelingNetwork(self.observation_space, self.action_space, **self._design)

    @property
    def scorer(self) -> Any:
        return self.q_net.scorer


class ClientDQN(DQN):
    """Stable-Baselines3's own explores in all copies at once, and among all actions."""

    policy: ClientQPolicy

    @torch.no_grad()
    def _sample_action(self, *_: Any, **__: Any) -> tuple[NDArray[Any], NDArray[Any]]:
        scores = self.policy.scorer(self.policy.scorer.read(self._last_obs))
        explores = torch.rand(scores.shape[1]) < self.exploration_rate
        at_random = torch.rand(scores.shape) - (scores < FORBIDDEN / 2).float()
        actions = np.argmax(torch.where(explores, at_random, scores).numpy(), axis=0)
        return actions, actions
