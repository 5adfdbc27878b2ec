"""Compiling a user's index function into a loop that the kernels can call."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from aoi_gym._model.observation import COLUMNS
from aoi_gym._sim.indices import INDEX
from aoi_gym._sim.state import PENDING

# The arguments differ from one function to the next, so the loop is made from text. Only
# the columns' own names enter it.
_LOOP = """
def fill(seen_at, work_at, clients, stride, runs, steps):
    seen = carray(pointer(seen_at), ({planes}, clients, stride), float32)
    work = carray(pointer(work_at), ({index} + 1, clients, stride), float64)
    invalid = 0
    try:
        for c in range(clients):
            for r in range(runs):
                value = float64(function({arguments}))
                invalid |= (value != value) & (seen[{pending}, c, r] > 0)
                work[{index}, c, r] = LARGEST if value > LARGEST else value
    except Exception:
        return 0
    return 1 - invalid
"""
LARGEST = 1e308  # Stands in for an infinite index, which cannot be compared for a tie.


@intrinsic
def _pointer(context: Any, address: Any = None) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


def compile_index(function: Callable[..., Any], names: Sequence[str]) -> Any:
    """A C function that fills INDEX with `function` of the columns `names`.

    Its `address` is valid while the result lives. Raises whatever numba does if it cannot.
    """
    arguments = [
        f"{name}=float64(seen[{COLUMNS.index(name)}, c, r])"
        if name in COLUMNS
        else "slots_per_frame=steps"
        for name in names
    ]
    scope = {
        "__name__": "custom_index",
        "function": numba.njit(error_model="numpy", forceinline=True)(
            getattr(function, "py_func", function)
        ),
        "carray": numba.carray,
        "pointer": _pointer,
        "float32": np.float32,
        "float64": np.float64,
        "LARGEST": LARGEST,
    }
    text = _LOOP.format(
        planes=len(COLUMNS), index=INDEX, pending=PENDING, arguments=", ".join(arguments)
    )
    exec(text, scope)
    return numba.cfunc(types.int64(*[types.int64] * 6), error_model="numpy")(scope["fill"])
