"""A table of clients inside a TOML or JSON file: `[[clients]]`, or what pandas writes."""

from collections.abc import Mapping
from typing import Any

from aoi_gym import _checks as checks
from aoi_gym._files import cells, dataframes
from aoi_gym._files.cells import field_of
from aoi_gym._files.client_rows import ClientTable, no_success, too_many
from aoi_gym._files.clients import client_fields, other_uses

# What a record means by leaving out a key that others have.
_DEFAULTS = {
    "weights": "1",
    "initial_ages": "1",
    "arrivals": "1",
    "correlation": "0",
    "transmission_cost": "0",
}


def split_clients(document: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields in a document's table of clients, if it has one, and the document's other keys."""
    if any(cells.keyword(k) == "clients" and isinstance(v, int) for k, v in document.items()):
        return {}, dict(document)  # The clients are drawn.
    for key, value in document.items():
        word = cells.keyword(key).removesuffix("s")
        if word in cells.LABELS and _is_nested(value) and not _has_success(list(document)):
            return _fields(value), {k: v for k, v in document.items() if k != key}
    if {"schema", "columns"} & document.keys() and "data" in document:
        return _fields(document), {}
    nested = {k: v for k, v in document.items() if isinstance(v, dict) and field_of(k) != "cost"}
    scalars = ([k for k, x in v.items() if not isinstance(x, list)] for v in nested.values())
    if _has_success(list(nested)) or any(map(_has_success, scalars)):
        return _fields(nested), {k: v for k, v in document.items() if k not in nested}
    return {}, dict(document)


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and dict in map(type, value[:1]))


def _has_success(keys: list[str]) -> bool:
    return "success" in map(field_of, keys[:100])


def _fields(data: Any) -> dict[str, Any]:
    source = "the table of clients"
    if len(data) > checks.MAX_CLIENTS:
        raise too_many(source)
    frame = dataframes.from_data(data, lambda outer, inner: not _has_success(outer))
    if frame is None or not frame.columns or not all(checks.is_list(x) for _, x in frame.columns):
        raise ValueError(f"{source} must give each client's fields, such as its name and success")
    pairs = [(str(title).strip(), values) for title, values in frame.row_labels + frame.columns]
    header, rows = [title for title, _ in pairs], len(pairs[0][1])
    if rows > checks.MAX_CLIENTS:
        raise too_many(source)
    columns = []
    for title, values in pairs:
        if len(values) != rows:
            raise ValueError(f"{source} has {rows} rows, but {len(values)} values of {title!r}")
        absent = _DEFAULTS.get(field_of(title), "")
        columns.append(
            [absent if x is dataframes.ABSENT else dataframes.as_text(x) for x in values]
        )
    try:
        if not _has_success(header):
            raise no_success(source, "it has", header)
        return client_fields(ClientTable(source, header, columns, lambda client: client + 1))
    except ValueError as error:
        raise ValueError(f"{error}{other_uses(header)}") from None
