"""A restless bandit's arm, given by its matrices."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from aoi_gym._checks import HUGE, shown, whole
from aoi_gym.models._client import Client
from aoi_gym.models._fields import check, numbers, stochastic
from aoi_gym.models._table import Table, action_names

_OWN, _BY_ACTION = "state, action, next", "action, state, next"


@dataclass(frozen=True, eq=False)
class MatrixClient(Client):
    """A restless bandit's arm, in the layout of that field. Its cost is minus the reward.

    Action 0 is passive. With two actions they are named "wait" and "send", and with more "wait",
    "send1", "send2" and so on.

    With two states and two actions both layouts have the same shape, so a wrong `layout` cannot be
    noticed and gives another arm. One matrix for each action is `"action, state, next"`.

    Args:
        transitions: The probabilities, as an array or a list of dense or sparse matrices.
        rewards: The rewards `[state, action]`, in either layout.
        initial_state: The first state. States that it cannot lead to are left out.
        layout: The order of the axes of `transitions`: `"state, action, next"`, or
            `"action, state, next"` as in pymdptoolbox. The client keeps them in the first.

    Examples:
        >>> stay_or_swap = [[[1, 0], [0, 1]], [[0, 1], [1, 0]]]
        >>> MatrixClient(stay_or_swap, rewards=[[0, 0], [2, 1]]).tabulate().costs[1]
        array([-2., -1.])
    """

    transitions: Any
    rewards: Any
    initial_state: int = 0
    layout: str = field(default=_OWN, kw_only=True, repr=False)

    class State(NamedTuple):
        state: int = 0

    def __post_init__(self) -> None:
        check(self, layout=_layout)
        check(self, transitions=partial(_transitions, layout=self.layout), rewards=self._rewards)
        check(self, layout=lambda *_: _OWN)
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
        rewards, shape = numbers(name, _dense(value)), self.transitions.shape[:2]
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


def _layout(name: str, value: Any) -> str:
    layout = ", ".join(str(value).lower().replace(",", " ").split())
    if layout not in (_OWN, _BY_ACTION):
        raise ValueError(f'{name} must be "{_OWN}" or "{_BY_ACTION}", not {shown(value)}')
    return layout


def _dense(value: Any) -> Any:
    """`value` with arrays in place of SciPy's sparse matrices."""
    if hasattr(value, "toarray"):
        return value.toarray()
    is_list = isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object)
    return [x.toarray() if hasattr(x, "toarray") else x for x in value] if is_list else value


def _transitions(name: str, value: Any, layout: str) -> Any:
    array = numbers(name, _dense(value))

    def fits(order: str) -> bool:
        sizes = dict(zip(order.split(", "), array.shape, strict=False))
        return array.ndim == 3 and sizes["state"] == sizes["next"] and sizes["action"] > 1

    if not fits(layout):
        other = _OWN if layout == _BY_ACTION else _BY_ACTION
        hint = f'; its axes seem to be swapped, so pass layout="{other}"' if fits(other) else ""
        if not hint and fits("state, next, action"):
            order = "0, 2, 1" if layout == _OWN else "2, 0, 1"
            hint = f"; its axes seem to be swapped, which np.transpose({name}, ({order})) mends"
        raise ValueError(
            f"{name} has shape {array.shape}, but must be {name}[{layout}], with two or more "
            f"actions{hint}"
        )
    stochastic(name, array, layout)
    return array if layout == _OWN else np.ascontiguousarray(array.swapaxes(0, 1))
