"""The fields of a network in a table with one row for each client."""

import contextlib
import difflib
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aoi_gym import _checks as checks
from aoi_gym._files import cells, table, titles
from aoi_gym._files.cells import field_of
from aoi_gym._files.client_rows import WHOLE_NETWORK, ClientTable, not_per_client, read_table
from aoi_gym._files.log_roles import named_roles

_IN_FRAMES = ("deadline", "initial_ages", "arrivals")
_CHECKS: dict[str, Callable[[str, Any], float]] = {
    "success": checks.probability,
    "weights": checks.positive,
    "initial_ages": checks.age,
    "arrivals": checks.probability,
    "correlation": checks.correlation,
    "transmission_cost": checks.non_negative,
    "deadline": checks.age,
}
_COLUMNS = ("success", "name", "weight", "initial_age", *list(_CHECKS)[3:])
# What pandas, R and MATLAB call a column of row names or numbers.
_ROW_NAMES = ("", "id", "unnamed_0", "index", "row", "rowname", "rownames", "level_0")


def read_clients(path: Path, text: str) -> dict[str, Any]:
    """The `Network` fields in a delimited file."""
    try:
        return client_fields(read_table(path, text, _CHECKS))
    except ValueError as error:
        headers = (re.split(r"[\t;, ]", line) for line in text[:2000].split("\n")[:10])
        raise ValueError(f"{error}{next(filter(None, map(other_uses, headers)), '')}") from None


def other_uses(header: list[str]) -> str:
    """The end of a refusal, if the header is that of a table of links or of a log."""
    found, hint = {word for title in header for word in titles.words(title)}, ""
    if found.intersection(titles.SENDERS) and found.intersection(titles.RECEIVERS):
        hint += (
            ". A table of links is read as a multi-hop network only with flows: add --flow "
            "SOURCE:DESTINATION, or flows= in Python"
        )
    if all(named_roles(header)) and any(map(titles.is_clock, header)):
        hint += ". If this is a log of links, pass it with --trace, or as trace= in Python"
    return hint


def client_fields(clients: ClientTable) -> dict[str, Any]:
    """The `Network` fields in a table of clients."""
    if not clients.columns[0]:
        raise ValueError(
            f"{clients.source} has a header but no clients; add one row for each client"
        )
    for column in clients.columns:
        _refuse_summaries(clients, column, len(column) - 1)
    places = _assign(clients)
    fields: dict[str, Any] = {}
    if (label := places.pop("names", None)) is not None:
        fields["names"] = [name or str(i) for i, name in enumerate(clients.columns[label])]
        _warn_of_repeats(clients, clients.columns[label])
    if label is not None or cells.is_index(clients.header[0]):
        names = clients.columns[label or 0]
        if len(names) > 2 and not names[-1] and names.count("") == 1:
            raise ValueError(
                f"{clients.row(len(names) - 1)} is the last and the only one without a name, so "
                "it may sum up the others; remove the row, or name it"
            )
        _refuse_summaries(clients, names, 0)
    commas = "," in "".join(clients.columns[places["success"]])
    fields |= {field: _numbers(clients, place, field, commas) for field, place in places.items()}
    if "deadline" in fields:
        fields["cost"] = {"deadline": fields.pop("deadline")}
    return fields


def _refuse_summaries(clients: ClientTable, column: list[str], start: int) -> None:
    for cell in filter(cells.is_summary, filter(cells.SUMMARY_START.match, column[start:])):
        line = clients.row_number(column.index(cell, start))
        table.refuse_summary(Path(clients.source), table.Row(line, [cell]))


def _warn_of_repeats(clients: ClientTable, names: list[str]) -> None:
    first: dict[str, int] = {}
    for i, name in enumerate(names if len(set(names)) < len(names) else []):
        if name and first.setdefault(name, i) != i:
            warnings.warn(
                f"{clients.source}: rows {clients.row_number(first[name])} and "
                f"{clients.row_number(i)} both name {checks.shown(name)}, and were read as two "
                "clients; if the file is a log, pass it as a trace",
                stacklevel=2,
            )
            return


