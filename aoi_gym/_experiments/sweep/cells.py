"""What a worker does. A cell's result depends on nothing that ran before it or runs beside it."""

import functools
import inspect

from aoi_gym._catalog import ALGORITHMS
from aoi_gym._evaluation.contrasts import floors
from aoi_gym._evaluation.evaluation import evaluate_on
from aoi_gym._experiments.jobs.reads import Reads
from aoi_gym._experiments.jobs.work import Result
from aoi_gym._experiments.makers import REWARD, STEPS, load_maker, make_policy, seed_globals
from aoi_gym._experiments.policies import load_policy
from aoi_gym._experiments.sweep.plan import BOUND, Cell, Plan, Point
from aoi_gym._policy import Policy
from aoi_gym._seeds import episode_seeds
from aoi_gym.baselines._names import NAMES, usual_baselines

_BASELINES = set(NAMES) - {"optimal"}
# A batch should take some tenths of a second. Work is counted in candidates × steps of a compiled
# baseline, with an allowance for each cell, and for each network's tables.
_BATCH_WORK, _CELL_WORK, _NETWORK_WORK = 20_000_000, 200_000, 2_000_000


class Sweep(Plan):
    """A plan as `Work`, with a job for each cell."""

    def effort(self, index: int) -> float:
        cell = self.cell(index)
        if cell.method.spec not in _BASELINES:
            return 1.0
        network, frames, runs, *_ = self.point(cell.position)
        work = network._layout.candidates * network.steps_per_frame * frames * runs
        is_first = index % (len(self.seeds) * len(self.methods)) == 0
        return (work + _CELL_WORK + is_first * _NETWORK_WORK) / _BATCH_WORK

    def run(self, index: int, reads: Reads) -> Result:
        """What `evaluate` gives for the cell, after training if it is a learner's."""
        cell = self.cell(index)
        point = self.point(cell.position)
        reads.versions.update(point.files)
        seeds = episode_seeds("evaluate", cell.seed, point.runs)
        if cell.method.spec == BOUND:
            return _bound(point, seeds)
        with self.project.running(cell.method.spec, reads) as spec:
            try:
                policy = _policy(spec, cell, point)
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


def _policy(spec: str, cell: Cell, point: Point) -> Policy:
    if spec in NAMES:
        return load_policy(spec, point.network)
    seed_globals(cell.seed)
    finished = cell.method.settings is None
    policy = load_policy(spec, point.network) if finished else _trained(spec, cell, point)
    seed_globals(cell.seed)  # Loading may have imported torch.
    return policy


def _trained(spec: str, cell: Cell, point: Point) -> Policy:
    settings = cell.method.settings or {}
    if spec in ALGORITHMS:
        from aoi_gym.agents import train

        settings = {"steps": point.steps} | settings
        return train(point.network, algorithm=spec, seed=cell.seed, progress=False, **settings)
    make = load_maker(spec)
    takes = list(inspect.signature(make).parameters.values())
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in takes):
        known = [parameter.name for parameter in takes[2:]]
        if unknown := settings.keys() - known:
            raise ValueError(
                f"{cell.method.label} has no keyword {min(unknown)!r}; remove it from the spec, "
                f"or add it to {', '.join(parameter.name for parameter in takes)}"
            )
    steps = STEPS if point.steps is None else point.steps
    usual = {"steps": steps, "reward": REWARD, "frames": point.training_frames}
    offered = {name: value for name, value in usual.items() if name not in settings}
    return make_policy(functools.partial(make, **settings), point.network, cell.seed, **offered)
