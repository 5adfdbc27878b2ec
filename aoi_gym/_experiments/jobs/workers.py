"""Where jobs run: in processes of their own, on this machine or under a Dask worker.

Users' code draws from a process's global generators, so no other thread may run beside it, and a
Dask worker has many. Those workers are daemons, which multiprocessing and joblib do not let have
children. So these are plain subprocesses, which exchange pickles with their parent over pipes.
"""

import contextlib
import dataclasses
import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
import traceback
import warnings
import weakref
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO, Any, ClassVar, NamedTuple, Protocol, TypeAlias

from aoi_gym import _checks as checks
from aoi_gym._experiments.attributes import describe
from aoi_gym._experiments.jobs.project import Project
from aoi_gym._experiments.jobs.reads import Reads
from aoi_gym._experiments.jobs.store import software

Result: TypeAlias = dict[str, Any]  # Plain data. A failed job's has the key "error".
Batch: TypeAlias = dict[int, str]  # The keys of some jobs, by their numbers.


MAX_WORKERS = 1024
# Work waits on the scheduler even with no worker, since that is what makes a cluster grow.
_LEAST_BATCHES = 16
# Sums depend on the number of threads.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
# Ctrl-C reaches every process of a terminal, and is the parent's to handle.
_PROGRAM = (
    "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    f"from {__name__} import serve; serve()"
)


class Work(Protocol):
    """A sweep or a benchmark: numbered jobs that do not depend on each other, in a dataclass."""

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]

    @property
    def project(self) -> Project: ...

    @property
    def size(self) -> int: ...

    def key(self, index: int) -> str:
        """Covers all that decides a result, but for files. A ValueError if the job cannot run."""

    def effort(self, index: int) -> float:
        """The share of a batch that a job takes: 1 unless it is known to be quick."""

    def run(self, index: int, reads: Reads) -> Result:
        """A job's result. Any user's code runs under `project.running`, with these `reads`."""


class Answer(NamedTuple):
    result: Result
    reads: Reads


def attempt(work: Work, index: int, key: str) -> Answer:
    """A job's result, or {"error": why}, and the files that it read."""
    reads = Reads()
    try:
        if work.key(index) != key:
            raise ValueError(
                "the network was not the same when it was built again; seed its random numbers"
            )
        return Answer(work.run(index, reads), reads)
    except (Exception, SystemExit) as error:
        if os.environ.get("AOI_GYM_TRACEBACK"):
            traceback.print_exc()
        return Answer({"error": describe(error)}, reads)


class OtherSoftwareError(ValueError):
    """A worker would not give the results that the jobs' keys promise."""


class Processes:
    """As many processes as there are threads in `run` at once. They end with this object."""

    def __init__(self, versions: dict[str, str], pickled_work: bytes) -> None:
        self._arguments = versions, pickled_work
        self._all: list[subprocess.Popen[bytes]] = []
        self._idle: list[subprocess.Popen[bytes]] = []
        self.close = weakref.finalize(self, _stop, self._all)

    def __reduce__(self) -> tuple[Any, ...]:
        return Processes, self._arguments

    def run(self, batch: Batch) -> list[Answer] | None:
        """Each job's answer, or None if the process died."""
        messages: list[Any] = [batch]
        try:
            process = self._idle.pop()
        except IndexError:
            process, messages = self._start(), [self._arguments, batch]
        assert process.stdin and process.stdout
        try:
            for message in messages:
                _send(message, process.stdin)
            answer = pickle.load(process.stdout)
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            _stop([process])
            return None
        self._idle.append(process)
        if isinstance(answer, OtherSoftwareError):
            raise answer
        return answer

    def _start(self) -> "subprocess.Popen[bytes]":
        path = os.pathsep.join(map(os.path.abspath, sys.path))
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": path},
        )
        self._all.append(process)
        if not self.close.alive:
            process.kill()
        return process


def _stop(processes: list["subprocess.Popen[bytes]"]) -> None:
    for process in processes:
        process.kill()
        with contextlib.suppress(OSError), process:  # Closes its pipes, and waits for it.
            pass


def _send(message: Any, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def serve() -> None:
    """A child's whole life. It ends as soon as its parent does, even in the middle of a job."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Users' code may read and print without touching the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    if hasattr(os, "register_at_fork"):  # A fork that outlived this process would hide its death.
        os.register_at_fork(after_in_child=answers.close)
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    versions, pickled_work = inbox.get()
    for name, version in versions.items():
        if (own := software().get(name)) != version:
            message = (
                f"a worker differs in {name}: it has {own}, and this machine {version}; install "
                "the same versions on both"
            )
            return _send(OtherSoftwareError(message), answers)
    work = pickle.loads(pickled_work)
    while True:
        _send([attempt(work, *job) for job in inbox.get().items()], answers)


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
            return LocalPool(Processes(software(), pickle.dumps(work)), self.workers)
        work = dataclasses.replace(work, project=work.project.packed())
        return DaskPool(Processes(software(), pickle.dumps(work)), self.dask, tell)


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
