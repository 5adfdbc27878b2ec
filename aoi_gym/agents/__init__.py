"""Schedulers learned with Stable-Baselines3. Importing this loads torch."""

from aoi_gym._learners.client_policy import ClientPolicy
from aoi_gym._learners.loading import load
from aoi_gym._learners.vec_env import BroadcastVecEnv
from aoi_gym.agents._training import train

__all__ = ["BroadcastVecEnv", "ClientPolicy", "load", "train"]
