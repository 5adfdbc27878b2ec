"""Clients, links and traces from files of every form, and from data frames."""

import os
import re
from pathlib import Path
from typing import Any

from aoi_gym import _checks as checks
from aoi_gym._files import clients, links, traces
from aoi_gym._files.documents import JSON_SUFFIXES, read_document
from aoi_gym._files.frames import as_table
from aoi_gym._files.table import Table, read_table
from aoi_gym._files.text import MEGABYTE

MAX_BYTES, MAX_TRACE_BYTES = 100 * MEGABYTE, 500 * MEGABYTE
MAX_CELLS = 100_000_000


def network_table(path: Path) -> Table:
    """The table of clients or of links in a file that is no document."""
    if path.suffix.lower() in links.GRAPHS:
        return data_table(str(path), links.graph_records(path, MAX_BYTES))
    return read_table(path, MAX_BYTES, clients.is_header, lambda _: checks.MAX_CLIENTS)


def data_table(source: str, data: Any) -> Table:
    """The table of clients or of links in a data frame, or in part of a document."""
    table = as_table(source, data, clients.is_header, MAX_CELLS)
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
    if (table := as_table(source, given, traces.is_header, MAX_CELLS)) is None:
        return None, given
    names, values = traces.trace_in(table)
    positions = [re.sub("^(f|column_)", "", name) for name in names or ()]
    return None if positions == list(map(str, range(len(positions)))) else names, values


def _most_slots(columns: int) -> int:
    checks.whole("the number of a trace's columns", max(columns - 1, 1), checks.MAX_CLIENTS)
    return MAX_CELLS // max(columns - 1, 1)  # One may be the time.
