"""PPO and DQN on a network's columns.

Both measure a temporal-difference error in units of the critic's scale at the state where it
begins. That changes no state's best action, and keeps the rare, huge errors of a steep cost from
drowning all the others.
"""

import collections
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.buffers import MaskableRolloutBufferSamples
from stable_baselines3 import DQN
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import RolloutReturn
from stable_baselines3.common.utils import polyak_update
from torch import Tensor

from aoi_gym._learners.client_policy import ClientPolicy
from aoi_gym._learners.column_experience import Experience, Player
from aoi_gym._learners.dqn import ClientQPolicy
from aoi_gym._learners.layers import FORBIDDEN
from aoi_gym._learning import Array

_MOST_ERROR = 8.0  # In scales. Larger errors occur only while the critic is far off.
_MOST_GROWTH = 1.2
_PILOT_SHARE = 0.02
_ASCENTS = 40  # The sum of the multipliers' step sizes over a run.
# In DQN, the scales that one unit of score stands for. At ten times this, the multipliers
# diverge on `throughput`.
_SCORE_WORTH = 0.005
_CHUNK = 8192  # Candidates' rows in one call of the critic.


def _gather(model: Any, scorer: Any, policy: Any, steps: int, callback: BaseCallback) -> Experience:
    """About `steps` steps of each copy, but no more than the run has left."""
    player, total = model.player, model._total_timesteps
    if model.num_timesteps == 0:
        model.num_timesteps = player.pilot(scorer.reader, int(_PILOT_SHARE * total))
    per_frame = model.n_envs * player.steps
    left = total - model.num_timesteps
    frames = max(1, min(math.ceil(steps / player.steps), math.ceil(left / per_frame)))
    ascent = min(0.5, 2 * _ASCENTS * frames * per_frame / total) * max(left / total, 0.1)
    experience = player.play(scorer.reader, policy, frames, ascent, callback.on_step)
    model.num_timesteps += frames * per_frame
    return experience


def _centered(errors: Any, scales: Any, durations: Any) -> Any:
    """Errors in units of `scales`, less the part that a constant reward a step would explain.

    Without the mean reward, values stay small however close the discount is to 1.
    """
    errors, weights = (errors / scales).clip(-_MOST_ERROR, _MOST_ERROR), durations / scales
    return errors - weights * ((errors * weights).sum() / (weights * weights).sum())


def _durations(discounts: Array, step_discount: float | np.float32) -> Array:
    """The discounted number of steps from each decision to the next."""
    return (1 - discounts) / (1 - step_discount) if step_discount < 1 else np.ones_like(discounts)


