"""The keys of a spec that describe networks, read as each kind of network reads its own files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from aoi_gym import _checks as checks
from aoi_gym._experiments.networks import DEFINING_FIELDS, names_code
from aoi_gym._experiments.sweep.plan import Code
from aoi_gym._networks import Kind, fields_in, kind_of, resolve
from aoi_gym._problem import AnyNetwork
from aoi_gym._scenarios import SCENARIOS, scenario_name


class Fields:
    """Reads names and values for the networks that a spec lists.

    Attributes:
        sources: For each network, a scenario's name, a network, some of its fields, or code.
    """

    def __init__(self, networks: list[Any], examples: Mapping[str, Any], folder: Path) -> None:
        """`examples` has one value for each of the spec's other keys."""
        self._folder = folder
        self._kinds: list[Kind] = []
        # A file of links, say, is of another kind once there are flows.
        self._deciding: dict[str, Any] = {}
        if not all(names_code(network, folder) for network in networks):
            for key, value in examples.items():
                if (kind := kind_of([key])) is not kind_of([]) and not isinstance(value, dict):
                    name = kind.field_name(key)
                    self._deciding[name] = kind.field_value(name, value, folder)
        self.sources = list(map(self._source, networks))

    def name(self, key: str, others: tuple[str, ...] = ()) -> str:
        """The field that `key` stands for. To code, any other key is an argument."""
        for kind in self._kinds:
            if (name := kind.field_name(key)) in kind.FIELDS:
                return name
        if any(isinstance(source, Code) for source in self.sources):
            return key
        known = dict.fromkeys([*others, *(name for kind in self._kinds for name in kind.FIELDS)])
        raise ValueError(f"unknown key {checks.shown(key)}; {checks.suggestion(key, known)}")

    def value(self, name: str, written: Any) -> Any:
        """The value for a name that `name` gave, with any file that it names already read."""
        kind = next((kind for kind in self._kinds if name in kind.FIELDS), None)
        if kind is None:
            return written
        return self._contents(name, kind.field_value(name, written, self._folder))

    def _contents(self, name: str, value: Any) -> Any:
        """A file's contents in place of its path, since a worker may have no such file."""
        is_path = isinstance(value, Path)
        return resolve(self._deciding | {name: value})._fields()[name] if is_path else value

    def _source(self, written: Any) -> Any:
        source: Any = written
        if names_code(written, self._folder):
            return Code(written.replace("\\", "/"))
        if isinstance(written, dict):
            kind = kind_of([*written, *self._deciding])
            fields = fields_in(written, kind, self._folder)
            source = {name: self._contents(name, value) for name, value in fields.items()}
            if DEFINING_FIELDS.isdisjoint(source):  # The spec's other keys supply the rest.
                self._kinds.append(kind)
                return source
        elif isinstance(written, str):
            if name := scenario_name(written.strip()) or scenario_name(written.strip().lower()):
                self._kinds.append(kind_of(SCENARIOS[name].fields))
                return name
            path = self._folder / os.path.expanduser(written.replace("\\", "/"))
            if path.suffix.lower() == ".py":
                raise ValueError(f"say which network in the file you mean: {written}:my_network")
            source = path if path.suffix or os.path.exists(path) else written
        network: AnyNetwork = resolve(source, **self._deciding)
        self._kinds.append(kind_of(network._fields()))
        return network
