"""Numbers for the states of a small network: the step, the actions given, and clients' states."""

import math
from typing import Any, NamedTuple

import numpy as np

from aoi_gym import _checks as checks
from aoi_gym._markov.tables import Growth, Tables
from aoi_gym._observation import checked_observation

MAX_STATES = 10_000_000


class DecodedState(NamedTuple):
    states: tuple[dict[str, float], ...]  # Each client's fields by name.
    chosen: tuple[int, ...]
    slot: int


class StateNumbering:
    """States that differ only in ages above `max_age` share a number."""

    def __init__(self, growth: Growth, max_age: Any) -> None:
        network = growth.network
        if network._debts:
            raise ValueError(
                "DiscreteStates cannot represent debts, which have no bound; use the plain "
                "observation"
            )
        caps = checks.per_client("max_age", max_age, network.clients, _cap)
        steps, self._network, self._values, self._numbers = network.steps_per_frame, network, [], []
        shape = [steps, *(len(table.actions) if steps > 1 else 1 for table in network._tables)]
        tables = []
        for ladder, cap in zip(growth.ladders, caps, strict=True):
            listed = max(ladder.base.cap or 0, cap)
            fits = ladder.base.cap is None or listed <= ladder.highest
            table = ladder.table(listed) if fits else ladder.base
            capped = np.minimum(table.values, np.where(table.is_age, cap, np.inf))
            values, numbers = np.unique(capped, axis=0, return_inverse=True)
            tables.append(table)
            self._values.append(values)
            self._numbers.append(numbers.ravel())
            shape.append(len(values))
            if not fits or math.prod(shape) > MAX_STATES:
                raise ValueError(
                    f"{network.clients} clients with max_age={checks.shown(max_age)} have more "
                    f"than {MAX_STATES:,} states; lower max_age, or take a smaller network"
                )
        self._tables = Tables(network, tables)
        self._shape, self.states = np.array(shape), math.prod(shape)
        self._strides = self.states // np.cumprod(shape)

    def number(self, observation: Any) -> Any:
        network, tables = self._network, self._tables
        given = checked_observation(observation, network)
        rows, width = given.reshape(-1, given.shape[-1]), len(network._layout.columns)
        if tables.grows:
            rows = rows.copy()
            ages = rows[:, tables.age_field : -2 : width]
            np.minimum(ages, tables.caps, out=ages, where=tables.caps > 0)
        own = (tables.states(rows) - tables.first_states).T
        states = [numbers[states] for numbers, states in zip(self._numbers, own, strict=True)]
        digits = np.column_stack([rows[:, -2], rows[:, width - 1 : -2 : width], *states])
        state = (digits.astype(np.int64) @ self._strides).reshape(given.shape[:-1])
        return state if state.ndim else int(state)

    def decode(self, state: int) -> DecodedState:
        slot, *digits = (state // self._strides % self._shape).tolist()
        chosen, numbers = digits[: self._network.clients], digits[self._network.clients :]
        states = (
            dict(zip(table.fields, values[number].tolist(), strict=True))
            for table, values, number in zip(
                self._network._tables, self._values, numbers, strict=True
            )
        )
        return DecodedState(tuple(states), tuple(chosen), slot)


def _cap(name: str, value: Any) -> int:
    return checks.whole(name, value, MAX_STATES)
