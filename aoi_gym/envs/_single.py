"""The Gymnasium environment."""

import operator
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from aoi_gym._model import checks
from aoi_gym._model.actions import action_message, checked_actions
from aoi_gym._model.network import Network, NetworkLike, resolve, resolve_frames
from aoi_gym._sim.draws import drawn_network
from aoi_gym._sim.simulator import Simulator
from aoi_gym.envs._shared import RENDER_FPS, RENDER_MODES, Recorder, fresh_seed, spaces

_ONLY_RUN = np.zeros(1, dtype=np.intp)


class BroadcastEnv(gym.Env[NDArray[np.float32], Any]):
    """A base station keeps M clients up to date over unreliable channels. A step is one slot.

    | action | meaning |
    |---|---|
    | 0 to M − 1 | Send to that client. If it has no pending packet, the slot is wasted. |
    | M | Idle. |

    | observation | meaning |
    |---|---|
    | `obs[:-2].reshape(M, -1)` | `age, pending, success, weight`, then the options' columns |
    | `obs[-2:]` | `slot` (from 0) and `slots_per_frame` |

    | `reward` | a step pays |
    |---|---|
    | `"age"` | −mean(α h) at the frame's starting ages, so the mean reward is −J |
    | `"scaled"` | that, divided by ten times the paper's lower bound |
    | `"shaped"` | the scaled reward, plus potential-based credit in the slot of the decision |

    An episode is truncated after `frames` frames, and never terminates. `info` has `mean_cost`
    (J so far), `action_mask` and `wasted_slots`.

    Args:
        network: A `Network`, `RandomNetworks`, a scenario's name, a file's path or a dict.
        frames: The frames in an episode; by default the scenario's own, else 200.
        reward: `"age"`, `"scaled"` or `"shaped"`.
        discount: The learner's discount per step. Only the shaped reward uses it.
        render_mode: `"human"`, `"rgb_array"`, `"ansi"` or None.
        **overrides: Fields of the network to replace.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self,
        network: NetworkLike = "four-clients",
        frames: int | None = None,
        reward: str = "scaled",
        discount: float = 0.99,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        self.network = resolve(network, **overrides)
        self.frames = resolve_frames(network, frames)
        self.render_mode = render_mode
        self.observation_space, self.action_space = spaces(self.network)
        self._simulator = Simulator(self.network, 1, reward, discount)
        self._recorder = None if render_mode is None else Recorder(self._simulator, render_mode)
        self._steps_left: int | None = None
        self._link()

    def _link(self) -> None:
        """Make the buffers that every step reuses: a step costs little more than its calls."""
        simulator = self._simulator
        view, action = simulator.new_view(), np.zeros(1, dtype=np.int64)
        arguments = (simulator.state, action, *view)
        numbers, wasted = view.numbers.reshape(2).data, view.wasted.data
        self._buffers = action.data, arguments, view.observations[0], view.masks[0], numbers, wasted

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_buffers"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._link()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Start an episode. Without `seed`, its seed derives from the previous episode's."""
        seed = None if seed is None else checks.seed_value(seed)
        super().reset(seed=seed)
        if seed is None and self._steps_left is not None:
            seeds = self._simulator.next_seeds(_ONLY_RUN)
        else:
            seeds = np.array([fresh_seed() if seed is None else seed], dtype=np.uint64)
        view = self._simulator.reset(_ONLY_RUN, seeds)
        self._steps_left = self.frames * self.network.steps_per_frame
        if self._recorder:
            self._recorder.reset(view.observations[0])
        mean_cost = float(view.numbers[1, 0])
        info = {"mean_cost": mean_cost, "action_mask": view.masks[0], "wasted_slots": 0}
        return view.observations[0], info

    def step(self, action: Any) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        """Play one slot."""
        if not self._steps_left:
            self._require_reset("step")
            raise gym.error.ResetNeeded("the episode has ended; call reset() before step()")
        chosen, arguments, observation, mask, numbers, wasted = self._buffers
        try:
            chosen[0] = operator.index(action)
        except (TypeError, ValueError):
            chosen[0] = checked_actions(action, 1, self.network.clients)[0]
        if not self._simulator.advance(*arguments):
            raise ValueError(action_message(action, self.network.clients))
        self._steps_left -= 1
        if self._recorder:
            self._recorder.record(chosen[0], observation)
        info = {"mean_cost": numbers[1], "action_mask": mask.copy(), "wasted_slots": wasted[0]}
        return observation.copy(), numbers[0], False, not self._steps_left, info

    def action_masks(self) -> NDArray[np.bool_]:
        """Which actions are legal: each pending client, and idling."""
        return self._simulator.masks()[0]

    @property
    def current_network(self) -> Network:
        """This episode's network: with `RandomNetworks`, the one that was drawn."""
        if isinstance(self.network, Network):
            return self.network
        self._require_reset("current_network")
        return drawn_network(self.network, int(self._simulator.state.of_runs("seed")[0]))

    @property
    def reward_scale(self) -> float:
        """What this episode's scaled and shaped rewards are divided by."""
        self._require_reset("reward_scale")
        return float(self._simulator.state.of_runs("reward_scale")[0])

    def render(self) -> Any:
        """An RGB array or a string, according to `render_mode`."""
        if self._recorder is None:
            gym.logger.warn("render() draws nothing without a render_mode; pass one to gym.make")
            return None
        self._require_reset("render")
        return self._recorder.viewer.render()

    def close(self) -> None:
        if self._recorder:
            self._recorder.viewer.close()

    def _require_reset(self, before: str) -> None:
        if self._steps_left is None:
            raise gym.error.ResetNeeded(f"call reset() before {before}")