def _assign(clients: ClientTable) -> dict[str, int]:
    """The column of each field. Every other column is an index, a remark, or reported."""
    header, places = clients.header, dict[str, int]()
    labels, row_names = [], []
    for place, (title, values) in enumerate(zip(header, clients.columns, strict=True)):
        field = field_of(title)
        where = f"{clients.source}: column {checks.shown(title) if title else place + 1}"
        if field in places:
            raise ValueError(f"{where} repeats column {header[places[field]]!r}; keep one")
        _refuse_units(where, title, field)
        if field in _CHECKS or field == "names":
            places[field] = place
        elif field in WHOLE_NETWORK:
            raise not_per_client(where, field)
        elif cells.is_label(field):
            labels.append(place)
        elif title or any(values):
            numeric = any(cells.number(value) is not None for value in values)
            if field in _ROW_NAMES[:3] and not numeric:
                labels.append(place)
            elif _has_row_names(title) and not numeric and not cells.is_date(values[0]):
                row_names.append(place)
            else:
                _skip(where, title, values, numeric)
    if labels or row_names:
        places.setdefault("names", (labels or row_names)[0])
    for place in labels:
        if place != places["names"] and cells.is_label(field_of(header[place])):
            warnings.warn(
                f"{clients.source}: column {checks.shown(header[place])} was skipped, since "
                f"column {places['names'] + 1} names the clients",
                stacklevel=2,
            )
    return places


def _has_row_names(title: str) -> bool:
    return field_of(title) in _ROW_NAMES or title == "X"


def _refuse_units(where: str, title: str, field: str) -> None:
    if field in _IN_FRAMES and cells.unit_words(title) & {*cells.CLOCK_UNITS, "slots", "hz"}:
        raise ValueError(
            f"{where} has a unit other than frames, in which time is counted; convert its values, "
            "and remove the unit"
        )
    if field == "success" and titles.is_loss(title):
        raise table.holds_failures(where)


def _skip(where: str, title: str, values: list[str], numeric: bool) -> None:
    """Pass over an index or a remark. Refuse a column that may be meant to change the result."""
    field = field_of(title)
    if _has_row_names(title) and all(map(str.isdigit, values)):
        if title != "X" or values == list(map(str, range(1, len(values) + 1))):
            return
    elif not title:
        raise ValueError(f"{where} has no header; name it, or remove it")
    index = cells.is_index(title) and (not numeric or cells.is_plain_index(title))
    if index or field == "i" or cells.is_note(title) or titles.is_clock(title):
        return
    if numeric or difflib.get_close_matches(field, _COLUMNS, cutoff=0.75):
        raise ValueError(
            f"{where} is unknown: rename or remove it; {checks.suggestion(field, _COLUMNS)}"
        )
    warnings.warn(f"{where} is unknown, and was skipped", stacklevel=2)


def _numbers(clients: ClientTable, place: int, field: str, commas: bool) -> tuple[float, ...]:
    """A column's checked values. `commas` says that the file is known to use decimal commas."""
    column, title, check = clients.columns[place], clients.header[place], _CHECKS[field]
    bounded = check in (checks.probability, checks.correlation)
    written = "".join(column)
    commas = commas or any("," in x and not cells.may_be_thousands(x) for x in column if "," in x)
    if "%" not in title and (bounded or not commas) and re.fullmatch(r"[0-9.eE+-]*", written):
        with contextlib.suppress(ValueError):
            if whole_column := checks.all_at_once(list(map(float, column)), check):
                return whole_column
    values = {}
    for cell in dict.fromkeys(column):
        value = cells.number(cell.removesuffix("%") + "%" if "%" in title else cell)
        try:
            if value is None:
                raise table.not_a_number("", cell)
            if not bounded and ("," in cell) != commas and cells.may_be_thousands(cell):
                raise ValueError(
                    f" holds {cell!r}, which may mean {value:g} or {value * 1000:g}; "
                    "write it without a separator of thousands, or with a fourth decimal"
                )
            values[cell] = check("", value)
        except ValueError as error:
            hint = table.percent_hint(value) if bounded and value else ""
            where = f"{clients.row(column.index(cell))}, column {checks.shown(title)}"
            raise ValueError(f"{where}{error}{hint}") from None
    return tuple(map(values.__getitem__, column))
