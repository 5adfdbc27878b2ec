"""Traces from files and data frames: a column for each client, or a log of links."""

import itertools
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from aoi_gym import _checks as checks
from aoi_gym._files import cells, dataframes, octave, table
from aoi_gym._files.columns import PERCENT, TraceColumn
from aoi_gym._files.documents import JSON_SUFFIXES, parse_document
from aoi_gym._files.layout import find_layout
from aoi_gym._files.log_roles import find_roles
from aoi_gym._files.logs import pivot
from aoi_gym._files.numbers import read_numbers
from aoi_gym._files.table import Row
from aoi_gym._files.text import MEGABYTE, preview, read_text
from aoi_gym._files.trace_columns import client_columns, is_index

MAX_BYTES = 500 * MEGABYTE
MAX_CELLS = 100_000_000
_COMMENT = re.compile(r"\n[#%] +[^\W\d].*")


def read_trace(path: str | os.PathLike[str]) -> tuple[tuple[str, ...] | None, Any]:
    """The clients' names, if the file has them, and the values as [slot, client]."""
    path = Path(path)
    _refuse_excess(path)
    text = read_text(path, MAX_BYTES)
    if path.suffix.lower() in JSON_SUFFIXES and re.match(r"\s*[\[{/]", text):
        return named_trace(str(path), parse_document(path, text))
    columns = _read_columns(path, octave.as_table(path, text, MAX_CELLS))
    roles = find_roles(columns)
    return pivot(roles) if roles else client_columns(columns)


def named_trace(source: str, data: Any) -> tuple[tuple[str, ...] | None, Any]:
    """As `read_trace`, for a data frame or the like. A plain array comes back as it is."""
    with checks.prefixed(source):
        frame = dataframes.from_object(data)
    if frame is None or not frame.columns:
        return None, data
    first = frame.columns[0][1]
    if not checks.is_list(first) or not len(first):
        raise ValueError(f"{source} must have one row for each slot and one column for each client")
    # The time may be a column too. The exact limit applies once it is known.
    if len(first) * max(len(frame.columns) - 1, 1) > MAX_CELLS:
        raise _too_large(source)
    columns = dataframes.as_columns(source, frame.columns, len(first), 0)
    named = [pair for pair in frame.row_labels if pair[0]]
    roles = find_roles(columns + dataframes.as_columns(source, named, len(first), len(columns)))
    if roles:
        return pivot(roles)
    names, values = client_columns(columns)
    positions = [re.sub("^(f|column_)", "", column.title or "") for column in columns]
    return (None if positions == list(map(str, range(len(columns)))) else names), values


def _too_large(source: object) -> ValueError:
    return ValueError(f"{source} has more values than the limit of {MAX_CELLS:,}")


def _read_columns(path: Path, text: str) -> list[TraceColumn]:
    delimiter = table.find_delimiter(text)
    sample = table.sample(path, text, delimiter)
    layout = find_layout(path, text, sample)
    body = [table.stripped(row) for row in sample if row.line >= layout.start]
    if "\n# " in text or "\n% " in text:
        text = _COMMENT.sub("\n", text)
        body = [row for row in body if next(table.lines(text, row.line), "").strip()]
    values, labels = read_numbers(path, text, delimiter, layout)
    header, skipped = layout.header, 0

    def row_number(row: int) -> int:
        rows = table.rows(path, text, delimiter, layout.start)
        return next(itertools.islice(rows, row + skipped, None)).line

    def column(i: int) -> TraceColumn:
        title = header[i] if header else None
        if title and i not in labels and any("%" in "".join(row.cells[i : i + 1]) for row in body):
            title = PERCENT.sub("", title) or title  # The values carry their own signs.
        texts = labels[i].texts if i in labels else None
        return TraceColumn(str(path), i, title, values[skipped:, i], texts, row_number)

    used = sorted([*layout.numeric, *layout.text])
    if not header and _starts_with_names([column(i) for i in layout.numeric], body):
        header, skipped = body[0].cells, 1
    return list(map(column, used))


def _refuse_excess(path: Path) -> None:
    """Refuse too many values by counting lines, without holding the file in memory."""
    try:
        # A value takes at least two bytes.
        if not 2 * MAX_CELLS < path.stat().st_size <= MAX_BYTES:
            return
        head, lines = preview(path, 10 * MEGABYTE)
        sample = table.sample(path, head, table.find_delimiter(head))
        layout = find_layout(path, head, sample)
    except (OSError, ValueError):
        return  # Reading the file names the cause.
    rows, last = lines - sum(row.line < layout.start for row in sample), sample[-1].cells
    counters = [i for i in layout.numeric[:2] if i < len(last) and (cells.number(last[i]) or 0) > 1]
    if rows * (len(layout.numeric) - len(counters)) > MAX_CELLS:
        raise _too_large(path)


def _starts_with_names(columns: list[TraceColumn], body: list[Row]) -> bool:
    """Whether the first row of numbers is a header that names the clients by number."""
    if len(body) < 2:
        return False
    clients = [column for column in columns if not is_index(column, column is columns[0])]
    first, *below = ([row.cells[column.position] for column in clients] for row in body)
    if not first or not all(map(str.isdigit, first)) or len(set(first)) < len(first):
        return False
    rest = [cell for row in below for cell in row]
    if all(cell.lower() in cells.BOOLEANS for cell in rest):
        return True
    pointed = len(below) >= 3 and all("." in cell or "," in cell for cell in rest)
    if pointed and (first == ["0", "1"] or (first == ["0"] and {"0.0", "1.0"} & set(rest))):
        raise ValueError(
            f"{columns[0].source}: row {body[0].line} may be the numbers of "
            f"{'two clients' if first[1:] else 'a client'}, or data; replace it with the clients' "
            "names, or put their names above it"
        )
    # A log's first row is like its others, whose links and times pass 1 too.
    if any((column.values[1:] > 1).sum() > 1 for column in clients):
        return False
    # A lone 2 among zeros and ones is a wrong value, unless the row counts up.
    numbers = np.array([column.values[0] for column in clients])
    return bool(numbers.max() > 1 and ((numbers > 1).sum() > 1 or (np.diff(numbers) == 1).all()))
