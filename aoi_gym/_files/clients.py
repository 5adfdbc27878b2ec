"""The fields of a network in a table with one row for each client."""

import difflib
import re
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

from aoi_gym import _checks as checks
from aoi_gym._files import cells, traces
from aoi_gym._files.table import ABSENT, Table

# Each field's check, and what a record means by leaving out a key that others have.
_FIELDS: dict[str, tuple[Callable[[str, Any], float], float | None]] = {
    "success": (checks.probability, None),
    "weights": (checks.positive, 1),
    "initial_ages": (checks.age, 1),
    "arrivals": (checks.probability, 1),
    "correlation": (checks.correlation, 0),
    "transmission_cost": (checks.non_negative, 0),
    "deadline": (checks.age, None),
}
_TITLES = ("success", "name", "weight", "initial_age", *list(_FIELDS)[3:])
_WHOLE_NETWORK = ("slots_per_frame", "buffer", "knowledge", "cost", "channels", "trace", "frames")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def is_header(row: list[str]) -> bool:
    return "success" in map(cells.role, row[:100])


def client_fields(table: Table) -> dict[str, Any]:
    """The `Network` fields in a table of clients."""
    _check_header(table)
    meanings = [cells.field_of(title) for title in table.titles]
    meanings = [
        "success" if is_header([t]) else m for t, m in zip(table.titles, meanings, strict=True)
    ]
    places = table.places(meanings, (*_FIELDS, "names"))
    others = [column for column in range(len(meanings)) if column not in places.values()]
    # Without a column called name, one such as node names the clients, or else the row names do.
    labels = [c for c in others if cells.role(table.titles[c]) in ("names", "sender", "receiver")]
    labels += [c for c in others if _has_row_names(table, c)]
    label = places.pop("names", labels[0] if labels else None)
    for column in others:
        if column != label:
            _skip(table, column)
    table.refuse_summaries(label or 0)
    fields: dict[str, Any] = {} if label is None else {"names": _names(table, label)}
    commas = any("," in cell for cell in table.texts(places["success"]))
    fields |= {field: _numbers(table, column, field, commas) for field, column in places.items()}
    if "deadline" in fields:
        fields["cost"] = {"deadline": fields.pop("deadline")}
    return fields


def _names(table: Table, column: int) -> list[str]:
    names = [str(c) if x in ("", ABSENT) else x for c, x in enumerate(table.texts(column))]
    ((name, uses),) = Counter(names).most_common(1)
    if uses > 1:
        problem = (
            f"{table.where(column)} has {checks.shown(name)} in {uses} rows; give each client its "
            "own name, or if the file is a log, pass it with --trace or as trace="
        )
        if traces.is_header(table.titles):
            raise ValueError(problem)
        warnings.warn(problem, stacklevel=2)
    return names


def _check_header(table: Table) -> None:
    roles = set(map(cells.role, table.titles))
    links = "A table of links needs flows: add --flow SOURCE:DESTINATION, or flows= in Python"
    if {"sender", "receiver"} <= roles:
        raise ValueError(f"{table.source} has a sender and a receiver in each row. {links}")
    if "success" not in roles:
        table.refuse_losses()
        raise ValueError(
            f"{table.source} has no column called success (or p). Give a header such as "
            "name,success,weight and one row for each client. A file with one column for each "
            f"client is a trace: pass it with --trace, or as trace= in Python. {links}"
        )
    if not len(table.lines):
        raise ValueError(f"{table.source} has a header but no clients; add one row for each client")
    for row in table.above:  # A title is skipped, but "slots_per_frame,2" was meant to count.
        setting = re.fullmatch(r"[# ]*(\D+?)[\s=:]+(-?[\d.,]+%?|\w+)", " ".join(row.cells)[:200])
        field = cells.field_of(setting[1]) if setting else ""
        of_clients = setting and field in _FIELDS and cells.is_value(setting[2])
        if field in _WHOLE_NETWORK or (of_clients and field != "success"):
            raise _not_a_column(f"{table.source}: row {row.line}", field)


def _has_row_names(table: Table, column: int) -> bool:
    if table.titles[column] != "X" and cells.role(table.titles[column]) not in ("", "index"):
        return False
    return not any(cells.is_value(x) or cells.is_date(x) for x in table.texts(column)[:100])


def _skip(table: Table, column: int) -> None:
    """Pass over an index or a remark. Refuse a column that may be meant to change the result."""
    title, texts, where = table.titles[column], table.texts(column), table.where(column)
    field, role = cells.field_of(title), cells.role(title)
    numeric = any(cells.number(text) is not None for text in texts[:100])
    counts = all(map(str.isdigit, texts)) or not numeric
    if field in _WHOLE_NETWORK:
        raise _not_a_column(where, field)
    is_time = cells.is_clock(title) or (role == "time" and not numeric)
    if is_time or role == "notes" or ((role in ("", "index") or title == "X") and counts):
        return
    if not title:
        raise ValueError(f"{where} has no header; name it, or remove it")
    if role != "names" and (numeric or difflib.get_close_matches(field, _TITLES, cutoff=0.75)):
        raise ValueError(
            f"{where} is unknown: rename or remove it; {checks.suggestion(field, _TITLES)}"
        )
    warnings.warn(f"{where} is unknown or names the clients again, and was skipped", stacklevel=2)


def _not_a_column(where: str, field: str) -> ValueError:
    return ValueError(
        f"{where} sets {field} where a table of clients cannot hold it; give it a column if it is "
        "a client's, or else give it as an option, or at the top of a TOML file"
    )


def _numbers(table: Table, column: int, field: str, commas: bool) -> tuple[float, ...]:
    """A column's checked values. `commas` says that the file is known to use decimal commas."""
    (check, usual), title = _FIELDS[field], table.titles[column]
    if field in ("deadline", "initial_ages", "arrivals") and cells.unit(title) not in (
        *("", "%", "frames", "frame", "per frame", "1/frame"),
    ):
        raise ValueError(f"{table.where(column)} has a unit other than frames; convert its values")
    read = table.probabilities if field == "success" else table.numbers
    values = read(column, {} if usual is None else {ABSENT: usual}).tolist()
    if check not in (checks.probability, checks.correlation):
        texts = table.texts(column)
        commas = commas or any("," in x and not _THOUSANDS.fullmatch(x) for x in texts)
        for row, cell in enumerate(texts):
            if ("," in cell) != commas and _THOUSANDS.fullmatch(cell):
                raise ValueError(
                    f"{table.where(column, row)} holds {cell!r}, which may mean {values[row]:g} or "
                    f"{values[row] * 1000:g}; remove the separator of thousands, or add a decimal"
                )
    return checks.all_at_once(values, check) or tuple(
        check(table.where(column, row), value) for row, value in enumerate(values)
    )
