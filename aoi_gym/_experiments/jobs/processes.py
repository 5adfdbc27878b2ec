"""The processes in which jobs run, here and under a Dask worker alike.

Users' code draws from a process's global generators, so no other thread may run beside it, and a
Dask worker has many. Those workers are daemons, which multiprocessing and joblib do not let have
children. So these are plain subprocesses, which exchange pickles with their parent over pipes.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import weakref
from typing import IO, Any

from aoi_gym._experiments.jobs.store import software
from aoi_gym._experiments.jobs.work import Answer, Batch, Work, attempt

# Sums depend on the number of threads.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
# Ctrl-C reaches every process of a terminal, and is the parent's to handle.
_PROGRAM = (
    "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    f"from {__name__} import serve; serve()"
)


class OtherSoftwareError(ValueError):
    """A worker would not give the results that the jobs' keys promise."""


class Processes:
    """As many processes as there are threads in `run` at once. They end with this object."""

    def __init__(self, versions: dict[str, str], pickled_work: bytes) -> None:
        self._arguments = versions, pickled_work
        self._all: list[subprocess.Popen[bytes]] = []
        self._idle: list[subprocess.Popen[bytes]] = []
        self.close = weakref.finalize(self, _stop, self._all)

    @classmethod
    def of(cls, work: Work) -> "Processes":
        return cls(software(), pickle.dumps(work))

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
