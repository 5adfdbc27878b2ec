"""How functions are compiled with numba, and cached on disk."""

import functools
import itertools
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import overload

from aoi_gym._kernel_cache import CachedKernel, source_digest

if numba.config.DISABLE_JIT:
    raise ValueError(
        "aoi-gym's kernels work only when compiled, but NUMBA_DISABLE_JIT is set; unset it. Your "
        "own policies, wrappers and client models run in Python, and can be debugged as they are"
    )

F = TypeVar("F", bound=Callable[..., Any])
# Numba compiles a function again for each literal that it is passed, but once for `np.int64(0)`.
Whole: TypeAlias = int | np.int64

_ANNOUNCEMENT = "aoi-gym: compiling each feature on its first use; later runs skip this."
_CALLED_BY_KERNELS = {
    "error_model": "numpy",
    # These allocate nothing, and counting references to their many arrays would dominate.
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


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


def only_if(needed: Callable[[Any], bool]) -> Callable[[F], F]:
    """A `subroutine` that is compiled only if `needed` holds for the type of its first argument.

    Otherwise a call does nothing, and all that it would call is spared compiling too.
    """

    def decorate(function: F) -> F:
        @overload(function, jit_options=_CALLED_BY_KERNELS, strict=False)
        def implementation(*types: Any) -> Any:
            return function if needed(types[0]) else _nothing

        return function

    return decorate


def _nothing(*arguments: Any) -> None:
    pass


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


@functools.cache
def _is_first_use(part: str) -> bool:
    """Whether no earlier process compiled this part, by a mark left in numba's cache."""
    name = f"{part}-{numba.__version__}-{source_digest(__name__)[:8]}.announced"
    try:
        Path(numba.njit(cache=True)(_nothing).stats.cache_path, name).touch(exist_ok=False)
    except FileExistsError:
        return False
    except (OSError, RuntimeError):  # No folder is writable.
        pass
    return True


class _Listener(event.Listener):
    """Prepares each compilation. Numba sends no event for what it loads from its cache."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not module.startswith("aoi_gym."):
            return
        # Numba tells symbols apart by counters that start alike in every process. Kernels that two
        # processes cached for different lanes would share names, and a third would run the wrong
        # one: https://github.com/numba/numba/issues/10486.
        # The counter is private to numba, so a version without it is left alone.
        identity = getattr(sys.modules.get("numba.core.bytecode"), "FunctionIdentity", None)
        if identity is not None and isinstance(vars(identity).get("_unique_ids"), itertools.count):
            identity._unique_ids = itertools.count(secrets.randbits(62))
        # Only the private folders, such as a kind of network's, hold much to compile.
        part, *inside = module.split(".")[1:]
        if inside and part.startswith("_") and _is_first_use(part) and not self.announced:
            self.announced = True
            if sys.stderr is not None:
                print(_ANNOUNCEMENT, file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Listener())
