"""A sweep's cells: every combination of the swept values, the seeds and the methods."""

import contextlib
import functools
import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from aoi_gym._catalog import ALGORITHMS
from aoi_gym._evaluation.contrasts import floors
from aoi_gym._evaluation.evaluation import evaluate_on
from aoi_gym._evaluation.lengths import long_run_lengths, resolve_lengths
from aoi_gym._experiments.attributes import seed_globals
from aoi_gym._experiments.jobs.project import Project
from aoi_gym._experiments.jobs.reads import Reads
from aoi_gym._experiments.jobs.store import digest, software
from aoi_gym._experiments.jobs.workers import Result
from aoi_gym._experiments.networks import load_network, scaled
from aoi_gym._experiments.policies import BUILT_IN, Training, seeded_policy
from aoi_gym._networks import long_run_frames, own_frames
from aoi_gym._problem import AnyNetwork
from aoi_gym._seeds import episode_seeds
from aoi_gym.baselines._names import NAMES, usual_baselines

SCALE = "scale."
BOUND = ""  # In a method's place: the optimum, or else a lower bound.
_BASELINES = set(NAMES) - {"optimal"}
# A batch should take some tenths of a second. Work is counted in candidates × steps of a compiled
# baseline, with an allowance for each cell, and for each network's tables.
_BATCH_WORK, _CELL_WORK, _NETWORK_WORK = 20_000_000, 200_000, 2_000_000


class Axis(NamedTuple):
    name: str  # Such as "network", "steps", "success", "cost.deadline" or "scale.arrivals".
    labels: Sequence[Any]  # The values as the results show them.
    values: Sequence[Any]


class Method(NamedTuple):
    """A finished policy, or with `settings` a learner."""

    label: str
    spec: str
    settings: dict[str, Any] | None = None

    @property
    def is_built_in(self) -> bool:
        return self.spec in ((*BUILT_IN, BOUND) if self.settings is None else ALGORITHMS)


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
    """A sweep as `Work`, with the contents of network files in place of their paths.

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

    def effort(self, index: int) -> float:
        cell = self.cell(index)
        if cell.method.spec not in _BASELINES:
            return 1.0
        network, frames, runs, *_ = self.point(cell.position)
        work = network._layout.candidates * network.steps_per_frame * frames * runs
        is_first = index % (len(self.seeds) * len(self.methods)) == 0
        return (work + _CELL_WORK + (_NETWORK_WORK if is_first else 0)) / _BATCH_WORK

    def run(self, index: int, reads: Reads) -> Result:
        """What `evaluate` gives for the cell, after training if it is a learner's."""
        cell = self.cell(index)
        point = self.point(cell.position)
        reads.versions.update(point.files)
        seeds = episode_seeds("evaluate", cell.seed, point.runs)
        if cell.method.spec == BOUND:
            return _bound(point, seeds)
        settings, training = cell.method.settings, None
        if settings is not None:
            training = Training(point.steps, point.training_frames, settings)
        with self.project.running(cell.method.spec, reads) as spec:
            try:
                policy = seeded_policy(spec, point.network, cell.seed, training)
            except ValueError as error:
                # That a network lacks a baseline is a finding, which another try would not change.
                if spec in _BASELINES and spec not in usual_baselines(point.network):
                    return {"warning": f"not run: {error}"}
                raise
            result = evaluate_on(policy, point.network, point.frames, seeds, threads=1)
        low, high = result.interval
        return {
            "mean": result.mean,
            "low": low,
            "high": high,
            "ewsaoi": result.ewsaoi,
            "warning": " ".join((*point.network._problem.warnings(), *result.warnings)),
            "feasible": result.feasible,
        }


def _bound(point: Point, seeds: list[int]) -> Result:
    floor, _ = floors(point.network, point.frames, seeds, lambda _: None)
    if floor is None:
        return {"warning": "no optimum or lower bound is available for this network and length"}
    return {**dict.fromkeys(("mean", "low", "high"), floor.value), "bound_kind": floor.label}
