"""The roster: from the names and numbers in a download to the ids that students used."""

import csv
import io
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from kit.keys import clean_id

from aoi_gym._files.rows import Row, read_sheet
from aoi_gym._files.text import MEGABYTE

# Headers are compared by their letters alone. The ids are in the first of these that is filled in.
_IDS = (
    *("id", "studentid", "sid", "sisuserid", "idnumber", "studentnumber", "studentno", "userid"),
    *("netid", "sisloginid", "loginid", "login", "username", "email", "emailaddress"),
)
_NAMES = ("name", "fullname", "studentname", "student", "sortablename")
_FIRST, _LAST = ("firstname", "givenname", "first"), ("lastname", "surname", "familyname", "last")
_NUMBERS = ("identifier", "canvasid", "canvasuserid", "participant")  # The download's own numbers.
_NOT_STUDENTS = ("pointspossible", "studenttest", "teststudent")  # Rows that Canvas adds.


class Student(NamedTuple):
    id: str
    name: str
    number: str = ""  # Canvas's user id, or Moodle's participant number.
    aliases: tuple[str, ...] = ()  # The other ids in the row, such as an email address.

    def is_called(self, name: str) -> bool:
        """Whether this is the student's name, with either part of it first."""
        return _letters(name) in _orders(self.name) - {""}


class Roster(NamedTuple):
    students: list[Student]
    id_column: str

    def by_id(self, written: str) -> list[Student]:
        """The students who have this id, or else this value in another column of ids."""
        key = clean_id(written)
        exact = [student for student in self.students if clean_id(student.id) == key]
        return exact or [student for student in self.students if key in student.aliases]

    def by_name(self, name: str, number: str = "") -> list[Student]:
        """The students who have this number, or else this name."""
        numbered = [student for student in self.students if number and student.number == number]
        return numbered or [student for student in self.students if student.is_called(name)]

    def to_csv(self) -> str:
        """The least from which `read_roster` finds a student by email address or name."""
        out = io.StringIO()
        rows = [(s.id, s.name, next((a for a in s.aliases if "@" in a), "")) for s in self.students]
        csv.writer(out, quoting=csv.QUOTE_ALL).writerows([("id", "name", "email"), *rows])
        return out.getvalue()


def _letters(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text).casefold() if c.isalnum())


def _orders(name: str) -> set[str]:
    """Canvas writes "Ana de Sá" as "desáana", and Moodle as it stands."""
    words = [_letters(word) for word in re.split(r"[\s,]+", name)]
    return {"".join(words[i:] + words[:i]) for i in range(len(words))}


def read_roster(path: Path, id_column: str | None = None) -> Roster:
    """The students in a CSV file: one's own list, or an export from Canvas or Moodle."""
    rows = list(read_sheet(path, 10 * MEGABYTE).rows)
    header, rows = _split_header(path, rows, id_column)
    keys = list(map(_letters, header))
    if "sisloginid" in keys or "sisuserid" in keys:  # In Canvas's export, "ID" is its own number.
        keys = ["canvasid" if key == "id" else key for key in keys]

    def cell(row: Row, wanted: tuple[str, ...]) -> str:
        cells = dict(zip(keys, row.cells, strict=False))
        return next((cells[key] for key in wanted if cells.get(key)), "")

    def name(row: Row) -> str:
        parts = [cell(row, _FIRST), cell(row, ("middlename",)), cell(row, _LAST)]
        return " ".join((cell(row, _NAMES) or " ".join(parts)).split())

    rows = [row for row in rows if row.cells != header and _letters(name(row)) not in _NOT_STUDENTS]
    rows = [row for row in rows if name(row) or cell(row, _IDS)]
    wanted = [keys[list(map(_letters, header)).index(_letters(id_column))]] if id_column else _IDS
    column = next((key for key in wanted if any(cell(row, (key,)) for row in rows)), None)
    if column is None:
        raise ValueError(f"{path} lists no student with an id")
    title, students = header[keys.index(column)], {}
    for row in rows:
        where = f"{path}: row {row.line}"
        if len(row.cells) > len(header):
            raise ValueError(f"{where} has too many cells; put quotes around a name with a comma")
        student = Student(
            _checked_id(cell(row, (column,)), f"{where}, column {title!r},"),
            name(row),
            re.sub(r"\D", "", cell(row, _NUMBERS).removesuffix(".0")),
            tuple(clean_id(cell(row, (key,))) for key in _IDS if cell(row, (key,))),
        )
        if students.setdefault(clean_id(student.id), student).name != student.name:
            raise ValueError(f"{where} gives the id {student.id!r} to a second student")
    return Roster(list(students.values()), title)


def _split_header(
    path: Path, rows: list[Row], id_column: str | None
) -> tuple[list[str], list[Row]]:
    """The header, under any rows of titles, and the rows below it."""
    ids = {_letters(id_column)} if id_column else set(_IDS)
    for i, row in enumerate(rows[:20]):
        keys = set(map(_letters, row.cells))
        if keys & ids and keys & {*_NAMES, *_LAST}:
            return row.cells, rows[i + 1 :]
    if not id_column and rows and all(len(row.cells) == 2 for row in rows):
        # Without a header, an id shows by its digit or its @.
        columns = zip(*(row.cells for row in rows), strict=True)
        is_id = [all(re.fullmatch(r"\S*[\d@]\S*", cell) for cell in cells) for cells in columns]
        if sum(is_id) == 1:
            return ["id" if found else "name" for found in is_id], rows
    raise ValueError(
        f"{path} needs a header with the columns name and {id_column or 'id'}; if the ids' column "
        "has another title, give that with --id-column"
    )


def _checked_id(cell: str, where: str) -> str:
    if not cell:
        raise ValueError(f"{where} is empty; fill in the id, or choose another with --id-column")
    if re.fullmatch(r"\d([.,]\d+)?E\+\d+", cell, re.I):
        raise ValueError(f"{where} holds {cell}, a rounded id; format the column as text")
    # Exports protect a long number as ="0123" or '0123, and pandas writes 123.0.
    number = re.fullmatch(r'="(.+)"|\'(\d+)|(\d+)\.0', cell)
    return number[number.lastindex] if number else cell
