"""Marks a submission, and writes marks as CSV and in Gradescope's format."""

import csv
import io
import json
from functools import partial
from pathlib import Path
from typing import NamedTuple

from kit import agent, imports, tasks_c
from kit.keys import FORMAT, class_key
from kit.marking import Mark, Task, Work, mark

from aoi_gym._evaluation import text
from aoi_gym._evaluation.tables import csv_text
from instructor import isolation
from instructor.submissions import Submission

MAX_TEXT = 500  # So that a whole row's feedback fits a spreadsheet's cell.


class Grade(NamedTuple):
    student: str
    marks: list[Mark]
    flags: list[str]  # For the instructor to look at. They cost no points.

    @property
    def total(self) -> int:
        return sum(mark.points for mark in self.marks)


def grade(
    submission: Submission, tasks: list[Task], secret: str, limits: isolation.Limits
) -> Grade:
    """A student's marks, on cases that the secret and the student's id give."""
    student, files, notes = submission
    work = Work(student, class_key(secret), files, partial(isolation.run, files, limits))
    flags, marks = [*notes, *imports.flags(files)[:10]], []
    for task in tasks:
        try:
            _, points, feedback = mark(task, work, secret)
        except Exception as error:  # No answer, however odd, may stop the others' grading.
            points, feedback = 0, "the answers could not be checked"
            flags.append(f"{task.title} could not be checked: {error!r}")
        marks.append(Mark(task, points, _line(feedback)))
    return Grade(student, marks, [_line(flag) for flag in flags])


def as_csv(grades: list[Grade], tasks: list[Task]) -> str:
    """One row for each student. The byte-order mark lets Excel read names in any script."""
    rows: list[list[object]] = [
        ["student", "total", "possible", *(task.title for task in tasks), "flags", "feedback"]
    ]
    possible = sum(task.points for task in tasks)
    for grade in grades:
        lost = [f"{m.task.title}: {m.feedback}" for m in grade.marks if m.points < m.task.points]
        points = [mark.points for mark in grade.marks]
        notes = [" | ".join(grade.flags), " | ".join(lost)]
        rows.append([grade.student, grade.total, possible, *points, *notes])
    return "\ufeff" + csv_text(rows)


def dropped(table: Path, students: list[str], tasks: list[Task]) -> list[str]:
    """The columns and students of an earlier table that a new one for these would lack."""
    if not table.is_file():
        return []
    old = _headings(table.read_text(encoding="utf-8", errors="replace"))
    # Through the same writer, since it may put an apostrophe before a name.
    new = set(_headings(as_csv([Grade(student, [], []) for student in students], tasks)))
    return [heading for heading in old if heading not in new]


def _headings(content: str) -> list[str]:
    rows = [row for row in csv.reader(io.StringIO(content.removeprefix("\ufeff"))) if row]
    return [*rows[0], *(row[0] for row in rows[1:])] if rows else []


def no_agent_fits(grades: list[Grade]) -> bool:
    """Whether agents were refused as another id's and none ran, as under a wrong secret."""
    feedback = [mark.feedback for grade in grades for mark in grade.marks]
    return agent.FOREIGN in feedback and not any(f.startswith(tasks_c.RAN) for f in feedback)


def as_gradescope(grade: Grade) -> str:
    """The content of results.json. Students do not see the flags."""
    tests = [
        {"name": task.title, "score": points, "max_score": task.points, "output": feedback}
        for task, points, feedback in grade.marks
    ]
    if grade.flags:
        flagged = {"name": "Flags", "score": 0, "max_score": 0, "output": "\n".join(grade.flags)}
        tests.append(flagged | {"status": "failed", "visibility": "hidden"})
    formats = {"test_output_format": "text", "test_name_format": "text"}
    results = {"score": grade.total, "tests": tests, "extra_data": {"format": FORMAT}}
    return json.dumps(results | formats, indent=2) + "\n"


def _line(message: str) -> str:
    return text.terminal(message[:MAX_TEXT])
