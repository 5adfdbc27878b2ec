"""The Gymnasium environments and wrappers."""

from aoi_gym.envs._single import BroadcastEnv
from aoi_gym.envs._vector import BroadcastVectorEnv
from aoi_gym.envs._wrappers import DictObservation, DiscreteStates

__all__ = ["BroadcastEnv", "BroadcastVectorEnv", "DictObservation", "DiscreteStates"]
