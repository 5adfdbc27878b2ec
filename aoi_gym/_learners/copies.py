"""The copies of a network that a learner plays."""

import numpy as np

from aoi_gym._learners.vec_env import BroadcastVecEnv
from aoi_gym._learning import Array
from aoi_gym._problem import Ints


class Copies:
    """Steps an environment whose own episodes never end, whole arrays at a time.

    Between rollouts the copies are restarted in turn, so that each runs for about `frames` frames
    and every rollout sees all stages of an episode.
    """

    def __init__(self, env: BroadcastVecEnv, frames: int) -> None:
        self.env = env
        self._episode_steps = frames * env.network.steps_per_frame
        self._steps = self._restarts = 0
        self.observations, self.masks = env.reset(), env.action_masks()

    def step(self, actions: Ints) -> Array:
        """Play one step in every copy, and return the rewards."""
        self.observations, rewards, *_, info = self.env.vector.step(actions)
        self.masks = info["action_mask"]
        self._steps += 1
        return rewards.astype(np.float32)

    def restart_some(self) -> None:
        copies, first = self.env.num_envs, self._restarts
        self._restarts = self._steps * copies // self._episode_steps
        if count := min(self._restarts - first, copies):
            mask = np.zeros(copies, bool)
            mask[(first + np.arange(count)) % copies] = True
            self.observations, info = self.env.vector.reset(options={"reset_mask": mask})
            self.masks = info["action_mask"]
