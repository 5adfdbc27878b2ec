"""A sweep's cells: every combination of the swept values, the seeds and the methods."""

import contextlib
import functools
import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from aoi_gym._evaluation.lengths import long_run_lengths, resolve_lengths
from aoi_gym._experiments.jobs.project import Project
from aoi_gym._experiments.jobs.reads import Reads
from aoi_gym._experiments.jobs.store import digest, software
from aoi_gym._experiments.makers import seed_globals
from aoi_gym._experiments.networks import load_network, scaled
from aoi_gym._networks import long_run_frames, own_frames
from aoi_gym._problem import AnyNetwork

SCALE = "scale."
BOUND = ""  # In a method's place: the optimum, or else a lower bound.


class Axis(NamedTuple):
    name: str  # Such as "network", "steps", "success", "cost.deadline" or "scale.arrivals".
    labels: Sequence[Any]  # The values as the results show them.
    values: Sequence[Any]


class Method(NamedTuple):
    """A finished policy, or with `settings` a learner."""

    label: str
    spec: str
    settings: dict[str, Any] | None = None


class Code(NamedTuple):
    """A network that a user's code gives."""

    spec: str


class Cell(NamedTuple):
    position: tuple[int, ...]  # Along each axis.
    seed: int
    method: Method


class Point(NamedTuple):
    network: AnyNetwork
    frames: int
    runs: int
    training_frames: int
    steps: Any  # The sweep's own length of training, or None.
    key: str
    files: dict[str, str]  # The versions of those that were read to build the network.


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a worker needs, with the contents of network files in place of their paths.

    Cells are numbered, and made on demand: the method changes fastest, then the seed.
    """

    project: Project
    fixed: dict[str, Any]  # What no axis sets, under names like those of the axes.
    axes: tuple[Axis, ...]
    seeds: Sequence[int]
    methods: tuple[Method, ...]
    runs: int | None
    plot: str | None

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of values along each axis."""
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape) * len(self.seeds) * len(self.methods)

    def cell(self, index: int) -> Cell:
        places = []  # NumPy's unravel_index would limit the number of axes.
        for size in reversed((*self.shape, len(self.seeds), len(self.methods))):
            index, place = divmod(index, size)
            places.append(place)
        *position, seed, method = reversed(places)
        return Cell(tuple(position), self.seeds[seed], self.methods[method])

    def key(self, index: int) -> str:
        """Covers all that decides the cell's result, and nothing else: not even its label."""
        position, seed, (_, spec, settings) = self.cell(index)
        point = self.point(position)
        training = settings is not None and {"steps": point.steps} | settings
        listed = self.project.listed if point.files or spec in self.project.specs else ()
        return digest(software(), point.key, point.runs, seed, spec, training, listed)

    # Neighbouring cells share their network, which may be slow to build.
    @functools.lru_cache(maxsize=1)  # noqa: B019
    def point(self, position: tuple[int, ...]) -> Point:
        """The network at a place in the grid. Raises a ValueError if its fields make none."""
        swept = zip(self.axes, position, strict=True)
        fields = self.fixed | {axis.name: axis.values[place] for axis, place in swept}
        source, frames, steps = (fields.pop(name, None) for name in ("network", "frames", "steps"))
        factors = {name: fields.pop(name) for name in [*fields] if name.startswith(SCALE)}
        reads, code = Reads(), source.spec if isinstance(source, Code) else ""
        with self.project.running(code, reads) as spec, contextlib.redirect_stdout(sys.stderr):
            seed_globals(0)  # Every process must build the same network.
            network, scenario = load_network(spec or source, fields.items())
            for name, factor in factors.items():
                network = scaled(network, name.removeprefix(SCALE), factor)
            # A record shows a user's own class only up to a cap on the age.
            built = network._record(), code and (code, fields, factors)
        own = own_frames(scenario, network) if frames is None else frames
        if frames is None and any(axis.name != "steps" for axis in self.axes):
            # A scenario's own frames would not compare with the long run of the other points.
            frames, runs = long_run_lengths(network, own, long_run_frames(network, own), self.runs)
        else:
            frames, runs = resolve_lengths(scenario, network, frames, self.runs)
        return Point(network, frames, runs, own, steps, digest(built, frames, own), reads.versions)
