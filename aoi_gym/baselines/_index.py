"""Policies that send to the pending client with the largest index. Ties go to the lowest."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from aoi_gym._model import checks
from aoi_gym._model.network import AnyNetwork, NetworkLike
from aoi_gym._model.observation import COLUMNS, columns
from aoi_gym._sim import indices
from aoi_gym._sim.custom import LARGEST, compile_index
from aoi_gym._sim.state import State
from aoi_gym.baselines._compiled import CompiledPolicy, Rows
from aoi_gym.baselines._frozen import frozen


class Greedy(CompiledPolicy):
    """The pending client with the largest age h, under every option."""

    _policy = indices.GREEDY


class MaxWeight(CompiledPolicy):
    """The pending client with the largest p α h (h + 2), or its form under the options."""

    _policy = indices.MAX_WEIGHT


class Whittle(CompiledPolicy):
    """The pending client with the largest index (57), or its form under the options.

    The index is p α h (h + (1 + (1 − p)^T) / (1 − (1 − p)^T)).
    """

    _policy = indices.WHITTLE


class IndexPolicy(CompiledPolicy):
    """The pending client for which `function` is largest, as fast as a built-in policy.

    Args:
        function: Takes one client's values as floats and returns its index, or -inf to leave
            the client alone. Its arguments are matched by name to the observation's columns
            (`age`, `success`, `weight`, ...) and to `slots_per_frame`; any other needs a default.
            The outside values that it reads are fixed here. If numba cannot compile it, it
            runs in Python after one warning.
        network: The network whose observations the policy will read.
    """

    _policy = indices.CUSTOM

    def __init__(self, function: Callable[..., Any], network: NetworkLike) -> None:
        super().__init__(network)
        if not callable(function):
            raise ValueError(f"IndexPolicy needs a function first, not {checks.shown(function)}")
        self.function = frozen(function)
        known = (*columns(self.network), "slots_per_frame")
        parameters = inspect.signature(self.function).parameters.values()
        if any(parameter.kind is parameter.POSITIONAL_ONLY for parameter in parameters):
            raise ValueError("an index function gets its arguments by name; remove the / in them")
        self._arguments = [
            checks.one_of("argument of the index function", parameter.name, known)
            for parameter in parameters
            if parameter.name in known or parameter.default is parameter.empty
        ]
        self._loops: dict[int, Any] = {}  # By the number of lanes.
        self._compiles = True
        try:
            self._loop(self._blueprint.lanes(1))
        except Exception:  # Numba has no one class of error for code that it does not support.
            self._compiles = False
            warnings.warn(
                "numba cannot compile this index function, so it runs in Python, far more slowly; "
                "for speed keep to arithmetic, `math` and numpy's functions of numbers",
                stacklevel=2,
            )

    def __getstate__(self) -> dict[str, Any]:
        # By value, since a function found again by its name may read other values by then.
        return super().__getstate__() | {"_loops": {}, "function": cloudpickle.dumps(self.function)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, function=cloudpickle.loads(state["function"]))

    def _loop(self, lanes: int) -> Any:
        if lanes not in self._loops:
            self._loops.setdefault(lanes, compile_index(self.function, self._arguments, lanes))
        return self._loops[lanes]

    def _rolls_out(self, network: AnyNetwork) -> bool:
        return self._compiles and super()._rolls_out(network)

    def _install(self, state: State) -> None:
        super()._install(state)
        if self._compiles:
            state.blocks["function"] = self._loop(state.lanes).address

    def _ranks(self, rows: Rows) -> NDArray[np.float64]:
        if self._compiles:
            return super()._ranks(rows)
        names = columns(self.network)
        clients = rows[:, :-2].reshape(-1, len(names)).astype(np.float64)
        ranks = [self._call(dict(zip(names, row, strict=True)), rows[0, -1]) for row in clients]
        return np.array(ranks, dtype=np.float64).reshape(len(rows), -1)

    def _explain_failure(self, state: State) -> None:
        """Repeat the calls in Python, where the function's own error can be seen."""
        for block, clients in zip(state.blocks, state.clients, strict=True):
            seen = clients["seen"][..., : block["runs"]].swapaxes(1, 2).astype(np.float64)
            for row in seen.reshape(-1, len(COLUMNS)):
                self._call(dict(zip(COLUMNS, row, strict=True)), block["steps"])
        raise ValueError("the compiled index function failed; it must accept every client's values")

    def _call(self, values: dict[str, Any], slots: Any) -> float:
        if not values["pending"]:
            return -np.inf
        arguments = {name: values.get(name, int(slots)) for name in self._arguments}
        index = self.function(**arguments)
        if index is None or isinstance(index, str) or np.ndim(index) or np.isnan(index):
            where = ", ".join(f"{name}={value:g}" for name, value in arguments.items())
            raise ValueError(f"the index function must give a number, but gives {index} at {where}")
        return min(float(index), LARGEST)
