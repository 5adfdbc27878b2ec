"""Handing out the missing cells and storing their results, with only a few in memory."""

import collections
import contextlib
import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from dataclasses import dataclass
from typing import NamedTuple

from aoi_gym._experiments.store import Store
from aoi_gym._experiments.sweep.plan import Plan
from aoi_gym._experiments.sweep.pools import Batch, Pool

MAX_BATCH = 256
_DIED = "its worker died twice; it may have run out of memory, or crashed in compiled code"


class _Job(NamedTuple):
    cell: int
    key: str
    deaths: int = 0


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
    missing = _missing(plan, store, counts)
    waiting = collections.deque(itertools.islice(missing, 1))
    if not waiting:
        return counts
    running: dict[Batch, list[_Job]] = {}
    size = 1
    with contextlib.closing(start()) as pool:
        while waiting or running:
            while waiting and len(running) < pool.capacity():
                waiting.extend(itertools.islice(missing, max(size + 1 - len(waiting), 0)))
                jobs = _take(waiting, size)
                running[pool.submit([job.cell for job in jobs])] = jobs
            for batch in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                jobs, results = running.pop(batch), pool.results(batch)
                if results is None:
                    if jobs[0].deaths < 2:
                        # Any of them may be the cause, so each now goes alone.
                        deaths = jobs[0].deaths + (2 if len(jobs) == 1 else 1)
                        waiting.extendleft(job._replace(deaths=deaths) for job in jobs)
                        continue
                    results = [{"error": _DIED}]
                store.put((job.key, result) for job, result in zip(jobs, results, strict=False))
                failed = sum("error" in result for result in results)
                counts.failed += failed
                counts.computed += len(results) - failed
                waiting.extendleft(reversed(jobs[len(results) :]))
                # Quick cells share the cost of a message, and slow ones spread over the workers.
                size = (
                    min(2 * len(results), MAX_BATCH) if len(results) == len(jobs) else len(results)
                )
            progress((counts.reused + counts.computed + counts.failed) / plan.size)
    return counts


def _missing(plan: Plan, store: Store, counts: Counts) -> Iterator[_Job]:
    for index in range(plan.size):
        try:
            key = plan.key(plan.cell(index))
        except ValueError:
            counts.failed += 1  # The results say why.
            continue
        stored = store.get(key)
        if stored is None or "error" in stored:
            yield _Job(index, key)
        else:
            counts.reused += 1


def _take(waiting: collections.deque[_Job], size: int) -> list[_Job]:
    jobs = [waiting.popleft()]
    while waiting and len(jobs) < size and not (jobs[0].deaths or waiting[0].deaths):
        jobs.append(waiting.popleft())
    return jobs
