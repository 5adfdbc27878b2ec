"""Handing out the missing cells and storing their results, with only a few in memory."""

import collections
import contextlib
import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from dataclasses import dataclass
from typing import NamedTuple

from aoi_gym._experiments.store import Store
from aoi_gym._experiments.sweep.plan import Cell, Plan
from aoi_gym._experiments.sweep.pools import Batch, Pool

# Work is counted in clients × steps of a compiled baseline. Small cells share the cost of a
# message and a write, in batches of some tenths of a second. Any other cell goes alone, so that
# no finished cell waits unsaved behind a slow one.
_BATCH_WORK, _CELL_WORK = 20_000_000, 200_000
_COMPILED = ("greedy", "randomized", "max-weight", "whittle")
_DIED = "its worker died twice; it may have run out of memory, or crashed in compiled code"


class _Job(NamedTuple):
    keys: dict[int, str]  # By the cell's number.
    last_try: bool = False


@dataclass
class Counts:
    reused: int = 0
    computed: int = 0
    failed: int = 0


def compute(
    plan: Plan, store: Store, start: Callable[[], Pool], progress: Callable[[float], None]
) -> Counts:
    """Store a result for each cell that has none, or that failed. `start` runs only if needed."""
    counts = Counts()
    jobs = _missing(plan, store, counts)
    waiting = collections.deque(itertools.islice(jobs, 1))
    if not waiting:
        return counts
    running: dict[Batch, _Job] = {}
    with contextlib.closing(start()) as pool:
        while waiting or running:
            while waiting and len(running) < pool.capacity():
                job = waiting.popleft()
                running[pool.submit(list(job.keys))] = job
                if not waiting:
                    waiting.extend(itertools.islice(jobs, 1))
            for batch in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                job, results = running.pop(batch), pool.results(batch)
                if results is None and not job.last_try:
                    # Any of its cells may be the cause, or none, so each now goes alone.
                    alone = len(job.keys) == 1
                    waiting.extend(_Job({cell: key}, alone) for cell, key in job.keys.items())
                    continue
                results = results or [{"error": _DIED}]
                store.put(zip(job.keys.values(), results, strict=True))
                failed = sum("error" in result for result in results)
                counts.failed += failed
                counts.computed += len(results) - failed
            progress((counts.reused + counts.computed + counts.failed) / plan.size)
    return counts


def _missing(plan: Plan, store: Store, counts: Counts) -> Iterator[_Job]:
    """The cells to compute. Counts the others."""
    batch: dict[int, str] = {}
    total = 0
    for index in range(plan.size):
        cell = plan.cell(index)
        try:
            key = plan.key(cell)
        except ValueError:
            counts.failed += 1  # The results say why.
            continue
        stored = store.get(key)
        if stored is not None and "error" not in stored:
            counts.reused += 1
            continue
        work = _work(plan, cell)
        if batch and total + work > _BATCH_WORK:
            yield _Job(batch)
            batch, total = {}, 0
        batch[index] = key
        total += work
    if batch:
        yield _Job(batch)


def _work(plan: Plan, cell: Cell) -> int:
    if cell.entrant.code.spec not in _COMPILED:
        return _BATCH_WORK
    network, frames, _ = plan.point(cell.position)
    return _CELL_WORK + network.clients * network.steps_per_frame * frames * plan.runs
