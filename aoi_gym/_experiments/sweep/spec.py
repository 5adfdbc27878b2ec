"""Reading a sweep's spec into a plan."""

import contextlib
import dataclasses
import itertools
import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from aoi_gym import _checks as checks
from aoi_gym._experiments.jobs.project import Project
from aoi_gym._experiments.networks import DEFINING_FIELDS, LISTING_FIELDS, nested
from aoi_gym._experiments.sweep.cells import Sweep
from aoi_gym._experiments.sweep.fields import Fields
from aoi_gym._experiments.sweep.methods import listed, listed_files, own_code, read_methods
from aoi_gym._experiments.sweep.plan import SCALE, Axis, Code, Plan
from aoi_gym._files.cells import keyword
from aoi_gym._files.documents import as_numbers, parse_document, renamed
from aoi_gym._files.text import MEGABYTE, read_text
from aoi_gym._problem import AnyNetwork

FORMAT = 1
MAX_BYTES = 10 * MEGABYTE
MAX_CELLS = 1_000_000

_SETTINGS = ("format", "policies", "learners", "files", "runs", "seed", "seeds", "plot", "bound")
_OWN = (*_SETTINGS, "grid", "network", "frames", "steps", "scale")
_SYNONYMS = {"policy": "policies", "learner": "learners", "networks": "network"}


def read_spec(path: Path) -> tuple[Sweep, str]:
    """The plan for a TOML or JSON spec, and the spec's text."""
    text = read_text(path, MAX_BYTES)
    document = parse_document(path, text)
    if not isinstance(document, dict):
        raise ValueError(f'{path} must hold one object of fields, such as {{"success": [1, 0.5]}}')
    with checks.prefixed(path):
        return _plan(document, path.parent), text


def _own_name(key: str) -> str:
    name = _SYNONYMS.get(keyword(key), keyword(key))
    return name if name in _OWN else key


def _plan(document: dict[str, Any], folder: Path) -> Sweep:
    above = renamed(document.items(), _own_name)
    if checks.whole("format", as_numbers(above.get("format", FORMAT)), 10**9) > FORMAT:
        raise ValueError(f"format {above['format']} is newer than this aoi-gym reads; upgrade it")
    grid = above.pop("grid", {})
    if not isinstance(grid, dict):
        raise ValueError("grid must be a table: [grid], then lines like slots_per_frame = [1, 2]")
    grid = renamed(grid.items(), _own_name)
    if isinstance(above.get("network"), list) and "network" not in grid:
        grid = {"network": above.pop("network")} | grid
    _check_apart(above.keys() & grid.keys() & {*_SETTINGS, "network"})
    # In TOML, a line added at the end of the file falls into [grid].
    spec = {name: part.pop(name) for name in _SETTINGS for part in (above, grid) if name in part}
    if isinstance(above.get("steps"), list):
        raise ValueError("steps takes one value; to sweep it, move its line below [grid]")
    if "steps" in above | grid and not spec.get("learners"):
        raise ValueError('steps is the length of training; add learners = ["ppo"], or remove it')

    if "network" not in above | grid:  # A spec may list the parts itself, as a network's file does.
        above["network"] = {k: above.pop(k) for k in [*above] if keyword(k) in LISTING_FIELDS}
    examples = {key: _items(key, values)[0] for key, values in grid.items()} | above
    networks = listed(grid.get("network", above.pop("network", None)))
    fields = Fields(networks, examples, folder)
    given = _axes({key: _one_each(value) for key, value in above.items()}, fields)
    axes = _axes(grid, fields)
    _check_apart({axis.name for axis in given} & {axis.name for axis in axes})
    if networks == [{}] and DEFINING_FIELDS.isdisjoint(
        a.name.partition(".")[0] for a in given + axes
    ):
        raise ValueError('network is missing; add a line such as network = "two-clients"')
    fixed = {"network": fields.sources[0]} | {axis.name: axis.values[0] for axis in given}
    runs = (
        checks.whole("runs", as_numbers(spec["runs"]), checks.MAX_RUNS) if "runs" in spec else None
    )
    code = tuple(source.spec for source in fields.sources if isinstance(source, Code))
    project = Project(folder.resolve(), code, listed_files(spec))
    plotted = _plotted(spec.get("plot"), axes, fields)
    plan = Sweep(project, fixed, axes, _seeds(spec), (), runs, plotted)
    checks.whole("the number of points in the grid", math.prod(plan.shape), MAX_CELLS)
    methods = read_methods(spec, folder, lambda: _baselines(plan))
    project = dataclasses.replace(project, specs=(*code, *own_code(methods)))
    for name in project.specs:
        project.check(name)
    plan = dataclasses.replace(plan, project=project, methods=methods)
    checks.whole("the number of cells", plan.size, MAX_CELLS)
    _first_network(plan, [range(size) for size in plan.shape])
    return plan


