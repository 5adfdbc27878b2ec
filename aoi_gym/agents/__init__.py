"""Schedulers learned with Stable-Baselines3. Importing this loads torch."""

from aoi_gym.agents._client_policy import ClientPolicy
from aoi_gym.agents._loading import load
from aoi_gym.agents._training import train
from aoi_gym.agents._vec_env import BroadcastVecEnv

__all__ = ["BroadcastVecEnv", "ClientPolicy", "load", "train"]
