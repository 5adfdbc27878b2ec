"""Tasks, and the marks that they give."""

import json
import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kit.keys import stream

Calls = list[tuple[Any, ...]]
# From a file's name, a function's name and the calls to make, to what `worker.reply` gives.
Runner = Callable[[str, str, Calls], str | bytes]


class Wrong(Exception):
    """The task is failed. The message tells the student why."""


@dataclass(frozen=True)
class Work:
    """One student's files, and the way to run them."""

    student: str
    class_key: str
    files: Mapping[str, bytes]
    runner: Runner

    def read(self, file: str) -> bytes:
        if file not in self.files:
            raise Wrong(f"{file} is missing")
        return self.files[file]

    def call(self, file: str, function: str, calls: Calls) -> list[Any]:
        """The function's answer to each tuple of arguments, as plain data."""
        self.read(file)
        match json.loads(self.runner(file, function, calls)):
            case {"answers": list(answers)} if len(answers) == len(calls):
                if any(answer is None for answer in answers):
                    raise Wrong(f"{function} gave None; is a `return` missing?")
                return answers
            case {"error": str(error)}:
                raise Wrong(error)
            case {"fault": str(fault)}:
                raise RuntimeError(f"the grader's own process failed: {fault}")
        raise Wrong("the answers could not be read")


class Task(NamedTuple):
    assignment: str
    name: str
    points: int
    check: Callable[[Work, np.random.Generator], str | None]  # Raises Wrong, or may give a remark.

    @property
    def title(self) -> str:
        return f"({self.assignment}) {self.name}"


class Mark(NamedTuple):
    task: Task
    points: int
    feedback: str


def mark(task: Task, work: Work, key: str) -> Mark:
    """All of a task's points or none, on the cases that `key` and the student's id give."""
    try:
        remark = task.check(work, stream(key, work.student, task.title))
    except Wrong as error:
        return Mark(task, 0, str(error))
    return Mark(task, task.points, remark or "correct")


def numbers(answer: Any, shape: tuple[int, ...], wanted: str) -> NDArray[np.float64]:
    """An answer as finite numbers of this shape. `wanted` describes that to the student."""
    try:
        values = np.array(answer, dtype=float)
    except (ValueError, TypeError, OverflowError):
        raise Wrong(f"expected {wanted}, but got {reprlib.repr(answer)}") from None
    if values.shape != shape:
        got = f"an array of shape {values.shape}" if values.ndim else reprlib.repr(answer)
        raise Wrong(f"expected {wanted}, but got {got}")
    if not np.isfinite(values).all():
        raise Wrong(f"expected {wanted}, but got nan or infinity")
    return values


def listed(values: Iterable[float]) -> str:
    """Numbers for a message: (3, 1)."""
    return "(" + ", ".join(f"{value:.4g}" for value in values) + ")"
