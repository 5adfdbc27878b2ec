"""The rows of a file, whether it is delimited text or a workbook."""

import csv
import datetime
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from aoi_gym._files import cells
from aoi_gym._files.text import read_bytes, read_text

SAMPLE = 200  # The rows from which a file's layout is told.
WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_OCTAVE = re.compile(r"# name: (.*)\n# type: (.*)\n(?:# ndims: 2\n *(\d+) .*\n|(?:# .*\n)*)")


class Row(NamedTuple):
    line: int  # From 1, as an editor or a spreadsheet counts.
    cells: list[str]  # Without the empty ones at its end.

    @property
    def is_comment(self) -> bool:
        """Whether it starts with # or %, as the name "#3" and the title "# " do too."""
        return re.match(r"#(?!\d+$)|% ", self.cells[0]) is not None or self.cells[0] == "%"


class Sheet(NamedTuple):
    """A file's rows that are not blank."""

    rows: Iterator[Row]
    size: int  # About how many there are.
    delimiter: str = ""  # A workbook has none.


def read_sheet(path: Path, limit: int) -> Sheet:
    """The rows in a file of at most `limit` bytes."""
    if path.suffix.lower() in WORKBOOKS:
        return _workbook(path, read_bytes(path, limit))
    text = _without_octave(path, read_text(path, limit))
    if declared := re.match(r'\s*"?sep=(.)"?', text, re.IGNORECASE):
        text, delimiter = text.replace(declared[0].lstrip(), "", 1), declared[1]
    else:
        delimiter = max("\t;,| ", key=lambda mark: _fit(path, text[:4_000_000], mark))
    return Sheet(_split(path, text, delimiter), text.count("\n") - text.count("\n\n"), delimiter)


def _split(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    lines: Iterator[str] = map(re.Match.group, re.finditer(r"[^\n]*\n|[^\n]+", text))
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    source, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for found in source:
            if row := _trimmed(list(map(str.strip, found))):
                yield Row(line, row)
            line = source.line_num + 1
    except csv.Error:
        raise ValueError(f"{path}: row {line} opens a quote that never closes") from None


def _trimmed(row: list[str]) -> list[str]:
    while row and not row[-1]:
        row.pop()
    return row


def _fit(path: Path, text: str, delimiter: str) -> tuple[int, float, bool]:
    """How many of the first rows a delimiter explains, how purely, and whether it splits any."""
    try:
        sample = [row.cells[:50] for row in itertools.islice(_split(path, text, delimiter), SAMPLE)]
    except ValueError:
        return -1, 0, False
    # A comment's words may be split by anything, and a title's by spaces.
    rows = [row for row in sample if any(map(cells.is_value, row)) and row[0][:1] != "#"]
    splits = any(len(row) > 1 + (row[-1] == "%") for row in (rows if delimiter == " " else sample))
    found = [cell for row in rows for cell in row if cell]
    titles = len(sample[sample.index(rows[0]) - 1]) if rows and rows[0] != sample[0] else 0
    # Under one title, a lone comma between digits is a decimal mark.
    decimal = all(re.fullmatch(r"[01](,\d+)?%?", ",".join(row)) for row in rows)
    if delimiter == "," and titles == 1 and decimal and set(found) - {"0", "1"}:
        return -1, 0, False
    marks = sum(";" in cell or "\t" in cell for cell in found)
    purity = (sum(map(cells.is_value, found)) - marks) / max(len(found), 1)
    return len(rows) + (splits and titles > 1), purity, splits


def _without_octave(path: Path, text: str) -> str:
    """The rows of the one matrix that Octave's `save` wrote, under its name. Other text stays."""
    if (variable := _OCTAVE.search(text, 0, 2000)) is None:
        return text
    name, kind, height = variable.groups()
    dense = re.fullmatch(r"(global )?(bool |float |u?int\d+ )?(matrix|scalar)", kind.strip())
    if not dense or "# ndims: 3" in variable[0] or _OCTAVE.search(text, variable.end()):
        raise ValueError(
            f"{path} is an Octave file that does not hold just one matrix; use csvwrite"
        )
    body = text[variable.end() :]
    if height:  # Logical and integer matrices have one value to a line, column after column.
        values, step = body.split(), int(height)
        body = "\n".join(" ".join(values[row::step]) for row in range(min(step, len(values))))
    return f"# name: {name}" + "\n" * text.count("\n", 0, variable.end()) + body


def _workbook(path: Path, data: bytes) -> Sheet:
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        merged = path.suffix.lower() != ".ods"  # It cannot read them there.
        every = (
            book.get_sheet_by_name(name, load_merged_cells=merged) for name in book.sheet_names
        )
        sheets = [sheet for sheet in every if sheet.height]
    except calamine.CalamineError as error:
        raise ValueError(f"{path} cannot be read as a workbook ({error}); save it as CSV") from None
    tables = [
        s
        for s in sheets
        if any(type(x) in (int, float, bool) for r in s.to_python(nrows=SAMPLE) for x in r)
    ]
    if len(tables := tables or sheets[:1]) != 1:
        names = ", ".join(repr(sheet.name) for sheet in tables) or "none"
        raise ValueError(f"{path} must have one sheet of numbers, but has {names}; save one alone")
    grid: list[list[Any]] = tables[0].to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in tables[0].merged_cell_ranges or ():  # As pandas has an index.
        for values in grid[top + 1 : bottom + 1]:
            values[left : left + 1] = grid[top][left : left + 1]
    found = enumerate(grid, 1)
    rows = (Row(line, _trimmed(list(map(as_text, values)))) for line, values in found)
    return Sheet((row for row in rows if row.cells), tables[0].height)


def as_text(value: Any) -> str:
    """A workbook's or a document's value as a text file would hold it."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else str(value).replace("\xa0", " ").strip()
