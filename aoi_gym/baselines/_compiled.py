"""The base of the policies whose decisions the simulator can make by itself."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aoi_gym._model.network import AnyNetwork, NetworkLike, resolve
from aoi_gym._model.observation import checked_observation
from aoi_gym._model.options import DEFAULT_OPTIONS
from aoi_gym._sim.deciding import Decider, build_decider, decide_afresh
from aoi_gym._sim.indices import Seen
from aoi_gym._sim.model import Model, build_model
from aoi_gym._sim.state import new_seen

_BLOCK_CELLS = 2**14  # Clients × observations that are decided at once.


class CompiledPolicy:
    _kind: int

    def __init__(self, network: NetworkLike) -> None:
        self.network = resolve(network)
        self._model = build_model(self.network)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """The action for one observation, or the actions for a batch; and `state`, unchanged."""
        values = checked_observation(observation, self.network)
        rows = values.reshape(-1, values.shape[-1])
        actions = np.empty(len(rows), dtype=np.int64)
        size = max(1, _BLOCK_CELLS // self.network.clients)
        # The rows of a block share their T.
        changes = np.flatnonzero(rows[1:, -1] != rows[:-1, -1]) + 1
        edges = sorted({*range(0, len(rows), size), *changes.tolist(), len(rows)})
        for first, end in itertools.pairwise(edges):
            actions[first:end] = self._decide(rows[first:end], first).actions
        return actions.reshape(values.shape[:-1])[()], state

    def _decide(self, rows: NDArray[np.float32], first: int) -> Decider:
        """Decide for `rows`, which begin at row `first` of the batch."""
        clients, count = self.network.clients, len(rows)
        seen = new_seen(clients, count)
        seen[self._model.columns, :, :count] = rows[:, :-2].reshape(count, clients, -1).T
        decider = self._decider(count)
        model = self._model_for(rows)
        decision = self._before_deciding(model, seen, decider, first)
        slots = rows[:, -2].astype(np.int64)
        if not decide_afresh(model, seen, decider, slots, decision):
            self._explain_failure(model, seen, decider)
        return decider

    def _model_for(self, rows: NDArray[np.float32]) -> Model:
        """The policy's model, with the observation's T."""
        steps = int(rows[0, -1])
        if steps == self._model.steps or steps < 1:
            return self._model
        return self._model._replace(steps=steps, slots=1 if self.network.channels > 1 else steps)

    def _decider(self, runs: int) -> Decider:
        return build_decider(self._kind, self.network.clients, runs)

    def _before_deciding(self, model: Model, seen: Seen, decider: Decider, first: int) -> int:
        """Fill in what the kernel cannot, and return the number of this decision."""
        return 0

    def _explain_failure(self, model: Model, seen: Seen, decider: Decider) -> None:
        raise AssertionError("only a custom index can fail")

    def _rolls_out(self, network: AnyNetwork) -> bool:
        """Whether the compiled rollouts on `network` would do just what `predict` does."""
        replaced = (
            "predict" in vars(self) or type(self).predict.__module__.split(".")[0] != "aoi_gym"
        )
        settings = ("steps_per_frame", *DEFAULT_OPTIONS)
        return not replaced and all(
            getattr(network, x) == getattr(self.network, x) for x in settings
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.network!r})"
