"""Policies that send to the pending client with the largest index. Ties go to the lowest."""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym._model import checks
from aoi_gym._model.network import AnyNetwork, NetworkLike
from aoi_gym._model.observation import COLUMNS, columns
from aoi_gym._sim import indices
from aoi_gym._sim.custom import LARGEST, compile_index
from aoi_gym._sim.deciding import Decider
from aoi_gym._sim.indices import Seen
from aoi_gym._sim.model import Model
from aoi_gym._sim.state import PENDING
from aoi_gym.baselines._compiled import CompiledPolicy


class Greedy(CompiledPolicy):
    """The pending client with the largest age h, under every option."""

    _kind = indices.GREEDY


class MaxWeight(CompiledPolicy):
    """The pending client with the largest p α h (h + 2), or its form under the options."""

    _kind = indices.MAX_WEIGHT


class Whittle(CompiledPolicy):
    """The pending client with the largest index (57), or its form under the options.

    The index is p α h (h + (1 + (1 − p)^T) / (1 − (1 − p)^T)).
    """

    _kind = indices.WHITTLE


class IndexPolicy(CompiledPolicy):
    """The pending client for which `function` is largest, as fast as a built-in policy.

    Args:
        function: Takes one client's values as floats and returns its index, or -inf to leave
            the client alone. Its arguments are matched by name to the observation's columns
            (`age`, `success`, `weight`, ...) and to `slots_per_frame`; any other needs a default.
            Numba compiles it here, which fixes the global values that it reads. If numba
            cannot, it runs in Python after one warning.
        network: The network whose observations the policy will read.
    """

    _kind = indices.CUSTOM

    def __init__(self, function: Callable[..., Any], network: NetworkLike) -> None:
        super().__init__(network)
        if not callable(function):
            raise ValueError(f"IndexPolicy needs a function first, not {checks.shown(function)}")
        self.function = function
        known = (*columns(self.network), "slots_per_frame")
        parameters = inspect.signature(function).parameters.values()
        self._arguments = [
            checks.one_of("argument of the index function", parameter.name, known)
            for parameter in parameters
            if parameter.name in known or parameter.default is parameter.empty
        ]
        if self._loop is None:
            warnings.warn(
                "numba cannot compile this index function, so it runs in Python, far more slowly; "
                "for speed keep to arithmetic, `math` and numpy's functions of numbers",
                stacklevel=2,
            )

    @functools.cached_property
    def _loop(self) -> Any:
        try:
            return compile_index(self.function, self._arguments)
        except Exception:  # Numba has no one class of error for code that it does not support.
            return None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_loop"}

    def _rolls_out(self, network: AnyNetwork) -> bool:
        return self._loop is not None and super()._rolls_out(network)

    def _decider(self, runs: int) -> Decider:
        return super()._decider(runs)._replace(function=self._loop.address if self._loop else 0)

    def _before_deciding(self, model: Model, seen: Seen, decider: Decider, first: int) -> int:
        if self._loop is None:
            self._rank_in_python(model, seen, decider)
        return 0

    def _explain_failure(self, model: Model, seen: Seen, decider: Decider) -> None:
        self._rank_in_python(model, seen, decider)
        raise ValueError("the index function failed for a client that is not pending")

    def _rank_in_python(self, model: Model, seen: Seen, decider: Decider) -> None:
        for c, r in np.argwhere(seen[PENDING, :, : len(decider.actions)]).tolist():
            values = dict(zip(COLUMNS, seen[:, c, r].astype(np.float64), strict=True))
            values["slots_per_frame"] = model.steps
            arguments = {name: values[name] for name in self._arguments}
            index = self.function(**arguments)
            if index is None or np.ndim(index) or np.isnan(index):
                where = ", ".join(f"{name}={value:g}" for name, value in arguments.items())
                raise ValueError(
                    f"the index function must return a number, but gives {index} at {where}"
                )
            decider.work[indices.INDEX, c, r] = min(index, LARGEST)
