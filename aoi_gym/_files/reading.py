"""Clients, links and traces from files of every form, from data frames, and from pandas' JSON."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from aoi_gym import _checks as checks
from aoi_gym._files import cells, clients, links, traces
from aoi_gym._files.rows import as_text
from aoi_gym._files.table import ABSENT, TEXT, IsHeader, Table, read_table
from aoi_gym._files.text import JSON_SUFFIXES, MEGABYTE, read_document

MAX_BYTES, MAX_TRACE_BYTES = 100 * MEGABYTE, 500 * MEGABYTE
MAX_CELLS = 100_000_000


def network_table(path: Path) -> Table:
    """The table of clients or of links in a file that is no document."""
    if path.suffix.lower() in links.GRAPHS:
        return data_table(str(path), links.graph_records(path, MAX_BYTES))
    return read_table(path, MAX_BYTES, clients.is_header, lambda _: checks.MAX_CLIENTS)


def data_table(source: str, data: Any) -> Table:
    """The table of clients or of links in a data frame, or in part of a document."""
    table = _as_table(source, data, clients.is_header)
    if table is None:
        raise ValueError(f"{source} must hold a table, or one object of fields, such as success")
    if len(table.lines) > checks.MAX_CLIENTS:
        raise ValueError(f"{source} has more rows than the limit of {checks.MAX_CLIENTS:,}")
    return table


def read_links(given: Any) -> list[Any]:
    """The (sender, receiver, success) of each link in a file or a data frame."""
    if not isinstance(given, str | os.PathLike):
        return links.link_triples(data_table("the data frame", given))
    path = Path(given)
    if path.suffix.lower() in JSON_SUFFIXES:
        return links.link_triples(data_table(str(path), read_document(path, MAX_BYTES)))
    return links.link_triples(network_table(path))


def read_trace(given: Any) -> traces.Trace:
    """The trace in a file or a data frame. A plain array comes back as it is."""
    source = "trace"
    if isinstance(given, str | os.PathLike):
        path, source = Path(given), os.fspath(given)
        if path.suffix.lower() not in JSON_SUFFIXES:
            return traces.trace_in(read_table(path, MAX_TRACE_BYTES, traces.is_header, _most_slots))
        given = read_document(path, MAX_TRACE_BYTES)
    if (table := _as_table(source, given, traces.is_header)) is None:
        return None, given
    names, values = traces.trace_in(table)
    positions = [re.sub("^(f|column_)", "", name) for name in names or ()]
    return None if positions == list(map(str, range(len(positions)))) else names, values


def _most_slots(columns: int) -> int:
    checks.whole("the number of a trace's columns", max(columns - 1, 1), checks.MAX_CLIENTS)
    return MAX_CELLS // max(columns - 1, 1)  # One may be the time.


def _as_table(source: str, data: Any, is_header: IsHeader) -> Table | None:
    """A frame, a structured array, or dicts and lists in any `orient`; None for other data."""
    with checks.prefixed(source):
        pairs = _columns(data, is_header)
    if not pairs:
        return None
    for title, values in pairs:
        if not checks.is_list(values) or len(values) != len(pairs[0][1]):
            raise ValueError(
                f"{source}: column {checks.shown(title)} must have one value for each row"
            )
    rows = len(pairs[0][1])
    if rows * max(len(pairs) - 1, 1) > MAX_CELLS:
        raise ValueError(f"{source} has more values than the limit of {MAX_CELLS:,}")
    header = [as_text(title) for title, _ in pairs]
    return Table(source, header, [_column(values) for _, values in pairs], range(1, rows + 1))


def is_wrapped(data: Any) -> bool:
    """Whether rows stand under "data", as in pandas' `orient` of "split" or "table"."""
    return isinstance(data, Mapping) and "data" in data and ("schema" in data or "columns" in data)


def _column(values: Any) -> Any:
    if getattr(values, "dtype", np.dtype(object)).kind in "biuf":
        return np.asarray(values)
    return np.array([as_text(value) for value in values], TEXT)


def _columns(data: Any, is_header: IsHeader) -> list[tuple[Any, Any]]:
    if names := getattr(getattr(data, "dtype", None), "names", None):
        return [(name, data[name]) for name in names]
    if hasattr(data, "columns") and hasattr(data, "shape"):
        index: Any = getattr(data, "index", None)
        pairs = data.items() if hasattr(data, "items") else ((c, data[c]) for c in data.columns)
        own = [(t[-1] if isinstance(t, tuple) else t, np.asarray(values)) for t, values in pairs]
        # An index is never a client, but may be a log's time and link, or a link's ends.
        levels = [(k, str(name)) for k, name in enumerate(getattr(index, "names", ())) if name]
        if is_header([name for _, name in levels] + [str(title) for title, _ in own]):
            return [(name, np.asarray(index.get_level_values(k))) for k, name in levels] + own
        return own
    if is_wrapped(data):
        return _columns(data["data"], is_header) if "schema" in data else _split(data)
    if isinstance(data, Mapping) and data and all(isinstance(v, Mapping) for v in data.values()):
        return _nested(data, is_header)
    if isinstance(data, list | tuple) and data and all(isinstance(row, Mapping) for row in data):
        keys = dict.fromkeys(key for row in data for key in row)
        return [(key, [row.get(key, ABSENT) for row in data]) for key in keys]
    return list(data.items()) if isinstance(data, Mapping) else []


def _split(data: Mapping[str, Any]) -> list[tuple[Any, Any]]:
    try:
        pairs = list(zip(data["columns"], zip(*data["data"], strict=True), strict=True))
    except (TypeError, ValueError):
        raise ValueError("its data must have one value for each of its columns") from None
    return [("", data["index"]), *pairs] if "index" in data else pairs


def _nested(data: Mapping[Any, Any], is_header: IsHeader) -> list[tuple[Any, Any]]:
    """A dict of dicts, whose rows are on the side that is no header, or that counts or dates."""
    outer, inner = list(data), list(dict.fromkeys(key for part in data.values() for key in part))
    titled = [is_header(list(map(str, keys[:100]))) for keys in (outer, inner)]
    counts = [
        all(str(k).isdigit() or cells.is_date(str(k)) for k in keys) for keys in (outer, inner)
    ]
    if all(counts):
        raise ValueError('its keys do not tell the rows from the columns; use orient="split"')
    by_row = not titled[0] and (titled[1] or counts[0])
    rows, columns = (outer, inner) if by_row else (inner, outer)
    if all(str(row).isdigit() for row in rows) and [*map(str, rows)] == sorted(map(str, rows)):
        rows = sorted(rows, key=int)  # They were sorted as text.

    def cell(row: Any, column: Any) -> Any:
        return data[row].get(column, ABSENT) if by_row else data[column].get(row, ABSENT)

    return [("", rows), *((column, [cell(row, column) for row in rows]) for column in columns)]
