"""The base of the policies whose decisions the simulator can make by itself."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aoi_gym._model.network import AnyNetwork, NetworkLike, resolve
from aoi_gym._model.observation import checked_observation, frame_lengths
from aoi_gym._model.options import DEFAULT_OPTIONS
from aoi_gym._sim.blueprint import Blueprint
from aoi_gym._sim.deciding import decide
from aoi_gym._sim.state import State

Rows = NDArray[np.float32]


class CompiledPolicy:
    _policy: int

    def __init__(self, network: NetworkLike) -> None:
        self.network = resolve(network)
        self._blueprint = Blueprint(self.network)
        # Room for `predict`. A call takes one, so threads never share.
        self._spare: list[State] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_spare": []}

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """The action for one observation, or the actions for a batch; and `state`, unchanged."""
        values = checked_observation(observation, self.network)
        rows = np.require(values.reshape(-1, values.shape[-1]), requirements=["C", "W"])
        if not np.isfinite(rows).all():
            raise ValueError("the observation holds NaN or an infinity")
        return self._decide(rows)[0].reshape(values.shape[:-1])[()], state

    def _decide(self, rows: Rows) -> tuple[NDArray[np.int64], State]:
        try:
            state = self._spare.pop()
        except IndexError:
            state = self._blueprint.state(1)
            self._install(state)
        actions = np.empty(len(rows), dtype=np.int64)
        seeds, count = self._draws(len(rows))
        steps = frame_lengths(rows)
        changes = np.flatnonzero(steps[1:] != steps[:-1]) + 1
        for first, end in itertools.pairwise(sorted({0, *changes.tolist(), len(rows)})):
            part = slice(first, end)  # These rows share their T.
            state.blocks["steps"] = steps[first]
            state.blocks["slots"] = state.blocks["steps"] if self.network.channels == 1 else 1
            ranks = self._ranks(rows[part])
            if not decide(state, rows[part], ranks, seeds[part], count, actions[part]):
                self._explain_failure(state)
        self._spare.append(state)
        return actions, state

    def _install(self, state: State) -> None:
        """Tell the kernels to play this policy."""
        state.blocks["policy"] = self._policy

    def _draws(self, rows: int) -> tuple[NDArray[np.uint64], int]:
        """Each row's seed, and the number of this decision."""
        return np.zeros(rows, dtype=np.uint64), 0

    def _ranks(self, rows: Rows) -> NDArray[np.float64]:
        """The indices `[row, client]` where the kernel cannot compute them, else none."""
        return np.empty((0, 0))

    def _explain_failure(self, state: State) -> None:
        raise AssertionError("only a custom index can fail")

    def _rolls_out(self, network: AnyNetwork) -> bool:
        """Whether the compiled rollouts on `network` would do just what `predict` does."""
        owner = type(self).predict.__module__
        if "predict" in vars(self) or not owner.startswith("aoi_gym."):
            return False
        return not self._differences(network)

    def _differences(self, network: AnyNetwork) -> list[str]:
        """The options in which `network` is not the one that this policy was made for."""
        return [x for x in DEFAULT_OPTIONS if getattr(network, x) != getattr(self.network, x)]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.network!r})"
