"""`Network` and `RandomNetworks` from plain data and from files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from aoi_gym import _checks as checks
from aoi_gym._age_cost import per_client_part
from aoi_gym._broadcast import network
from aoi_gym._broadcast.network import BroadcastNetwork, Network, RandomNetworks
from aoi_gym._broadcast.trace import Trace
from aoi_gym._files import cells
from aoi_gym._files.clients import client_fields
from aoi_gym._files.text import as_numbers, renamed
from aoi_gym._networks import check_fields

FIELDS = ("clients", *network.FIELDS)
field_name, from_table = cells.field_name, client_fields


def field_value(name: str, value: Any, folder: Path) -> Any:
    """The argument for one field of a file that is in `folder`."""
    if name == "names":
        return value
    if name == "trace" and isinstance(value, str):
        return folder / Path(value.replace("\\", "/")).expanduser()
    if name in ("buffer", "knowledge", "cost") and isinstance(value, str):
        return cells.keyword(value)
    if name in ("cost", "success", "weights") and isinstance(value, dict):
        return renamed(((kind, as_numbers(item)) for kind, item in value.items()), cells.keyword)
    return as_numbers(value)


def build(fields: Mapping[str, Any], overrides: Mapping[str, Any]) -> BroadcastNetwork:
    """The network with these fields, some of them replaced."""
    overrides, success = dict(overrides), fields.get("success")
    if "clients" in overrides and "clients" not in fields:
        raise ValueError(
            "clients can be set only on RandomNetworks; a fixed network has as many clients as "
            "its success has values"
        )
    _check_ranges(fields)
    fixed_clients = "clients" not in fields
    one_success = "success" in overrides and not checks.is_list(overrides["success"])
    if fixed_clients and overrides.get("trace") is not None:
        fields, overrides["trace"] = _under_trace(fields, overrides)
    elif fixed_clients and one_success and checks.is_list(success):
        overrides["success"] = [overrides["success"]] * len(fields["success"])
    fields = {**fields, **overrides}
    check_fields((name for name in fields if name != "clients"), network.FIELDS)
    return RandomNetworks(**fields) if "clients" in fields else Network(**fields)


def _check_ranges(fields: Mapping[str, Any]) -> None:
    """Refuse two values for two clients, which could be their own or the ends of a range."""
    pairs = [name for name in ("success", "weights") if checks.is_list(fields.get(name))]
    # Stored runs and results have these keys, and lists that are ranges.
    stored = len(pairs) == 2 and fields.keys() >= {"clients", "slots_per_frame"}
    if checks.is_list(fields.get("clients")) or fields.get("clients") != 2 or not pairs:
        return
    if stored and _written_keys(fields):
        return
    raise ValueError(
        f"with clients = 2, {pairs[0]} could be the two clients' own values or a range to draw "
        f"from; remove clients for the first, or write {pairs[0]} = {{low = ..., high = ...}}"
    )


def _written_keys(fields: Mapping[str, Any]) -> bool:
    """Whether `to_dict`, or a result, would have just these keys."""
    try:
        return RandomNetworks(**fields)._fields().keys() | {"names"} == fields.keys() | {"names"}
    except ValueError:
        return False


def _differ(values: Any) -> bool:
    return len({tuple(value) if checks.is_list(value) else value for value in values}) > 1


def _under_trace(
    fields: Mapping[str, Any], overrides: Mapping[str, Any]
) -> tuple[dict[str, Any], Trace]:
    """What is left of `fields` when a new trace gives the channels, and that trace."""
    trace = overrides["trace"]
    trace = trace if isinstance(trace, Trace) else Trace(trace)
    kept, names = {k: v for k, v in fields.items() if k != "success"}, fields.get("names")
    if not checks.is_list(names) or "names" in overrides:
        return kept, trace
    names = sorted(map(str, fields["names"]))
    if names == sorted(trace.names or ()) or (
        not trace.names and len(names) == trace.values.shape[1]
    ):
        return kept, trace
    del kept["names"]
    lists = {k: per_client_part(v) if k == "cost" else v for k, v in kept.items()}
    uneven = [
        name
        for name, values in lists.items()
        if checks.is_list(values) and name not in overrides and _differ(values)
    ]
    if trace.names and uneven:
        raise ValueError(
            f"the trace has the clients {checks.shown(trace.names)}, but {uneven[0]} is given for "
            f"{checks.shown(fields['names'])}; use the same names in both"
        )
    return kept, trace
