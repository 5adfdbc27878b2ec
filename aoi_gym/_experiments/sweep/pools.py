"""What runs batches of cells, and how that is done in processes on this machine."""

import os
import threading
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any, Protocol

from joblib.externals import loky

from aoi_gym._experiments.sweep.cells import run_cells
from aoi_gym._experiments.sweep.plan import Plan

# Sums depend on the number of threads. Dask's workers start with the same setting.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")

Batch = Future[list[dict[str, Any]]]


class Pool(Protocol):
    def capacity(self) -> int:
        """How many batches should be under way."""

    def submit(self, indices: Sequence[int]) -> Batch:
        """Start `run_cells`."""

    def results(self, batch: Batch) -> list[dict[str, Any]] | None:
        """A finished batch's results, or None if its worker died."""

    def close(self) -> None:
        """Stop whatever is under way."""


class LocalPool:
    """Each worker has an executor of its own, since a process that dies breaks its executor."""

    def __init__(self, plan: Plan, workers: int | None) -> None:
        self._plan, self._size = plan, workers or loky.cpu_count()
        self._workers: list[tuple[Any, Batch]] = []
        # The executor renews a worker that has grown, as by importing torch. Nothing is lost.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")

    def capacity(self) -> int:
        return self._size

    def submit(self, indices: Sequence[int]) -> Batch:
        idle = next((pair for pair in self._workers if pair[1].done()), None)
        if idle is not None:
            self._workers.remove(idle)
            try:
                return self._give(idle[0], indices)
            except loky.BrokenProcessPool:
                idle[0].shutdown(kill_workers=True)
        executor = loky.ProcessPoolExecutor(
            1,
            timeout=60,
            initializer=_start_worker,
            initargs=(self._plan, os.getpid()),
            env=_ONE_THREAD,
        )
        return self._give(executor, indices)

    def _give(self, executor: Any, indices: Sequence[int]) -> Batch:
        future: Batch = executor.submit(_run_here, indices)
        self._workers.append((executor, future))
        return future

    def results(self, batch: Batch) -> list[dict[str, Any]] | None:
        try:
            return batch.result()
        except loky.BrokenProcessPool:
            return None

    def close(self) -> None:
        for executor, future in self._workers:
            executor.shutdown(kill_workers=not future.done())


_plans: list[Plan] = []


def _start_worker(plan: Plan, driver: int) -> None:
    """Keep the plan, and end with the driver, however that ends."""

    def end_with_driver() -> None:
        while os.getppid() == driver:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "nt":
        # A launcher may stand between the two there, and a parent's id outlives it. The executor's
        # timeout ends an orphan instead.
        driver = os.getppid()
    _plans.append(plan)
    threading.Thread(target=end_with_driver, daemon=True).start()


def _run_here(indices: Sequence[int]) -> list[dict[str, Any]]:
    return run_cells(_plans[0], indices)
