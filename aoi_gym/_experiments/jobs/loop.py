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

from aoi_gym._experiments.jobs.pools import Where
from aoi_gym._experiments.jobs.reads import LISTING, Reads
from aoi_gym._experiments.jobs.store import Store, digest
from aoi_gym._experiments.jobs.work import Answer, Batch, Result, Work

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
        self._versions: dict[str, str] = {}  # Those that count in this round.
        self._remote: dict[str, str] = {}  # Those of files on a cluster's own disks.
        self._noted: dict[str, set[str]] = collections.defaultdict(set)  # Those that jobs read.
        # The same, with None for any that was older than its job.
        self._fresh: dict[str, set[str | None]] = collections.defaultdict(set)
        self._several = 3  # A person may well save a file during each of two jobs.
        self._written: set[str] = set()  # Logs and the like, whose changes outdate nothing.
        self._excused = functools.cache(self._excused_before)

    def run(self) -> Counts:
        """Compute each job that has no result, or that failed before."""
        self._compute(self._missing())
        for left in reversed(range(ROUNDS if self.work.project.specs else 0)):
            # A copy builds its networks again.
            self.work, self._versions = dataclasses.replace(self.work), {}
            if not (batches := list(self._missing())):
                break
            names = [
                n for n, seen in self._noted.items() if not all(self._holds(n, v) for v in seen)
            ]
            changed = ", ".join(
                sorted({Path(name.partition(LISTING)[0]).name for name in names})[:5]
            )
            if not left:
                raise ValueError(
                    f"{changed or 'the network'} keeps changing while the jobs run, so their "
                    "results do not belong together; leave the files alone, seed any random "
                    "numbers, and run this again. Finished jobs are kept"
                )
            self.tell(f"{changed or 'The network'} changed; computing the outdated results again.")
            self._several = 2  # But hardly when those are computed again, too.
            self._compute(iter(batches))
        return Counts(*map(self._states.count, (_REUSED, _COMPUTED, _FAILED)))

    def result(self, index: int) -> Result:
        """A job's result after `run`. Under "files" it has the versions of those that it read."""
        return self._current(self.work.key(index)) or {"error": "not computed", "files": {}}

    def _current(self, key: str) -> Result | None:
        current = [
            result
            for result in self.store.get(key)
            if all(itertools.starmap(self._holds, result["files"].items()))
        ]
        return min(current, key=lambda result: "error" in result, default=None)

    def _holds(self, name: str, version: str) -> bool:
        """Whether this is a file's present version, or only the jobs have changed it since."""
        if self._version(name) == version or version in self._excused(name):
            return True
        return name in self._written and version in self._noted[name]

    def _excused_before(self, name: str) -> list[str]:
        """The versions that earlier jobs wrote over, if the file is still as they left it."""
        records, now = self.store.get(digest("written", name)), {name: self._version(name)}
        return next((record["over"] for record in records if record["files"] == now), [])

    def _version(self, name: str) -> str:
        if name not in self._versions:
            self._versions[name] = self._remote.get(name, self.work.project.version(name))
        return self._versions[name]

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
                for name, own in result["files"].items():
                    self._noted[name].add(own)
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
        results = [result | {"files": self._inputs(reads)} for result, reads in answers]
        rows = list(zip(batch.values(), results, strict=True))
        for name in self._written & self._noted.keys():
            left = {name: self.work.project.version(name)}
            rows.append((digest("written", name), {"files": left, "over": [*self._noted[name]]}))
        self.store.put(rows)
        for index, result in zip(batch, results, strict=True):
            self._states[index] = _FAILED if "error" in result else _COMPUTED
            self.stored(index, result)

    def _inputs(self, reads: Reads) -> dict[str, str]:
        """The versions of the files that a job read, less its temporary ones.

        What other programs write for a job is not seen. Such a file is known by this: every job
        that read it found it fresh, and it is gone now or has had several versions.
        """
        project, inputs = self.work.project, {}
        self._written |= reads.written
        for name, own in reads.versions.items():
            fresh = self._fresh[name]
            fresh.add(own if name in reads.fresh else None)
            if None not in fresh and not project.version(name):
                continue
            if None not in fresh and len(fresh) >= self._several:
                self._written.add(name)
            if self.where.dask and not (own and project.travels(name)):
                self._remote.setdefault(name, own)
            elif self.where.dask and f"/{LISTING}" in name:
                own = self._version(name)  # The copy's folder has only what was sent.
            self._noted[name].add(own)
            inputs[name] = own
        return inputs
