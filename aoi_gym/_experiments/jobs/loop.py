"""Handing out the missing jobs and storing their results, with only a few in memory."""

import collections
import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any, NamedTuple

from aoi_gym._experiments.jobs.project import Project
from aoi_gym._experiments.jobs.reads import LISTING, Reads
from aoi_gym._experiments.jobs.store import Store, digest
from aoi_gym._experiments.jobs.workers import Answer, Batch, Result, Where, Work

ROUNDS = 3  # Of computing again what an edit has outdated.
_DIED = "its worker died twice; it may have run out of memory, or crashed in compiled code"
_MISSING, _REUSED, _COMPUTED, _FAILED = range(4)


class Counts(NamedTuple):
    reused: int = 0
    computed: int = 0
    failed: int = 0


@dataclasses.dataclass
class Loop:
    """Runs `work` until every job has a result for one and the same version of each file."""

    work: Work
    store: Store
    where: Where
    tell: Callable[[str], None] = lambda _: None
    progress: Callable[[float], None] = lambda _: None
    stored: Callable[[int, Result], None] = lambda index, result: None

    def __post_init__(self) -> None:
        self._states = bytearray(self.work.size)
        self._versions = Versions(self.work.project, self.store, self.where.dask is not None)

    def run(self) -> Counts:
        """Compute each job that has no result, or that failed before."""
        self._compute(self._missing())
        for left in reversed(range(ROUNDS if self.work.project.specs else 0)):
            self.work = dataclasses.replace(self.work)  # A copy builds its networks again.
            self._versions.look_again()
            if not (batches := list(self._missing())):
                break
            changed = ", ".join(self._versions.changed()[:5])
            if not left:
                raise ValueError(
                    f"{changed or 'the network'} keeps changing while the jobs run, so their "
                    "results do not belong together; leave the files alone, seed any random "
                    "numbers, and run this again. Finished jobs are kept"
                )
            self.tell(f"{changed or 'The network'} changed; computing the outdated results again.")
            self._compute(iter(batches))
        return Counts(*map(self._states.count, (_REUSED, _COMPUTED, _FAILED)))

    def result(self, index: int) -> Result:
        """A job's result after `run`. Under "files" it has the versions of those that it read."""
        return self._current(self.work.key(index)) or {"error": "not computed", "files": {}}

    def _current(self, key: str) -> Result | None:
        current = [result for result in self.store.get(key) if self._versions.hold(result["files"])]
        return min(current, key=lambda result: "error" in result, default=None)

    def _missing(self) -> Iterator[Batch]:
        """The jobs to compute.

        Quick jobs share the cost of a message and a write. Any other goes alone, so that no
        finished job waits unsaved behind a slow one.
        """
        batch: Batch = {}
        total = 0.0
        for index, state in enumerate(self._states):
            try:
                key = self.work.key(index)
            except ValueError:
                self._states[index] = _FAILED  # The results say why.
                continue
            if (result := self._current(key)) and ("error" not in result or state == _FAILED):
                self._states[index] = state if state == _COMPUTED or "error" in result else _REUSED
                self._versions.use(result["files"])
                continue
            self._states[index], effort = _MISSING, self.work.effort(index)
            if batch and total + effort > 1:
                yield batch
                batch, total = {}, 0.0
            batch[index] = key
            total += effort
        if batch:
            yield batch

    def _compute(self, batches: Iterator[Batch]) -> None:
        # With each batch goes whether this is its last try.
        waiting = collections.deque((batch, False) for batch in itertools.islice(batches, 1))
        if not waiting:
            return
        running: dict[Future[Any], tuple[Batch, bool]] = {}
        with contextlib.closing(self.where.start(self.work, self.tell)) as pool:
            while waiting or running:
                while waiting and len(running) < pool.capacity():
                    running[pool.submit(waiting[0][0])] = waiting[0]
                    waiting.popleft()
                    if not waiting:
                        waiting.extend((batch, False) for batch in itertools.islice(batches, 1))
                for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                    (batch, is_last_try), answers = running.pop(future), pool.answers(future)
                    if answers is None and not is_last_try:
                        # Any of its jobs may be the cause, or none, so each now goes alone.
                        waiting.extend(({i: key}, len(batch) == 1) for i, key in batch.items())
                    else:
                        self._keep(batch, answers or [Answer({"error": _DIED}, Reads())])
                self.progress(1 - self._states.count(_MISSING) / self.work.size)

    def _keep(self, batch: Batch, answers: list[Answer]) -> None:
        results = [result | {"files": self._versions.inputs(reads)} for result, reads in answers]
        self.store.put([*zip(batch.values(), results, strict=True), *self._versions.records()])
        for index, result in zip(batch, results, strict=True):
            self._states[index] = _FAILED if "error" in result else _COMPUTED
            self.stored(index, result)


