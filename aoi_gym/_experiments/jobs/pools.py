"""Where batches of jobs run: on this machine, or on a Dask cluster."""

import dataclasses
import logging
import pickle
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from aoi_gym import _checks as checks
from aoi_gym._experiments.jobs.processes import OtherSoftwareError, Processes
from aoi_gym._experiments.jobs.work import Answer, Batch, Work
from aoi_gym._experiments.makers import describe

MAX_WORKERS = 1024
# Work waits on the scheduler even with no worker, since that is what makes a cluster grow.
_LEAST_BATCHES = 16


@dataclasses.dataclass(frozen=True)
class Where:
    """`workers` processes on this machine, by default one for each core, or a Dask scheduler."""

    workers: int | None = None
    dask: str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            checks.whole("--workers", self.workers, MAX_WORKERS)
        if self.dask is not None and (self.workers is not None or not self.dask.strip()):
            raise ValueError("give either --workers N, for this machine, or --dask ADDRESS")

    def start(self, work: Work, tell: Callable[[str], None]) -> "LocalPool | DaskPool":
        if self.dask is None:
            return LocalPool(Processes.of(work), self.workers)
        work = dataclasses.replace(work, project=work.project.packed())
        return DaskPool(Processes.of(work), self.dask, tell)


class LocalPool:
    def __init__(self, processes: Processes, workers: int | None) -> None:
        from joblib import cpu_count  # Unlike the standard library's, it heeds a container's limit.

        self._processes, self._size = processes, workers or cpu_count()
        self._threads = ThreadPoolExecutor(self._size)

    def capacity(self) -> int:
        """How many batches should be under way."""
        return self._size

    def submit(self, batch: Batch) -> Future[Any]:
        return self._threads.submit(self._processes.run, batch)

    def answers(self, future: Future[Any]) -> list[Answer] | None:
        """A finished batch's answers, or None if its process died."""
        return future.result()

    def close(self) -> None:
        """Stop whatever is under way."""
        self._processes.close()
        self._threads.shutdown(cancel_futures=True)


class DaskPool:
    """Waits for workers as long as it takes, since a batch queue may take hours."""

    def __init__(self, processes: Processes, address: str, tell: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError:
            raise ValueError('Dask is not installed; run pip install "aoi-gym[dask]"') from None
        self._address, self._tell = address, tell
        self._died = distributed.KilledWorker
        try:
            self._client = distributed.Client(address, set_as_default=False)
        except (OSError, ValueError, KeyError) as error:
            raise ValueError(
                f"no Dask scheduler answers at {address} ({describe(error)}); give the address "
                "that it printed, such as tcp://HOST:8786"
            ) from None
        with warnings.catch_warnings():
            # Dask advises scatter for large work, but scattered data dies with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            self._processes = self._client.submit(pickle.loads, pickle.dumps(processes), pure=False)
        self._executor = self._client.get_executor(pure=False)
        self._threads, self._counted = -1, -float("inf")

    def capacity(self) -> int:
        if time.monotonic() - self._counted > 2:
            try:
                threads = sum(self._client.nthreads().values())
            except Exception as error:
                raise self._lost(error) from None
            if self._threads and not threads:
                self._tell(f"Waiting for a worker to join {self._address}.")
            self._threads, self._counted = threads, time.monotonic()
        return max(2 * self._threads, _LEAST_BATCHES)

    def submit(self, batch: Batch) -> Future[Any]:
        try:
            return self._executor.submit(Processes.run, self._processes, batch)
        except Exception as error:
            raise self._lost(error) from None

    def answers(self, future: Future[Any]) -> list[Answer] | None:
        try:
            return future.result()
        except self._died:
            return None
        except OtherSoftwareError:
            raise
        except Exception as error:
            raise self._lost(error) from None

    def close(self) -> None:
        self._client.close()

    def _lost(self, error: Exception) -> ValueError:
        # Closing a client that has no scheduler logs tracebacks, which would bury the message.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        return ValueError(
            f"the cluster at {self._address} failed ({describe(error).rstrip(':')}); check that "
            "it is up and has aoi-gym installed, then run this again. Finished jobs are kept"
        )
