"""The rows of a delimited file."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from aoi_gym import _checks as checks
from aoi_gym._files import cells

SAMPLE_ROWS = 200
NO_DELIMITER = "\x1f"
_LINE = re.compile(r"[^\n]*\n|[^\n]+")


class Row(NamedTuple):
    line: int  # From 1, as an editor or a spreadsheet counts.
    cells: list[str]


def lines(text: str, start: int = 1) -> Iterator[str]:
    """The lines from number `start` on, one at a time, so that a long file is not held twice."""
    return map(re.Match.group, itertools.islice(_LINE.finditer(text), start - 1, None))


def reader(text: str, delimiter: str, start: int = 1) -> Any:
    """A `csv.reader` of the lines from number `start` on."""
    source = lines(text, start)
    if delimiter == " ":
        source = (line.replace("\t", " ").strip() for line in source)
    return csv.reader(source, delimiter=delimiter, skipinitialspace=True)


def rows(path: Path, text: str, delimiter: str, start: int = 1) -> Iterator[Row]:
    """The rows from line `start` on that are not blank, less the empty cells at their ends."""
    source, line = reader(text, delimiter, start), start
    try:
        for row in source:
            while row and not row[-1].strip():
                row.pop()
            if row:
                yield Row(line, row)
            line = source.line_num + start
    except csv.Error:
        raise ValueError(f"{path}: row {line} opens a quote that never closes") from None


def sample(path: Path, text: str, delimiter: str) -> list[Row]:
    """The first rows, fewer if they are wide. A row past the limit of clients is not split."""
    for number, line in enumerate(itertools.islice(_LINE.finditer(text), SAMPLE_ROWS), 1):
        # Columns may be aligned with runs of spaces, so only those before a digit count.
        marks = [f" {digit}" for digit in range(10)] if delimiter == " " else [delimiter]
        if sum(text.count(mark, *line.span()) for mark in marks) > checks.MAX_CLIENTS + 10:
            raise ValueError(
                f"{path}: row {number} has more columns than the limit of {checks.MAX_CLIENTS:,}"
            )
    first, size = [], 0
    for row in itertools.islice(rows(path, text, delimiter), SAMPLE_ROWS):
        first.append(row)
        size += len(row.cells)
        if size > 100_000 and len(first) > 3 and len(first[-4].cells) == len(row.cells):
            break
    return first


def has_row_names(text: str, header: list[str], body: list[Row]) -> bool:
    """Whether each row starts with a name that has no header, as R's `write.table` has it."""
    names = [row.cells[0] for row in body]
    if {len(row.cells) for row in body} != {len(header) + 1} or len(set(names)) < len(names):
        return False
    if starts_quoted(text, body[0]):
        return True
    counting = [str(i) for i in range(len(names) + 1)]
    if len(names) > 1 and names in (counting[:-1], counting[1:]):
        # Before a comma and digits, 0 or 1 may be the whole part of a probability.
        return int(names[-1]) > 1 or not re.match(r"\s*\d,\d", next(lines(text, body[0].line)))
    return not any(map(_is_value, names))


def starts_quoted(text: str, row: Row) -> bool:
    """Whether the first cell of a row is written in quotes."""
    return next(lines(text, row.line)).lstrip().startswith('"')


def _is_value(cell: str) -> bool:
    return cells.number(cell) is not None or cell.lower() in cells.BOOLEANS


def find_delimiter(text: str) -> str:
    """The character that splits the most of the first rows into equally many cells."""
    if declared := re.match(r'\s*"?sep=(.)', text, re.IGNORECASE):
        return declared[1]
    # Quoted text may hold any character.
    sample = re.sub(r'"[^"]*"', "x", text[:1_000_000]).split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS]

    def agreeing(counts: Iterable[int]) -> int:
        return max(Counter(count for count in counts if count).values(), default=0)

    # A comma may be a decimal mark, so it loses a tie.
    votes = {mark: agreeing(line.count(mark) for line in sample) for mark in "\t;,"}
    best = max(votes, key=lambda mark: votes[mark])
    # Spaces occur in titles and names, so they count only between numbers.
    spaced = agreeing(
        len(words) - 1
        for words in map(str.split, sample)
        if words and all(cells.number(word) is not None and word[-1] != "," for word in words[-2:])
    )
    # They also count if most rows have no other mark, and a number beside something else.
    body = [line for line in sample if line.strip() and line.lstrip()[0] not in "#%"]
    mixed = agreeing(
        len(line.split()) - 1
        for line in body
        if not re.search("[\t;,]", line) and not _is_value(line)
        if any(map(_is_value, line.split()))
    )
    if spaced > votes[best] or mixed > max(len(body) / 2, 1):
        return " "
    return best if votes[best] else NO_DELIMITER


def stripped(row: Row) -> Row:
    """`row` without spaces around its cells, or the "# " that NumPy puts before a header."""
    values = [cell.strip(" \t\n\0") for cell in row.cells]
    return Row(row.line, [values[0].removeprefix("# "), *values[1:]])


def place(path: Path, line: int, header: list[str], column: int) -> str:
    """Where a cell is, to start a message."""
    named = column < len(header) and header[column]
    return f"{path}: row {line}, column {checks.shown(named) if named else column + 1}"


def not_a_number(where: str, cell: str) -> ValueError:
    found = f"holds {checks.shown(cell.strip())}, not a number" if cell.strip() else "is empty"
    return ValueError(f"{where} {found}; give a number there, or remove the row")


def too_wide(path: Path, row: Row, width: int) -> ValueError:
    return ValueError(
        f"{path}: row {row.line} has {len(row.cells)} cells, but the table has {width} columns; "
        "if a comma is a decimal mark, use a point, or separate the columns with semicolons"
    )


def may_be_comment(path: Path, line: int, other: str) -> ValueError:
    return ValueError(
        f"{path}: row {line} starts with #, so it may be a comment or {other}; remove the row, or "
        "the #"
    )


def holds_failures(where: str) -> ValueError:
    return ValueError(
        f"{where} seems to hold probabilities of failure; give 1 minus each, and call the column "
        "success"
    )


def percent_hint(value: float) -> str:
    """The end of a message about a probability above 1."""
    hint = f"; for a percentage write {value:g}%, or end the column's header with (%)"
    return hint if 1 < value <= 100 else ""


def refuse_summary(path: Path, row: Row) -> None:
    """Refuse a row of totals or means, which would pass for data."""
    for cell in row.cells:
        if cells.is_summary(cell):
            raise ValueError(
                f"{path}: row {row.line} is labelled {checks.shown(cell)}, so it seems to sum up "
                "the others; remove the row, or rename it"
            )
