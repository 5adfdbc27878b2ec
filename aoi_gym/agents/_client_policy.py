"""The place by which the Stable-Baselines3 zips of earlier releases name this class."""

from aoi_gym._learners.client_policy import ClientPolicy

__all__ = ["ClientPolicy"]