class Versions:
    """Says whether the files that a result read are still as it found them.

    A change outdates the result, unless the jobs made it themselves, as they do to a log. Such a
    file is *written*. The store then keeps the state in which the jobs left it, with the versions
    that they read before, so that the next run can tell their changes from a person's.
    """

    def __init__(self, project: Project, store: Store, on_cluster: bool) -> None:
        self._project, self._store, self._on_cluster = project, store, on_cluster
        self._remote: dict[str, str] = {}  # What only a cluster can see. It holds for this run.
        self._used = collections.defaultdict[str, set[str]](set)  # By this run's results.
        self._written: set[str] = set()
        self._settled: set[str] = set()  # Files that were older than some job that read them.
        self._fresh = collections.defaultdict[str, set[str]](set)  # The versions of the others.
        self._is_repeat = False
        # Each file is looked at once in a round, so that all jobs are held to one version.
        self._present = functools.cache(lambda name: self._remote.get(name, project.version(name)))
        self._overwritten = functools.cache(self._overwritten_before)

    def look_again(self) -> None:
        """Start the next round."""
        self._present.cache_clear()
        self._is_repeat = True

    def hold(self, files: dict[str, str]) -> bool:
        """Whether these are the present versions, or only the jobs have changed them since."""
        return all(
            version == self._present(name)
            or version in self._overwritten(name)
            or (name in self._written and version in self._used[name])
            for name, version in files.items()
        )

    def use(self, files: dict[str, str]) -> None:
        for name, version in files.items():
            self._used[name].add(version)

    def changed(self) -> list[str]:
        """The short names of the files and folders whose changes have outdated a result."""
        names = [n for n, used in self._used.items() if not all(self.hold({n: v}) for v in used)]
        return sorted({Path(name.partition(LISTING)[0]).name or "." for name in names})

    def inputs(self, reads: Reads) -> dict[str, str]:
        """The versions of the files that a job read, less its temporary ones.

        What other programs write for a job is not seen. Such a file is known by this: every job
        that read it found it fresh, and it is gone now or has had several versions.
        """
        self._written |= reads.written
        self._settled |= reads.versions.keys() - reads.fresh
        # A person may well save a file during each of two jobs, but hardly when they are repeated.
        several = 2 if self._is_repeat else 3
        inputs = {}
        for name, version in reads.versions.items():
            if name not in self._settled:
                if not self._project.version(name):
                    continue
                self._fresh[name].add(version)
                if len(self._fresh[name]) >= several:
                    self._written.add(name)
            if self._on_cluster and not (version and self._project.travels(name)):
                self._remote.setdefault(name, version)
            inputs[name] = version
        self.use(inputs)
        return inputs

    def records(self) -> Iterator[tuple[str, Result]]:
        """What the store must keep about each written file that a result has read."""
        for name in self._written & self._used.keys():
            left = {name: self._project.version(name)}
            yield digest("written", name), {"files": left, "over": [*self._used[name]]}

    def _overwritten_before(self, name: str) -> list[str]:
        """The versions that earlier jobs wrote over, if the file is still as they left it."""
        records, now = self._store.get(digest("written", name)), {name: self._present(name)}
        return next((record["over"] for record in records if record["files"] == now), [])
