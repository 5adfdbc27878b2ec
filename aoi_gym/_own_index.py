"""A user's index function, compiled into a loop that the kernels can call.

The kernels get its address, not the function itself, so they need no new compilation.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cloudpickle
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from aoi_gym._frozen import frozen
from aoi_gym._problem import Floats


class Loop(NamedTuple):
    """How one kind of network calls the function for each of its candidates.

    The arguments differ from one function to the next, so the loop is made from text. Only the
    columns' own names enter it.
    """

    # It defines `fill`, which calls `function({arguments})` and returns whether all gave a number.
    source: str
    signature: Any  # Of `fill`.
    columns: tuple[str, ...]
    column: str  # How `source` reads the column whose number is `{}`.


class OwnIndex:
    """`function` of the arguments `names`, with the outside values that it reads fixed."""

    def __init__(self, function: Callable[..., Any], names: Sequence[str], loop: Loop) -> None:
        self._function, self._names = frozen(function), names
        self._compiled: dict[Loop, Any] = {}
        self.compiles = True
        try:
            self.address(loop)
        except Exception:  # Numba has no one class of error for code that it does not support.
            self.compiles = False
            warnings.warn(
                "numba cannot compile this index function, so it runs in Python, far more slowly; "
                "for speed keep to arithmetic, `math` and numpy's functions of numbers",
                stacklevel=2,
            )

    def __getstate__(self) -> dict[str, Any]:
        # By value, since a function found again by its name may read other values by then.
        return vars(self) | {"_compiled": {}, "_function": cloudpickle.dumps(self._function)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _function=cloudpickle.loads(state["_function"]))

    def address(self, loop: Loop) -> int:
        """What `call_index` takes, valid while this object lives. 0 unless it `compiles`."""
        if not self.compiles:
            return 0
        if loop not in self._compiled:
            self._compiled.setdefault(loop, self._compile(loop))  # Another thread may be first.
        return int(self._compiled[loop].address)

    def _compile(self, loop: Loop) -> Any:
        jit = numba.njit(error_model="numpy", boundscheck=True, forceinline=True)
        scope = {"__name__": "own_index", "function": jit(self._function), "numba": numba, "np": np}
        reads = {x: f"np.float64({loop.column.format(n)})" for n, x in enumerate(loop.columns)}
        arguments = ", ".join(f"{name}={reads.get(name, 'steps')}" for name in self._names)
        exec(loop.source.format(arguments=arguments), scope)
        return numba.cfunc(loop.signature, error_model="numpy")(scope["fill"])

    def in_python(self, columns: Sequence[str], rows: Any, steps: int) -> Floats:
        """The index of each of `rows[..., column]`, or -inf. The function's own errors show."""
        rows = rows.reshape(-1, len(columns)).astype(np.float64)
        return np.array([self._call(dict(zip(columns, row, strict=True)), steps) for row in rows])

    def _call(self, values: dict[str, Any], steps: int) -> float:
        if not values["pending"]:
            return -np.inf
        arguments = {name: values.get(name, steps) for name in self._names}
        index = self._function(**arguments)
        if index is None or isinstance(index, str) or np.ndim(index) or np.isnan(index):
            where = ", ".join(f"{name}={value:g}" for name, value in arguments.items())
            raise ValueError(f"the index function must give a number, but gives {index} at {where}")
        return float(index)


@intrinsic
def call_index(typing: Any, address: Any, arguments: Any = None) -> Any:
    """Call a compiled `fill` with a tuple of whole numbers, which stand for pointers too."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)] * len(arguments))
        function = builder.inttoptr(values[0], kind.as_pointer())
        return builder.call(function, cgutils.unpack_tuple(builder, values[1]))

    return types.int64(types.int64, types.UniTuple(types.int64, len(arguments))), generate
