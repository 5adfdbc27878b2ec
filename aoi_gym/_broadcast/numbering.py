"""Numbers for the states of a small network: its slot, its pending flags and its ages."""

import math
from typing import Any, NamedTuple

import numpy as np

from aoi_gym import _checks as checks
from aoi_gym._broadcast.clients import AGES_ONLY
from aoi_gym._broadcast.network import Network
from aoi_gym._observation import unpack

MAX_STATES = 10_000_000


class DecodedState(NamedTuple):
    ages: tuple[int, ...]
    pending: tuple[bool, ...]
    slot: int


class AgeNumbering:
    def __init__(self, network: Network, max_age: Any) -> None:
        if refused := [name for name in network.options if name not in AGES_ONLY]:
            raise ValueError(
                f"DiscreteStates cannot represent {' or '.join(refused)}, which a state of ages, "
                "pending flags and the slot does not describe; use the plain observation"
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
        self._network, self._caps, self._shape = network, np.array(caps), np.array(shape)
        self.states = math.prod(shape)
        self._strides = self.states // np.cumprod(shape)

    def number(self, observation: Any) -> Any:
        seen, clients = unpack(observation, self._network), self._network.clients
        ages = np.minimum(seen.age, self._caps) - 1
        state = (
            seen.slot * self._strides[0]
            + (1 - seen.pending) @ self._strides[1 : clients + 1]
            + ages @ self._strides[clients + 1 :]
        )
        return state.astype(np.int64) if state.ndim else int(state)

    def decode(self, state: int) -> DecodedState:
        slot, *digits = (state // self._strides % self._shape).tolist()
        served, ages = digits[: self._network.clients], digits[self._network.clients :]
        return DecodedState(tuple(age + 1 for age in ages), tuple(not x for x in served), slot)


def _cap(name: str, value: Any) -> int:
    return checks.whole(name, value, MAX_STATES)
