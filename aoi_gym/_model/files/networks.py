"""Network files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from aoi_gym._model.files import cells
from aoi_gym._model.files.clients import read_clients
from aoi_gym._model.files.documents import as_numbers, parse_document, renamed
from aoi_gym._model.files.text import MEGABYTE, read_text

MAX_BYTES = 100 * MEGABYTE


def read_network(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The `Network` fields in a TOML or JSON file, or under any other extension in a table."""
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix in (".yaml", ".yml"):
        raise ValueError(f"{path}: YAML is not read; write the network as TOML, JSON or CSV")
    text = read_text(path, MAX_BYTES)
    if suffix not in (".toml", ".json"):
        return read_clients(path, text)
    document = parse_document(path, text)
    try:
        return network_fields(document, path.parent)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def network_fields(written: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """`Network`'s arguments for the fields written in a file that is in `folder`."""
    fields = renamed(written.items(), field_name)
    return {name: field_value(name, value, folder) for name, value in fields.items()}


def field_name(key: str) -> str:
    """The field that a key stands for, in any letter case and in the paper's notation."""
    return cells.field_name(cells.keyword(key))


def field_value(name: str, value: Any, folder: Path) -> Any:
    """The argument for one field of a file that is in `folder`."""
    if name == "names":
        return value
    if name == "trace" and isinstance(value, str):
        return folder / Path(value.replace("\\", "/")).expanduser()
    if name in ("buffer", "knowledge", "cost") and isinstance(value, str):
        return cells.keyword(value)
    if name == "cost" and isinstance(value, dict):
        return renamed(((kind, as_numbers(item)) for kind, item in value.items()), cells.keyword)
    return as_numbers(value)