class _PreparedPolicy(ClientPolicy):
    """Learns from inputs that are already computed."""

    _by_columns = True

    def evaluate_actions(
        self, obs: Any, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        inputs, scales = obs
        log_probs = self.scorer(inputs).log_softmax(0)
        entropy = -(log_probs.exp() * log_probs).sum(0)
        values = self.critic(inputs)[0] / scales
        return values, log_probs.gather(0, actions.unsqueeze(0))[0], entropy


class ColumnPPO(MaskablePPO):
    """MaskablePPO's update. Its entropy bonus falls linearly to zero."""

    policy: ClientPolicy

    def __init__(self, player: Player, **settings: Any) -> None:
        super().__init__(_PreparedPolicy, player.copies.env, **settings)
        self.player, self._first_ent_coef = player, self.ent_coef

    @torch.no_grad()
    def collect_rollouts(self, env: Any, callback: BaseCallback, *_: Any, **__: Any) -> bool:
        scorer, critic = self.policy.scorer, self.policy.critic
        seen = _gather(self, scorer, lambda x: scorer(x).log_softmax(0), self.n_steps, callback)
        parts = torch.from_numpy(seen.inputs).split(max(64, _CHUNK // scorer.reader.candidates), 1)
        judged = zip(*(critic(part.contiguous()) for part in parts), strict=True)
        values, scales = (torch.cat(each).numpy() for each in judged)
        count = len(seen.choices)
        errors = seen.rewards + seen.discounts * values[seen.following] - values[:count]
        advantages = np.zeros_like(values)
        durations = _durations(seen.discounts, self.player._discount)
        advantages[:count] = _centered(errors, scales[:count], durations)
        # A trace that led to a larger scale is shortened, which bounds the advantage's variance.
        growth = np.minimum(scales[seen.following] / scales[:count], _MOST_GROWTH)
        traces = self.gae_lambda * seen.discounts * growth
        for start, end in zip(seen.starts[-2::-1], seen.starts[:0:-1], strict=True):
            advantages[start:end] += traces[start:end] * advantages[seen.following[start:end]]
        batches = _Batches(seen, scales[:count], (values / scales)[:count], advantages[:count])
        self.rollout_buffer = batches  # type: ignore[assignment]
        return True

    def train(self) -> None:
        self.ent_coef = self._first_ent_coef * max(self._current_progress_remaining, 0)
        super().train()


class _Batches:
    """What `MaskablePPO.train` needs of a buffer."""

    def __init__(self, seen: Experience, scales: Array, values: Array, advantages: Array) -> None:
        self.values, self.returns = values, values + advantages
        fields = seen.inputs, scales, seen.choices, values, seen.log_probs, advantages, self.returns
        self._fields = [torch.from_numpy(field) for field in fields]

    def get(self, batch_size: int) -> Iterator[MaskableRolloutBufferSamples]:
        """Neighbouring decisions come from different copies, so only the batches are shuffled."""
        count = max(1, len(self.values) // batch_size)
        ends = np.linspace(0, len(self.values), count + 1).astype(int)
        for number in np.random.permutation(count):
            fields: Any = [field[..., ends[number] : ends[number + 1]] for field in self._fields]
            samples: list[Any] = [(fields[0].contiguous(), fields[1]), *fields[2:], None]
            yield MaskableRolloutBufferSamples(*samples)


class ColumnDQN(DQN):
    """Double DQN with a dueling network. It replays stretches of whole rollouts."""

    policy: ClientQPolicy

    def __init__(self, player: Player, buffer_size: int, **settings: Any) -> None:
        super().__init__(ClientQPolicy, player.copies.env, buffer_size=1, **settings)
        self.player = player
        kept = math.ceil(buffer_size / (self.n_envs * settings["train_freq"]))
        self._memory: collections.deque[Experience] = collections.deque(maxlen=kept)

    def collect_rollouts(self, env: Any, callback: BaseCallback, *_: Any, **__: Any) -> Any:
        self._update_current_progress_remaining(self.num_timesteps, self._total_timesteps)
        self.exploration_rate = self.exploration_schedule(self._current_progress_remaining)
        steps = self.train_freq.frequency  # type: ignore[union-attr]
        self._memory.append(_gather(self, self.policy.scorer, self._explore, steps, callback))
        return RolloutReturn(steps * self.n_envs, 0, continue_training=True)

    def _explore(self, inputs: Tensor) -> Tensor:
        scores = self.policy.scorer(inputs)
        allowed, best = (scores > FORBIDDEN / 2).float(), (scores == scores.amax(0)).float()
        rate = self.exploration_rate
        return (rate * allowed / allowed.sum(0) + (1 - rate) * best / best.sum(0)).log()

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        self._update_learning_rate(self.policy.optimizer)
        online: Any = self.policy.q_net
        target: Any = self.policy.q_net_target
        for _ in range(gradient_steps):
            seen = self._memory[np.random.randint(len(self._memory))]
            start = np.random.randint(max(1, len(seen.choices) - batch_size + 1))
            batch = slice(start, min(start + batch_size, len(seen.choices)))
            with torch.no_grad():
                after = torch.from_numpy(seen.inputs.take(seen.following[batch], axis=1))
                future = target.critic(after)[0].numpy()
            inputs = torch.from_numpy(seen.inputs[:, batch].copy())
            (values, scales), scores = online.critic(inputs), online.scorer(inputs)
            taken = scores.gather(0, torch.from_numpy(seen.choices[None, batch]))[0]
            own = values / scales + _SCORE_WORTH * (taken - scores.amax(0))
            discounts, scale = seen.discounts[batch], scales.numpy()
            errors = seen.rewards[batch] + discounts * future - own.detach().numpy() * scale
            errors = _centered(errors, scale, _durations(discounts, self.player._discount))
            loss = torch.nn.functional.mse_loss(own, own.detach() + torch.from_numpy(errors))
            self.policy.optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(online.parameters(), self.max_grad_norm)
            self.policy.optimizer.step()
            polyak_update(online.critic.parameters(), target.critic.parameters(), self.tau)
        self.logger.record("train/loss", loss.item())
