"""A restless bandit's arm, given by its matrices."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from aoi_gym._checks import HUGE, whole
from aoi_gym.models._client import Client
from aoi_gym.models._fields import check, numbers, stochastic
from aoi_gym.models._table import Table, action_names


@dataclass(frozen=True, eq=False)
class MatrixClient(Client):
    """A restless bandit's arm, in the layout of that field. Its cost is minus the reward.

    Action 0 is passive. With two actions they are named "wait" and "send", and with more "wait",
    "send1", "send2" and so on.

    Args:
        transitions: The probabilities `[state, action, next]`.
        rewards: The rewards `[state, action]`.
        initial_state: The first state. States that it cannot lead to are left out.

    Examples:
        >>> stay_or_swap = [[[1, 0], [0, 1]], [[0, 1], [1, 0]]]
        >>> MatrixClient(stay_or_swap, rewards=[[0, 0], [2, 1]]).tabulate().costs[1]
        array([-2., -1.])
    """

    transitions: Any
    rewards: Any
    initial_state: int = 0

    class State(NamedTuple):
        state: int = 0

    def __post_init__(self) -> None:
        check(self, transitions=_transitions, rewards=self._rewards)
        check(self, initial_state=lambda name, value: whole(name, value, len(self.rewards) - 1, 0))
        self.transitions.flags.writeable = self.rewards.flags.writeable = False

    @property
    def actions(self) -> tuple[str, ...]:  # type: ignore[override]
        return action_names(self.rewards.shape[1])

    def start(self, rng: Any) -> State:
        return self.State(self.initial_state)

    def step(self, state: State, action: int, rng: Any) -> State:
        return self.State(rng.choice(self.transitions[state.state, action]))

    def cost(self, state: State, action: int) -> float:
        return 0 - self.rewards[state.state, action]

    def _rewards(self, name: str, value: Any) -> Any:
        rewards, shape = numbers(name, value), self.transitions.shape[:2]
        if rewards.shape != shape:
            hint = ", so its axes seem to be swapped" if rewards.shape == shape[::-1] else ""
            raise ValueError(
                f"{name} has shape {rewards.shape}, but {name}[state, action] needs {shape}{hint}"
            )
        for state, action in np.argwhere(abs(rewards) > HUGE)[:1]:
            raise ValueError(f"the reward of state {state} and action {action} is beyond {HUGE:g}")
        return rewards

    def _derive(self, cap: int, audit: bool) -> Table:
        if type(self) is not MatrixClient:
            return super()._derive(cap, audit)
        # The matrices are at hand, and replaying `step` would take a call for each entry.
        kept = np.zeros(len(self.rewards), bool)
        new = [self.initial_state]
        while len(new):
            kept[new] = True
            new = np.flatnonzero(self.transitions[new].any(axis=(0, 1)) & ~kept).tolist()
        states = np.flatnonzero(kept)
        moves = self.transitions if kept.all() else self.transitions[kept][:, :, kept]
        table = Table.from_arrays(
            (moves / moves.sum(axis=2, keepdims=True)).swapaxes(0, 1),
            0 - self.rewards[kept],
            states == self.initial_state,
            values=states,
            name="MatrixClient",
        )
        return replace(table, states=tuple(map(self.State, states.tolist())))


def _transitions(name: str, value: Any) -> Any:
    array = numbers(name, value)
    shape = array.shape
    if array.ndim != 3 or shape[0] != shape[2] or shape[1] < 2:
        hint = ""
        if array.ndim == 3 and shape[0] != shape[2] and shape[1] in (shape[0], shape[2]):
            order = "1, 0, 2" if shape[1] == shape[2] else "0, 2, 1"
            hint = f"; its axes seem to be swapped, which np.transpose({name}, ({order})) mends"
        raise ValueError(
            f"{name} has shape {shape}, but must be {name}[state, action, next], with two or "
            f"more actions{hint}"
        )
    stochastic(name, array, "state, action, next")
    return array
