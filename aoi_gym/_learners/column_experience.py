"""Playing the copies of a network, and keeping the steps at which there was something to decide."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from aoi_gym._learners.column_reader import Reader
from aoi_gym._learners.copies import Copies
from aoi_gym._learners.layers import drawn
from aoi_gym._learning import Array
from aoi_gym._problem import Floats, Ints
from aoi_gym.envs import BroadcastVectorEnv

_GOOD_COST = 0.1  # What a frame costs a good policy, in scaled reward.
_PILOT_COPIES = 4


class Experience(NamedTuple):
    """Decisions in the order of time. Each leads to the next decision in the same copy."""

    inputs: Array  # `[row, decision]`, and then those of the states in which the copies stopped.
    choices: Ints
    log_probs: Array
    rewards: Array  # Discounted and summed until the next decision.
    discounts: Array
    following: Ints  # Where the next decision is in `inputs`.
    starts: list[int]  # Where each step's decisions begin, and last their number.


class Player:
    """Under constraints, it charges usage at prices that it draws, and moves the multipliers."""

    def __init__(self, copies: Copies, gamma: float) -> None:
        self.copies, self.steps = copies, copies.env.network.steps_per_frame
        self._discount = np.float32(gamma ** (1 / self.steps))

    def pilot(self, reader: Reader, budget: int) -> int:
        """Measure the columns and usages under random choices, and return the steps taken."""
        frames = int(np.clip(budget // (_PILOT_COPIES * self.steps), 2, 500))
        env = BroadcastVectorEnv(_PILOT_COPIES, self.copies.env.network, frames=frames)
        observations, info = env.reset(seed=int(torch.randint(2**62, ())))
        columns, given, usages, rewards = [], [], [], []
        for _ in range(frames):
            columns.append(reader.columns(reader.view(observations)))
            acted = np.zeros((_PILOT_COPIES, reader.candidates + 1), np.int64)
            for _ in range(self.steps):
                allowed = reader.allowed(reader.view(observations), info["action_mask"])
                choices = np.argmax(allowed * (1 + torch.rand(allowed.shape).numpy()), axis=0)
                candidates, actions = np.divmod(choices, reader.per_candidate)
                acted[range(_PILOT_COPIES), candidates] = 1 + actions
                observations, reward, *_, info = env.step(reader.actions[choices])
                rewards.append(reward)
            given.append(acted[:, :-1])
            usages.append(info.get("usage", {}))
        reader.measure(np.concatenate(columns, axis=-1))
        reader.reward_gain.fill_(_reward_gain(np.array(rewards)))
        names = {constraint.usage for constraint in reader.prices.constraints}
        usage = {name: np.concatenate([each[name] for each in usages]) for name in names}
        reader.prices.measure(np.concatenate(given), usage)
        return frames * self.steps * _PILOT_COPIES

    @torch.no_grad()
    def play(
        self,
        reader: Reader,
        policy: Callable[[Tensor], Tensor],
        frames: int,
        ascent: float,
        stepped: Callable[[], Any],
    ) -> Experience:
        """Play whole frames, drawing from the log-probabilities that `policy` gives."""
        count, idle = self.copies.env.num_envs, reader.actions[-1]
        prices, seen = reader.prices.scattered(count), reader.view(self.copies.observations)
        debts = first_debts = reader.prices.debts(seen)
        decisions, rewards, deciders = [], [], []
        gain = float(reader.reward_gain) / self.steps
        for step in range(frames * self.steps):
            allowed = reader.allowed(seen, self.copies.masks)
            deciding = allowed.sum(axis=0) > (1 if step % self.steps else 0)
            actions = np.full(count, idle)
            if not deciding.all():
                actions = reader.actions[allowed.argmax(axis=0)]
                seen = {name: values[..., deciding] for name, values in seen.items()}
            if deciding.any():
                inputs = reader.inputs(seen, allowed[:, deciding], prices[..., deciding])
                choices, log_probs = drawn(policy(torch.from_numpy(inputs)))
                decisions.append((inputs, choices, log_probs))
                actions[deciding] = reader.actions[choices]
            reward = self.copies.step(actions) * gain
            seen = reader.view(self.copies.observations)
            if len(prices):
                before, debts = debts, reader.prices.debts(seen)
                charges = prices * reader.prices.excess(before, debts)
                reward -= _GOOD_COST * charges.sum(axis=0).mean(axis=0)
            rewards.append(reward)
            deciders.append(deciding)
            stepped()
        last = reader.inputs(seen, reader.allowed(seen, self.copies.masks), prices)
        excess = reader.prices.excess(first_debts, debts).mean(axis=-1, keepdims=True) / frames
        reader.prices.ascend(excess, ascent)
        self.copies.restart_some()
        all_inputs, all_choices, all_log_probs = zip(*decisions, strict=True)
        return Experience(
            np.concatenate([*all_inputs, last], axis=1),
            np.concatenate(all_choices),
            np.concatenate(all_log_probs),
            *self._linked(np.array(rewards), np.array(deciders)),
        )

    def _linked(self, rewards: Array, deciders: Any) -> tuple[Array, Array, Ints, list[int]]:
        """Merges each decision's step with those that follow it and leave no choice."""
        count = int(deciders.sum())
        places = (np.cumsum(deciders) - 1).reshape(deciders.shape)
        following, discounts = np.empty_like(places), np.full_like(rewards, self._discount)
        following[-1] = count + np.arange(rewards.shape[1])
        for step in reversed(range(len(rewards) - 1)):
            decides = deciders[step + 1]
            following[step] = np.where(decides, places[step + 1], following[step + 1])
            rewards[step] += ~decides * self._discount * rewards[step + 1]
            discounts[step] *= np.where(decides, 1, discounts[step + 1])
        starts = np.unique(np.append(0, np.cumsum(deciders.sum(axis=1)))).tolist()
        return rewards[deciders], discounts[deciders], following[deciders], starts


def _reward_gain(rewards: Floats) -> float:
    """What to multiply rewards by, from the scaled ones `[step, copy]` of a random policy.

    That policy cannot do far better than a good one. If it seems to, then the environment's scale
    allows for a cost that is huge and very rare, and would leave the usual rewards near zero.
    """
    stretches = np.array_split(np.abs(rewards), max(1, len(rewards) // 8))
    typical = float(np.median([stretch.mean(axis=0) for stretch in stretches]))
    return 2 * _GOOD_COST / typical if 0 < typical < _GOOD_COST / 4 else 1.0
