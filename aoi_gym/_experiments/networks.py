"""A network from what a user types: any `network` argument or `file.py:name`, and its settings."""

import inspect
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from aoi_gym import _checks as checks
from aoi_gym._experiments.attributes import load_attribute, split_attribute
from aoi_gym._networks import resolve
from aoi_gym._problem import AnyNetwork
from aoi_gym._scenarios import scenario_name

# Without a network, one of these fields has to say who the clients are.
LISTING_FIELDS = frozenset({"models", "links"})
DEFINING_FIELDS = LISTING_FIELDS | {"success", "trace", "clients"}
# Setting one key of a field keeps its other keys, unless they exclude each other.
_ALTERNATIVES = frozenset({"cost"})


def names_code(source: Any, folder: Path = Path()) -> bool:
    """Whether `source` has the form `file.py:name` or `module:name`, and is no file in `folder`."""
    has_form = isinstance(source, str) and split_attribute(source) is not None
    return has_form and not os.path.isfile(folder / source)


def load_network(
    source: Any, settings: Iterable[tuple[str, Any]] = ()
) -> tuple[AnyNetwork, str | None]:
    """The network that `source` stands for under these settings, and its scenario if any.

    A setting is a field and its value, or "field.key" and the value of that one key. If `source`
    names a function, the settings that it has parameters for are its arguments.
    """
    overrides, partial = _grouped(settings)
    if names_code(source):
        source = _from_code(source, overrides)
    elif isinstance(source, str) and source.lower().endswith(".py"):
        raise ValueError(f"say which network in the file you mean, as in {source}:my_network")
    if isinstance(source, Mapping) and DEFINING_FIELDS.isdisjoint(source):
        # These complete the description. As overrides, they would change a finished network.
        completing = {"clients", *LISTING_FIELDS} & (overrides.keys() - partial)
        source = {**source, **{name: overrides.pop(name) for name in completing}}
    if partial := (partial & overrides.keys()) - _ALTERNATIVES:
        before = source if isinstance(source, Mapping) else resolve(source)._fields()
        for name in partial:
            if isinstance(before.get(name), Mapping):
                overrides[name] = {**before[name], **overrides[name]}
    network = resolve(source, **overrides)
    return network, scenario_name(source)


def scaled(network: AnyNetwork, name: str, factor: Any) -> AnyNetwork:
    """`network` with every number in a field, or in "field.key", multiplied by `factor`."""
    factor = checks.number(f"the scale of {name}", factor)
    fields = network._fields()
    field, _, key = name.partition(".")
    value = fields.get(field)
    if value is None:  # It may be a field of each client.
        lists = (parts for parts in fields.values() if checks.is_list(parts))
        found = ([getattr(part, field, None) for part in parts] for parts in lists)
        value = next((values for values in found if values and None not in values), None)
    if key:
        value = value.get(key) if isinstance(value, Mapping) else None
    if value is None:
        raise ValueError(f"the network has no {name} to scale; set it above [grid]")

    def times(item: Any) -> Any:
        if isinstance(item, Mapping):
            return {part: times(item[part]) for part in item}
        if checks.is_list(item):
            return [times(part) for part in item]
        return None if item is None else checks.number(f"{name}, to be scaled,", item) * factor

    return load_network(network, [(name, times(value))])[0]


def nested(name: str, value: Any) -> dict[str, Any]:
    """`{"a": {"b": value}}` for the name "a.b"."""
    field, _, rest = name.partition(".")
    return {field: nested(rest, value) if rest else value}


def _grouped(settings: Iterable[tuple[str, Any]]) -> tuple[dict[str, Any], set[str]]:
    """The value of each field, and the fields of which only some keys are given."""
    overrides: dict[str, Any] = {}
    names: list[str] = []
    for name, value in settings:
        if any(f"{name}.".startswith(f"{old}.") or old.startswith(f"{name}.") for old in names):
            raise ValueError(f"{name} is given twice; keep one")
        names.append(name)
        *outer, last = name.split(".")
        table = overrides
        for key in outer:
            table = table.setdefault(key, {})
        table[last] = value
    return overrides, {name.partition(".")[0] for name in names if "." in name}


def _from_code(spec: str, overrides: dict[str, Any]) -> Any:
    """What `spec` is or returns. The overrides that it takes as arguments are removed."""
    found, verb = load_attribute(spec), "is"
    if callable(found):
        parameters = inspect.signature(found).parameters
        takes_all = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
        taken = {
            name: overrides.pop(name) for name in [*overrides] if takes_all or name in parameters
        }
        try:
            inspect.signature(found).bind(**taken)
        except TypeError as error:
            unused = f", and has no argument {min(overrides)!r}" if overrides else ""
            raise ValueError(
                f"{spec} is {error}{unused}; set each argument by name, or give it a default"
            ) from None
        found, verb = found(**taken), "returned"
    if not isinstance(found, AnyNetwork | Mapping | str | os.PathLike):
        raise ValueError(
            f"{spec} {verb} {checks.shown(found)}, not a network; name a network, or a function "
            "that returns one, such as MarkovNetwork([...])"
        )
    return found
