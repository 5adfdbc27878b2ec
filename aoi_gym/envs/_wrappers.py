"""Other forms of the observation: a dict that holds the mask, and a table's row number."""

import math
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from aoi_gym._model import checks
from aoi_gym._model.network import AnyNetwork, fixed
from aoi_gym._model.observation import observation_size, unpack

MAX_STATES = 10_000_000
# Under any other option, what happens next depends on more than ages, pending flags and the slot.
_TABULAR_OPTIONS = ("cost", "transmission_cost", "channels")


class DictObservation(gym.ObservationWrapper[Any, Any, Any], RecordConstructorArgs):
    """Gives `{"observation": ..., "action_mask": ...}`, for libraries that look for the mask there.

    The mask is int8, with 1 for each legal action. Any wrappers of one's own may lie beneath.

    Args:
        env: A single aoi-gym environment.
        observation_key: Tianshou wants `"obs"`, and RLlib `"observations"`.
        mask_key: Tianshou wants `"mask"`.
    """

    def __init__(
        self,
        env: gym.Env[Any, Any],
        observation_key: str = "observation",
        mask_key: str = "action_mask",
    ) -> None:
        network = _network_of(env, "DictObservation")
        if observation_key == mask_key:
            raise ValueError(f"observation_key and mask_key are both {mask_key!r}; change one")
        RecordConstructorArgs.__init__(self, observation_key=observation_key, mask_key=mask_key)
        gym.ObservationWrapper.__init__(self, env)
        self._observation_key, self._mask_key = observation_key, mask_key
        masks = gym.spaces.Box(0, 1, (network.clients + 1,), np.int8)
        self.observation_space = gym.spaces.Dict(
            {observation_key: env.observation_space, mask_key: masks}
        )

    def observation(self, observation: Any) -> dict[str, Any]:
        """`observation`, with the mask of the environment's present state."""
        mask = self.env.get_wrapper_attr("action_masks")()
        return {self._observation_key: observation, self._mask_key: np.array(mask, np.int8)}


class State(NamedTuple):
    ages: tuple[int, ...]
    pending: tuple[bool, ...]
    slot: int


class DiscreteStates(gym.ObservationWrapper[Any, Any, Any], RecordConstructorArgs):
    """Numbers the states of a small network, for tabular methods.

    A state is the slot, the pending flags and the ages. Ages above `max_age` are seen as
    `max_age`; the rewards still follow the true ages. With one step in a frame, the states are
    the ages alone, so a table reshapes to `(max_age,) * clients` with age 1 at index 0.

    Args:
        env: A single aoi-gym environment with one fixed network, and no option but `cost`,
            `transmission_cost` and `channels`. It may have ten million states at most.
        max_age: The largest age that is told apart, for all clients or for each.
    """

    def __init__(self, env: gym.Env[Any, Any], max_age: Any = 20) -> None:
        network = fixed(_network_of(env, "DiscreteStates"), "DiscreteStates")
        if refused := [name for name in network.options if name not in _TABULAR_OPTIONS]:
            raise ValueError(
                f"DiscreteStates cannot represent {' or '.join(refused)}, which a state of ages, "
                "pending flags and the slot does not describe; use the plain observation"
            )
        if env.observation_space != env.unwrapped.observation_space:
            raise ValueError(
                f"DiscreteStates reads the plain observation of {observation_size(network)} "
                "values, which a wrapper beneath it has changed; apply DiscreteStates first"
            )
        caps = checks.per_client("max_age", max_age, network.clients, _cap)
        steps = network.steps_per_frame
        # Flags run from "none served", so that one value suffices where none ever is.
        shape = (steps, *[min(steps, 2)] * network.clients, *caps)
        if sum(map(math.log, shape)) > math.log(MAX_STATES + 0.5):
            raise ValueError(
                f"{network.clients} clients with max_age={checks.shown(max_age)} have more than "
                f"{MAX_STATES:,} states; lower max_age, or take a smaller network"
            )
        RecordConstructorArgs.__init__(self, max_age=max_age)
        gym.ObservationWrapper.__init__(self, env)
        self._network, self._caps, self._shape = network, np.array(caps), np.array(shape)
        self._states = math.prod(shape)
        self._strides = self._states // np.cumprod(shape)
        self.observation_space = gym.spaces.Discrete(self._states)

    def observation(self, observation: Any) -> Any:
        """The state's number for a plain observation, or an array of them for a batch."""
        seen, clients = unpack(observation, self._network), self._network.clients
        ages = np.minimum(seen.age, self._caps) - 1
        state = (
            seen.slot * self._strides[0]
            + (1 - seen.pending) @ self._strides[1 : clients + 1]
            + ages @ self._strides[clients + 1 :]
        )
        return state.astype(np.int64) if state.ndim else int(state)

    def decode(self, state: int) -> State:
        """The `(ages, pending, slot)` that a state's number stands for."""
        state = checks.whole("state", state, self._states - 1, least=0)
        slot, *digits = (state // self._strides % self._shape).tolist()
        served, ages = digits[: self._network.clients], digits[self._network.clients :]
        return State(tuple(age + 1 for age in ages), tuple(not flag for flag in served), slot)


def _cap(name: str, value: Any) -> int:
    return checks.whole(name, value, MAX_STATES)


def _network_of(env: Any, wrapper: str) -> AnyNetwork:
    if isinstance(env, gym.vector.VectorEnv):
        raise ValueError(
            f"{wrapper} wraps a single environment; for several, call "
            f'gym.make_vec(..., vectorization_mode="sync", wrappers=[{wrapper}])'
        )
    network = getattr(getattr(env, "unwrapped", None), "network", None)
    if not isinstance(network, AnyNetwork):
        raise ValueError(f"{wrapper} needs an aoi-gym environment, not {checks.shown(env)}")
    return network
