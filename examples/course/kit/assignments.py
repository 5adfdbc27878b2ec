"""The three assignments: what each asks for, and which files it takes."""

from kit import agent, tasks_a, tasks_b, tasks_c
from kit.marking import Task

FILES = {"a": [tasks_a.FILE], "b": [tasks_b.FILE], "c": [tasks_c.FILE, agent.FILE]}
TASKS = [*tasks_a.TASKS, *tasks_b.TASKS, *tasks_c.TASKS]


def tasks_of(assignments: str) -> list[Task]:
    """The tasks of some assignments, such as "a" or "abc"."""
    return [task for task in TASKS if task.assignment in assignments]


def files_of(assignments: str) -> list[str]:
    """The files that a student hands in for them."""
    return [file for assignment in FILES if assignment in assignments for file in FILES[assignment]]
