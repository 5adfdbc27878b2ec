"""What the single and the vector environment have in common."""

import secrets
from typing import Any

import gymnasium as gym
import numpy as np

from aoi_gym._model import checks
from aoi_gym._model.network import AnyNetwork
from aoi_gym._model.observation import observation_size
from aoi_gym._sim.simulator import Simulator

RENDER_MODES = ["human", "rgb_array", "ansi"]
RENDER_FPS = 4


def spaces(network: AnyNetwork) -> tuple[gym.Space[Any], gym.Space[Any]]:
    """The observation and action spaces. Bounds ignore the network's values, so models move."""
    largest = np.finfo(np.float32).max
    observations = gym.spaces.Box(0, float(largest), (observation_size(network),), np.float32)
    return observations, gym.spaces.Discrete(network.clients + 1)


def fresh_seed() -> int:
    """The seed of a first reset that gives none."""
    return secrets.randbits(63)


class Recorder:
    """Passes one run of a simulator to the viewer."""

    def __init__(self, simulator: Simulator, render_mode: str, run: int = 0) -> None:
        from aoi_gym.envs._rendering import Viewer

        checks.one_of("render_mode", render_mode, RENDER_MODES)
        self.viewer = Viewer(simulator.network, render_mode)
        self._simulator = simulator
        self._block, self._lane = simulator.state.place(run)
        self._human = render_mode == "human"

    def reset(self, observation: Any) -> None:
        self.viewer.reset(observation.copy())
        self._remember(observation.copy())

    def record(self, action: int, observation: Any) -> None:
        delivered = (self._deliveries() != self._counts).nonzero()[0].tolist()
        observation = observation.copy()
        self.viewer.record(self._before, action, observation, tuple(delivered))
        self._remember(observation)

    def _remember(self, observation: Any) -> None:
        self._before, self._counts = observation, self._deliveries().copy()
        if self._human:
            self.viewer.render()

    def _deliveries(self) -> Any:
        return self._simulator.state.clients["deliveries"][self._block, :, self._lane]
