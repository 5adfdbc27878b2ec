"""What a sweep and a benchmark have in common: numbered jobs that do not depend on each other."""

import os
import traceback
from dataclasses import Field
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

from aoi_gym._experiments.jobs.project import Project
from aoi_gym._experiments.jobs.reads import Reads
from aoi_gym._experiments.makers import describe

Result: TypeAlias = dict[str, Any]  # Plain data. A failed job's has the key "error".
Batch: TypeAlias = dict[int, str]  # The keys of some jobs, by their numbers.


class Work(Protocol):
    """A dataclass that pickles."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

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