def _check_apart(both: set[str]) -> None:
    if both:
        raise ValueError(f"{min(both)} is given both in [grid] and above it; keep one")


def _items(name: str, written: Any) -> list[Any]:
    if written == []:
        raise ValueError(f"{name} in [grid] has no values; list some, or remove the line")
    return listed(written)


def _one_each(value: Any) -> Any:
    """A value above the grid, as the grid would list it."""
    keyed = isinstance(value, dict) and value
    return {key: _one_each(item) for key, item in value.items()} if keyed else [value]


def _dotted(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads `cost.deadline = [2, 3]` as a table within a table."""
    for key, value in table.items():
        if isinstance(value, dict) and value and prefix + key != "network":
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _axes(table: dict[str, Any], fields: Fields) -> tuple[Axis, ...]:
    axes = [_axis(key, _items(key, written), fields) for key, written in _dotted(table)]
    renamed(((axis.name, axis) for axis in axes), str)  # Refuses a field under two spellings.
    return tuple(axes)


def _axis(key: str, items: list[Any], fields: Fields) -> Axis:
    name = _name(key, fields)
    field, _, part = name.partition(".")
    if name == "network":
        values = fields.sources
    elif field in _OWN:
        values = as_numbers(items)
    elif part:
        values, name = [fields.value(field, nested(part, item)) for item in items], field
        for _ in part.split("."):  # The kind may have respelt each key.
            (spelt,) = values[0]
            values, name = [table[spelt] for table in values], f"{name}.{spelt}"
    else:
        values = [fields.value(name, item) for item in items]
    labels = [_label(item if name == "names" else as_numbers(item)) for item in items]
    if len(set(labels)) < len(labels):
        raise ValueError(f"{name} in [grid] lists a value twice; keep one")
    return Axis(name, labels, values)


def _name(key: str, fields: Fields) -> str:
    head, dot, rest = key.partition(".")
    if _own_name(head) == "scale":
        if not rest:
            raise ValueError("scale needs a field, as in scale.arrivals = [0.5, 1, 2]")
        return SCALE + _name(rest, fields)
    if _own_name(key) in ("network", "frames", "steps"):
        return _own_name(key)
    return fields.name(head, _OWN) + dot + rest


def _label(value: Any) -> Any:
    plain = isinstance(value, int | float | str)
    return value if plain else json.dumps(value, ensure_ascii=False, default=str)


def _plotted(key: Any, axes: tuple[Axis, ...], fields: Fields) -> str | None:
    if key is None:
        return None
    names, name = [axis.name for axis in axes], _name(str(key), fields)
    return checks.one_of("field to plot", name if name in names else name.lower(), names)


def _seeds(spec: dict[str, Any]) -> range | list[int]:
    if "seed" in spec and "seeds" in spec:
        raise ValueError("seed and seeds are both given; keep one")
    written = as_numbers(spec.get("seeds", spec.get("seed", 0)))
    if "seeds" in spec and not isinstance(written, list):
        return range(checks.whole("seeds", written, MAX_CELLS))
    seeds = [checks.seed_value(seed) for seed in listed(written)]
    if not seeds or len(set(seeds)) < len(seeds):
        raise ValueError("seeds must list one or more different seeds, or be their number")
    return seeds


def _baselines(plan: Plan) -> list[str]:
    """The baselines of each kind of network that the spec lists."""
    places = [range(size) for size in plan.shape]
    networks = [_first_network(plan, places)]
    for i, axis in enumerate(plan.axes):
        for place in places[i] if axis.name == "network" else ():
            with contextlib.suppress(ValueError):
                networks.append(_first_network(plan, [*places[:i], [place], *places[i + 1 :]]))
    return list(dict.fromkeys(name for one in networks for name in one._problem.baselines))


def _first_network(plan: Plan, places: Sequence[Sequence[int]]) -> AnyNetwork:
    """A value that makes no network fails only its own cells, unless that is all of them."""
    errors: list[ValueError] = []
    for position in itertools.product(*places):
        try:
            return plan.point(position).network
        except ValueError as error:
            errors = errors or [error]
    for name, value in plan.fixed.items():
        if isinstance(value, list) and value:  # It may list the values to sweep.
            single = dataclasses.replace(plan, fixed=plan.fixed | {name: value[0]})
            if _is_network(single, tuple(own[0] for own in places)):
                raise ValueError(f"{errors[0]}. To sweep {name}, move its line below [grid]")
    raise errors[0]


def _is_network(plan: Plan, position: tuple[int, ...]) -> bool:
    try:
        return bool(plan.point(position))
    except ValueError:
        return False
