"""From indices or shares to actions, for `predict` and for the rollouts alike."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from aoi_gym._sim import indices, luck
from aoi_gym._sim import model as m
from aoi_gym._sim import state as s
from aoi_gym._sim.compiled import bare_kernel, inlined, routine
from aoi_gym._sim.indices import INDEX, SHARE, Seen
from aoi_gym._sim.model import Model
from aoi_gym._sim.shares import prepare_shares
from aoi_gym._sim.state import Runs, planes

TIE = 1e-6  # Indices within this fraction of the largest are tied.
# Rows of `Decider.scratch`.
_BEST = 0
_AT_ONCE = 4


class Decider(NamedTuple):
    """A baseline, with room to decide for a batch of runs."""

    kind: int
    function: int  # CUSTOM: the address of the compiled function, or 0 if INDEX is filled in.
    given: NDArray[np.float64]  # RANDOMIZED: each client's share, or empty for the usual ones.
    adapts: bool  # RANDOMIZED: whether it may pass over channels that it knows to be off.
    keys: NDArray[np.uint64]  # RANDOMIZED: each run's stream.
    work: NDArray[np.float64]  # [plane, client, run]
    scratch: NDArray[np.float64]  # [row, run]
    actions: NDArray[np.int64]  # [run]


def build_decider(kind: int, clients: int, runs: int) -> Decider:
    return Decider(
        kind=kind,
        function=0,
        given=np.zeros(0),
        adapts=True,
        keys=np.zeros(runs, dtype=np.uint64),
        work=planes(4, clients, runs, np.float64),
        scratch=planes(1, 2, runs, np.float64)[0],
        actions=planes(1, 1, runs, np.int64)[0, 0, :runs],
    )


@bare_kernel
def decide_afresh(
    model: Model, seen: Seen, decider: Decider, slots: NDArray[np.int64], count: int
) -> bool:
    """Fill `decider.actions` for unrelated observations. False if a custom index failed."""
    runs = (np.uint64(0), np.uint64(len(slots)))
    prepare(model, seen, decider, runs)
    if decider.kind == indices.RANDOMIZED:
        draw(model, seen, decider, slots, count, runs)
        return True
    if not rank(model, seen, decider, runs):
        return False
    drop_served(seen, decider, runs)
    choose(decider, runs)
    return True


@routine
def prepare(model: Model, seen: Seen, decider: Decider, runs: Runs) -> None:
    """Work out what depends only on p and α."""
    kind = decider.kind
    if kind == indices.MAX_WEIGHT or kind == indices.WHITTLE:
        indices.prepare_terms(model, seen, decider.work, runs)
    if len(decider.given):
        for c in range(seen.shape[1]):
            for r in range(*runs):
                decider.work[SHARE, c, r] = decider.given[c]
    elif kind == indices.RANDOMIZED or (kind == indices.MAX_WEIGHT and model.options):
        prepare_shares(model, seen, decider.work, runs)


@inlined
def rank(model: Model, seen: Seen, decider: Decider, runs: Runs) -> bool:
    """Fill INDEX. False if a custom function failed or gave NaN."""
    if decider.kind != indices.CUSTOM:
        indices.fill_indices(model, seen, decider.kind, decider.work, runs)
    elif decider.function:
        _, clients, stride = seen.shape
        places = (np.int64(seen.ctypes.data), np.int64(decider.work.ctypes.data))
        return (
            _call(decider.function, (*places, clients, stride, np.int64(runs[1]), model.steps)) > 0
        )
    return True


@intrinsic
def _call(context: Any, address: Any, arguments: Any = None) -> Any:
    """Call a C function of six integers. Passing it by address keeps the kernels cacheable."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integer = ir.IntType(64)
        function = builder.inttoptr(values[0], ir.FunctionType(integer, [integer] * 6).as_pointer())
        return builder.call(function, [builder.extract_value(values[1], i) for i in range(6)])

    return types.int64(types.int64, types.UniTuple(types.int64, 6)), generate


@routine
def drop_served(seen: Seen, decider: Decider, runs: Runs) -> None:
    """Put the clients that are not pending out of the running."""
    for c in range(seen.shape[1]):
        for r in range(*runs):
            index = decider.work[INDEX, c, r]
            decider.work[INDEX, c, r] = index if seen[s.PENDING, c, r] > 0 else -np.inf


@routine
def choose(decider: Decider, runs: Runs) -> None:
    """Take the lowest client that ties with the largest index, or idle if all are -inf.

    Going down from the last client, one pass is enough: a client is taken when it ties with the
    best so far, and the best of all has been seen before any lower client comes up.
    """
    work, scratch, actions = decider.work, decider.scratch, decider.actions
    clients = work.shape[1]
    for r in range(*runs):
        scratch[_BEST, r], actions[r] = -1.7e308, clients
    for top in range(clients - 1, -1, -_AT_ONCE):
        for r in range(*runs):
            best, action = scratch[_BEST, r], actions[r]
            for below in range(_AT_ONCE):  # Unrolled. Meeting client 0 again changes nothing.
                c = np.uint64(max(top - below, 0))
                index = work[INDEX, c, r]
                action = np.int64(c) if index >= best - TIE * abs(best) else action
                best = index if index > best else best
            scratch[_BEST, r], actions[r] = best, action


@routine
def draw(
    model: Model, seen: Seen, decider: Decider, slots: NDArray[np.int64], count: int, runs: Runs
) -> None:
    """Randomized's decision number `count`. It idles when the drawn client is not pending."""
    work, scratch, actions = decider.work, decider.scratch, decider.actions
    clients = seen.shape[1]
    for r in range(*runs):
        actions[r] = 0
        scratch[_BEST, r] = luck.uniform(decider.keys[r], count)
    if model.options & m.CHANNELS:  # One draw a frame, spaced evenly, picks no client twice.
        for r in range(*runs):
            first = luck.uniform(decider.keys[r], count - slots[r])
            scratch[_BEST, r] = (first + slots[r]) / model.steps
    plane = np.uint64(SHARE)
    if model.options & m.SEES_STATE and decider.adapts and not model.options & m.CHANNELS:
        plane = np.uint64(INDEX)
        _share_among_live(seen, decider, runs)
    for c in range(clients):
        for r in range(*runs):
            scratch[_BEST, r] -= work[plane, c, r]
            actions[r] += scratch[_BEST, r] >= 0
    for r in range(*runs):
        waiting = seen[s.PENDING, np.uint64(min(actions[r], clients - 1)), r] > 0
        actions[r] += (1 - waiting) * (clients - actions[r])


@inlined
def _share_among_live(seen: Seen, decider: Decider, runs: Runs) -> None:
    """Put in INDEX the shares, with those of channels that are off given to the others."""
    work = decider.work
    for r in range(*runs):
        total, live = 0.0, 1e-300
        for c in range(seen.shape[1]):
            total += work[SHARE, c, r]
            live += work[SHARE, c, r] * seen[s.SEEN_SUCCESS, c, r]
        for c in range(seen.shape[1]):
            work[INDEX, c, r] = work[SHARE, c, r] * seen[s.SEEN_SUCCESS, c, r] / live * total
