"""A user's own index: the pending client with the largest value. Ties go to the lowest."""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.types import CPointer, int64

from aoi_gym._broadcast.baselines.compiled import CompiledRule
from aoi_gym._broadcast.network import BroadcastNetwork
from aoi_gym._broadcast.observation import COLUMNS
from aoi_gym._broadcast.sim import indices
from aoi_gym._broadcast.sim.state import PENDING, RunRecords, client_type
from aoi_gym._own_index import Loop, OwnIndex
from aoi_gym._problem import AnyNetwork, Floats, Observations, Rollouts

_LARGEST = 1e308  # Stands in for an infinite index, which cannot be compared for a tie.
# The loop over lanes has a function of its own: inside the loop over clients it stays scalar.
_SOURCE = f"""
@numba.njit(error_model="numpy")
def rank(client, runs, steps):
    invalid = 0
    for r in range(runs):
        value = np.float64(function({{arguments}}))
        client.index[r] = {_LARGEST} if value > {_LARGEST} else value
        invalid |= (value != value) & (client.seen[{PENDING}, r] > 0)
    return invalid

def fill(clients, count, runs, steps):
    invalid = 0
    try:
        for client in numba.carray(clients, count):
            invalid |= rank(client, runs, steps)
    except Exception:
        return 0
    return 1 - invalid
"""


@functools.cache
def _loop(lanes: int) -> Loop:
    """It fills the `index` of each client in a block."""
    signature = int64(CPointer(numba.from_dtype(client_type(lanes))), int64, int64, int64)
    return Loop(_SOURCE, signature, COLUMNS, "client.seen[{}, r]")


class IndexRule(CompiledRule):
    def __init__(
        self, network: BroadcastNetwork, function: Callable[..., Any], arguments: list[str]
    ) -> None:
        super().__init__(network, indices.CUSTOM)
        self._index = OwnIndex(function, arguments, _loop(self._blueprint.lanes(1)))

    def rollouts(self, network: AnyNetwork, runs: int, steps: int) -> Rollouts | None:
        return super().rollouts(network, runs, steps) if self._index.compiles else None

    def install(self, state: RunRecords) -> None:
        super().install(state)
        state.blocks["function"] = self._index.address(_loop(state.lanes))

    def _ranks(self, rows: Observations) -> Floats:
        if self._index.compiles:
            return super()._ranks(rows)
        ranks = self._index.in_python(self.network._layout.columns, rows[:, :-2], int(rows[0, -1]))
        return np.minimum(ranks, _LARGEST).reshape(len(rows), -1)

    def explain_failure(self, state: RunRecords) -> None:
        """Repeat the calls in Python, where the function's own error can be seen."""
        for block, clients in zip(state.blocks, state.clients, strict=True):
            seen = clients["seen"][..., : block["runs"]].swapaxes(1, 2)
            self._index.in_python(COLUMNS, seen, int(block["steps"]))
        raise ValueError("the compiled index function failed; it must accept every client's values")
