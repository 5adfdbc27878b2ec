"""`MultiHopNetwork` from plain data and from files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from aoi_gym import _checks as checks
from aoi_gym._files import cells
from aoi_gym._files.links import link_triples, refuse_lookalikes
from aoi_gym._files.table import Table
from aoi_gym._files.text import as_numbers, renamed
from aoi_gym._multihop.network import FIELDS, MultiHopNetwork
from aoi_gym._networks import check_fields

_LINK_KEYS = ("sender", "receiver", "success")
_FLOW_KEYS = ("source", "destinations", "weight")
_FLOW_KEY_OF = {"sender": "source", "receiver": "destinations", "weights": "weight"}
_MISSING = {
    "links": "give (sender, receiver, success) triples, or the path of a table of them",
    "flows": "give (source, destination) pairs, or on the command line --flow SOURCE:DESTINATION",
}


def build(fields: Mapping[str, Any], overrides: Mapping[str, Any]) -> MultiHopNetwork:
    """The network with these fields, some of them replaced."""
    fields = {**fields, **overrides}
    check_fields(fields, FIELDS)
    for name, remedy in _MISSING.items():
        if name not in fields:
            raise ValueError(f"{name} is missing; {remedy}")
        if isinstance(fields[name], list):
            fields[name] = [_positional(name, i, item) for i, item in enumerate(fields[name])]
    return MultiHopNetwork(**fields)


def field_name(key: str) -> str:
    """The field that a key stands for, in any letter case."""
    return cells.keyword(key)


def field_value(name: str, value: Any, folder: Path) -> Any:
    """The argument for one field of a file that is in `folder`."""
    if name == "links" and isinstance(value, str):
        return folder / Path(value.replace("\\", "/")).expanduser()
    if name in ("links", "flows") and isinstance(value, list):
        items = [_positional(name, i, item) for i, item in enumerate(value)]
        if name == "links":
            refuse_lookalikes(node for x in items if isinstance(x, list) for node in x[:2])
        # Only the third place holds a number: a node called "007" keeps its name.
        return [[*x[:2], *as_numbers(x[2:])] if isinstance(x, list) else x for x in items]
    return cells.keyword(value) if isinstance(value, str) and name != "flows" else value


def from_table(table: Table) -> dict[str, Any]:
    return {"links": link_triples(table)}


def _positional(field: str, place: int, item: Any) -> Any:
    """A link or a flow as a list, if it was written as a table with named keys."""
    if not isinstance(item, Mapping):
        return item
    keys = _LINK_KEYS if field == "links" else _FLOW_KEYS
    with checks.prefixed(f"{field}[{place}]"):
        named = renamed(item.items(), cells.role if field == "links" else _flow_key)
        for key in named:
            checks.one_of("key", key, keys)
        if missing := [key for key in keys if key not in named and key != "weight"]:
            raise ValueError(f"{missing[0]} is missing")
    return [named[key] for key in keys if key in named]


def _flow_key(key: str) -> str:
    return _FLOW_KEY_OF.get(cells.role(key), cells.role(key))
