"""Gathering experience for PPO from the native vector environment, whole arrays at a time."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from sb3_contrib.common.maskable.buffers import MaskableRolloutBufferSamples

from aoi_gym._learners.client_policy import ClientPolicy
from aoi_gym._learners.copies import Copies
from aoi_gym._learners.layers import drawn
from aoi_gym._learning import Array


class Rollout(NamedTuple):
    """The last axis of each array counts samples."""

    inputs: Array
    actions: NDArray[np.int64]
    values: Array
    log_probs: Array
    advantages: Array
    returns: Array


class Collector:
    """Runs a policy on the copies of one network, which it reads by its kind's features."""

    def __init__(self, copies: Copies) -> None:
        self.copies, self.env = copies, copies.env
        features = self.env.network._problem.learning().features
        assert features is not None
        self.features: Any = features
        self._variates = self.features.control_variates()
        self._seen = self.features.view(copies.observations)

    @torch.no_grad()
    def collect(
        self, policy: ClientPolicy, steps: int, gamma: float, lam: float, stepped: Callable[[], Any]
    ) -> Rollout:
        """`steps` steps of every copy, with generalized advantages less their control variates."""
        rows = []
        for _ in range(steps):
            rows.append(self._step(policy))
            stepped()
        inputs, actions, log_probs, rewards, values, noise = zip(*rows, strict=True)
        last = policy.critic(torch.from_numpy(self.features.of_view(self._seen)))[0].numpy()
        value = np.stack([*values, last])
        advantages = np.stack(rewards) + gamma * value[1:] - value[:-1] - np.stack(noise)
        # Without the mean reward, values stay small however close the discount is to 1.
        advantages -= advantages.mean()
        for step in reversed(range(steps - 1)):
            advantages[step] += gamma * lam * advantages[step + 1]
        self.copies.restart_some()
        self._seen = self.features.view(self.copies.observations)
        hindsight, advantages = (value[:-1] + np.stack(noise)).ravel(), advantages.ravel()
        return Rollout(
            np.concatenate(inputs, axis=-1),
            np.concatenate(actions),
            hindsight,
            np.concatenate(log_probs),
            advantages,
            hindsight + advantages,
        )

    def _step(self, policy: ClientPolicy) -> tuple[NDArray[Any], ...]:
        before = self._seen
        inputs = self.features.of_view(before)
        actions, log_probs = drawn(policy.scorer(torch.from_numpy(inputs)).log_softmax(0))
        rewards = self.copies.step(actions)
        self._seen = self.features.view(self.copies.observations)
        self._variates.record(inputs, before, actions, self._seen)
        values, noise = policy.critic(torch.from_numpy(inputs))
        return inputs, actions, log_probs, rewards, values.numpy(), noise.numpy()


class Rollouts:
    """What `MaskablePPO.train` needs of a buffer, for rollouts on networks of different sizes."""

    def __init__(self, rollouts: list[Rollout]) -> None:
        self.rollouts = rollouts
        self.values = np.concatenate([rollout.values for rollout in rollouts])
        self.returns = np.concatenate([rollout.returns for rollout in rollouts])

    def get(self, batch_size: int) -> Iterator[MaskableRolloutBufferSamples]:
        """Shuffled batches. Each network gets as many as the first, whose size is `batch_size`."""
        count = max(1, len(self.rollouts[0].actions) // batch_size)
        batches = [
            (rollout, samples)
            for rollout in self.rollouts
            for samples in np.array_split(np.random.permutation(len(rollout.actions)), count)
        ]
        for index in np.random.permutation(len(batches)):
            rollout, samples = batches[index]
            fields: list[Any] = [torch.from_numpy(field.take(samples, -1)) for field in rollout]
            fields.append(None)  # No masks: the inputs show who is pending.
            yield MaskableRolloutBufferSamples(*fields)
