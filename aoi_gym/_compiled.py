"""How functions are compiled with numba, and cached on disk."""

import contextlib
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import overload

from aoi_gym._kernel_cache import HOOKED, CachedKernel, source_digest
from aoi_gym._progress import waiting

if numba.config.DISABLE_JIT:
    raise ValueError(
        "aoi-gym's kernels work only when compiled, but NUMBA_DISABLE_JIT is set; unset it. Your "
        "own policies, wrappers and client models run in Python, and can be debugged as they are"
    )

F = TypeVar("F", bound=Callable[..., Any])
# An unsigned position spares numba a test for a negative one, and so lets a loop vectorize.
U: Any = np.uint64
# Numba compiles a function again for each literal that it is passed, but once for `np.int64(0)`.
Index: TypeAlias = Any
# A structured array, or one entry. Compiled code reads fields as attributes.
Records: TypeAlias = Any

_ANNOUNCEMENT = "aoi-gym: compiling each feature on its first use; later runs skip this."
_CALLED_BY_KERNELS = {
    "error_model": "numpy",
    # These allocate nothing, and counting references to their many arrays would dominate.
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_VECTOR = 8  # Entries of 32 bits.
_VERSIONS: dict[Callable[..., Any], dict[type, Callable[..., Any]]] = {}


def inlined(function: F) -> F:
    """A small function that only compiled code calls, merged into each caller."""
    return _cached(function, forceinline=True, **_CALLED_BY_KERNELS)


def inlined_early(function: F) -> F:
    """A function with one caller, compiled only as part of that caller.

    Compiling it apart would also compile once more everything that it calls.
    """
    return numba.njit(inline="always", **_CALLED_BY_KERNELS)(function)


def subroutine(function: F) -> F:
    """A larger function that only compiled code calls. Kernels share it through the cache."""
    return _cached(function, **_CALLED_BY_KERNELS)


def hook(default: F) -> F:
    """An `inlined` function whose version is chosen by the class of its first argument.

    That is a NamedTuple, and the choice is made in compiling. So no kernel takes a function as an
    argument, which would keep it out of the cache.
    """
    versions = _VERSIONS[default] = {}

    @overload(default, jit_options=_CALLED_BY_KERNELS | {"forceinline": True}, strict=False)
    def version(*types: Any) -> Any:
        return versions.get(types[0].instance_class, default)

    return default


def implements(default: Callable[..., Any], *classes: type) -> Callable[[F], F]:
    """The version of a `hook` for these classes."""

    def register(function: F) -> F:
        for own in classes:
            _VERSIONS[default][own] = function
            HOOKED[own].add(function.__module__)
        return function

    return register


def kernel(function: F) -> F:
    """A function that Python calls. It releases the GIL, and is cached where that is possible."""
    return _cached(function)


def bare_kernel(function: F) -> F:
    """A `kernel` that allocates no array, and so need not count references."""
    return _cached(function, _nrt=False)


def summing_kernel(function: F) -> F:
    """A `bare_kernel` whose sums may be taken in any order, which lets them become vectors."""
    return _cached(function, _nrt=False, fastmath={"reassoc", "contract", "nsz"})


def step_kernel(function: F) -> F:
    """A `bare_kernel` that keeps the GIL, so that two threads never step one state at once."""
    return _cached(function, _nrt=False, nogil=False)


def _cached(function: F, **options: Any) -> F:
    usual = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = CachedKernel(function, targetoptions=usual | options)
    compiled.enable_caching()
    return cast(F, compiled)


def linked(kernel: Any, *arguments: Any) -> Any:
    """`kernel` for arguments of exactly these types, without numba's costly look at each call's."""
    return kernel.compile(tuple(map(numba.typeof, arguments)))


def record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


def records(dtype: np.dtype[Any], **columns: Any) -> Records:
    """An array of records with these columns, the first in full, and zeros in the others."""
    table = np.zeros(len(next(iter(columns.values()))), dtype)
    for name, values in columns.items():
        table[name] = values
    return table


def by_run(runs: int, *leading: int, dtype: Any = float) -> Any:
    """Zeros `[*leading, run]`, with some spare runs.

    Each row starts on a boundary of the vectors that will read it, and no two lie a multiple of
    4 kB apart, where they would evict each other from the cache.
    """
    if runs < _VECTOR:
        return np.zeros((*leading, runs), dtype)
    length = -(-runs // _VECTOR) * _VECTOR
    shape = *leading, length + 2 * _VECTOR * (length % 128 == 0)
    memory = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + 64, np.uint8)
    return np.ndarray(shape, dtype, memory, offset=-memory.ctypes.data % 64)


@inlined
def of_run(values: Any, row: Index, run: Index) -> Any:
    """From `[row, run]`, or from `[row]` if all runs share it, which leaves more in the cache."""
    return values[row] if values.ndim == 1 else values[row, run]


def in_own_memory(value: Any) -> Any:
    """`value` with a copy of each array in it, through tuples too.

    Joblib and Dask hand large arrays over in shared or read-only memory, where a kernel's first
    write would crash the interpreter.
    """
    if isinstance(value, np.ndarray):
        return np.array(value, subok=False)
    if isinstance(value, tuple) and any(isinstance(item, np.ndarray | tuple) for item in value):
        items = map(in_own_memory, value)
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    return value


def _is_first_use() -> bool:
    """Whether no earlier process has compiled a kernel, by a mark left in numba's cache."""
    name = f"{numba.__version__}-{source_digest(__name__)[:8]}.announced"
    try:
        Path(numba.njit(cache=True)(record).stats.cache_path, name).touch(exist_ok=False)
    except FileExistsError:
        return False
    except (OSError, RuntimeError):  # No folder is writable.
        pass
    return True


class _Listener(event.Listener):
    """Tells of the wait for a compilation. Numba sends no event for what it finds in its cache."""

    def __init__(self) -> None:
        self._announced, self._depth, self._shown = False, 0, contextlib.ExitStack()

    def on_start(self, compilation: Any) -> None:
        self._depth += 1  # Numba's lock lets only one thread compile.
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if self._depth > 1 or not module.startswith("aoi_gym._"):
            return
        self._shown.enter_context(waiting("Compiling"))
        if not self._announced and _is_first_use() and sys.stderr is not None:
            print(_ANNOUNCEMENT, file=sys.stderr)
        self._announced = True

    def on_end(self, compilation: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self._shown.close()


event.register("numba:compile", _Listener())
