"""A masked actor-critic in plain torch, on the vector environment that `gym.make_vec` gives."""

from typing import Any

import gymnasium as gym
import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from aoi_gym import Comparison, compare

NETWORK, COPIES, DISCOUNT = "four-clients", 256, 0.9


class ActorCritic(nn.Module):
    def __init__(self, inputs: int, actions: int) -> None:
        super().__init__()
        self.actor = nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, actions))
        self.critic = nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 1))

    def logits(self, observations: NDArray, masks: NDArray) -> torch.Tensor:
        scores = self.actor(torch.as_tensor(observations).log1p())
        return scores.masked_fill(torch.as_tensor(masks == 0), -1e9)

    def value(self, observations: NDArray) -> torch.Tensor:
        return self.critic(torch.as_tensor(observations).log1p()).squeeze(-1)

    def predict(
        self, observation: NDArray, action_masks: NDArray, **_: Any
    ) -> tuple[NDArray, None]:
        """What `compare` calls. It passes masks because an argument has this name."""
        return self.logits(observation, action_masks).argmax(-1).numpy(), None


def main(updates: int = 3000) -> Comparison:
    torch.manual_seed(0)
    envs = gym.make_vec(
        "aoi_gym:AoI/Broadcast-v0", COPIES, network=NETWORK, reward="shaped", discount=DISCOUNT
    )
    model = ActorCritic(envs.single_observation_space.shape[0], envs.single_action_space.n)
    optimizer = torch.optim.Adam(model.parameters(), 3e-3)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, updates)

    observations, info = envs.reset(seed=0)
    truncated = np.zeros(COPIES, bool)
    for _ in range(updates):
        # The step after an episode's end only resets, so there is nothing to learn from it.
        counts = torch.as_tensor(~truncated)
        policy = torch.distributions.Categorical(
            logits=model.logits(observations, info["action_mask"])
        )
        actions, values = policy.sample(), model.value(observations)
        observations, rewards, _, truncated, info = envs.step(actions.numpy())
        if not counts.any():
            continue
        # Episodes are cut off, never finished, so every target takes the next state's value.
        targets = torch.as_tensor(rewards).float() + DISCOUNT * model.value(observations).detach()
        errors = (targets - values)[counts]
        advantages = (errors - errors.mean()).detach() / (errors.detach().std() + 1e-8)
        gain = (
            advantages * policy.log_prob(actions)[counts]
        ).mean() + 0.05 * policy.entropy().mean()
        optimizer.zero_grad()
        (errors.square().mean() - gain).backward()
        optimizer.step()
        schedule.step()
    return compare({"actor-critic": model, "randomized": "randomized"}, NETWORK)


if __name__ == "__main__":
    print(main())
