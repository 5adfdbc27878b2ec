"""MaskablePPO's update on rollouts that are cheaper to gather and less noisy than its own."""

from typing import Any

from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import BaseCallback
from torch import Tensor, nn

from aoi_gym._learners.client_policy import ClientPolicy
from aoi_gym._learners.layers import Critic
from aoi_gym._learners.rollouts import Collector, Rollouts


class _PreparedPolicy(ClientPolicy):
    """Learns from the inputs that a `Collector` has already computed."""

    def __init__(self, *arguments: Any, joint_critic: bool, **settings: Any) -> None:
        self._joint_critic = joint_critic
        super().__init__(*arguments, **settings)

    def _new_critic(self) -> nn.Module:
        return Critic(self.scorer.features, self.width, self._joint_critic)

    def evaluate_actions(
        self, obs: Tensor, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        log_probs = self.scorer(obs).log_softmax(0)
        entropy = -(log_probs.exp() * log_probs).sum(0)
        # One regression on the return fits the value and the control variates' coefficients.
        value, noise = self.critic(obs)
        return value + noise, log_probs.gather(0, actions.unsqueeze(0))[0], entropy


class ClientPPO(MaskablePPO):
    """PPO on one or several networks at once. Its entropy bonus falls linearly to zero."""

    policy: ClientPolicy

    def __init__(self, collectors: list[Collector], **settings: Any) -> None:
        super().__init__(_PreparedPolicy, collectors[0].env, **settings)
        self._collectors = collectors
        self._first_ent_coef = self.ent_coef

    def collect_rollouts(self, env: Any, callback: BaseCallback, *_: Any, **__: Any) -> bool:
        rollouts = []
        for collector in self._collectors:
            settings = self.n_steps, self.gamma, self.gae_lambda
            rollouts.append(collector.collect(self.policy, *settings, callback.on_step))
            self.num_timesteps += len(rollouts[-1].actions)
        self.rollout_buffer = Rollouts(rollouts)  # type: ignore[assignment]
        return True

    def train(self) -> None:
        self.ent_coef = self._first_ent_coef * max(self._current_progress_remaining, 0)
        super().train()
