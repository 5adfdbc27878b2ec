"""The results that a report compares: those that a user names, and the frozen baselines."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from aoi_gym._experiments.bench import excess, result
from aoi_gym._experiments.bench.result import Outcome
from aoi_gym.baselines._names import NAMES

MAX_RESULTS = 16
BEST_BASELINE = "best baseline"


@dataclasses.dataclass(frozen=True)
class Entry:
    """One method's outcomes on the second suite."""

    label: str
    stages: dict[int | None, dict[str, Outcome]]  # By rising budget; None if it does not learn.
    reads_model: bool = False
    departures: Sequence[str] = ()
    is_baseline: bool = False
    is_frozen: bool = False  # Whether it comes with the suite, and not from the user.

    @property
    def steps(self) -> int | None:
        """The largest budget."""
        return list(self.stages)[-1]

    def seeds(self, steps: int | None) -> int:
        """The number of trainings on a scenario at this budget."""
        outcomes = self.stages[steps].values()
        return max((len(o) for o in outcomes if not isinstance(o, str)), default=0)

    @property
    def not_run(self) -> list[str]:
        """The scenarios that it lacks at its largest budget."""
        return [name for name, o in self.stages[self.steps].items() if isinstance(o, str)]

    @property
    def marked_label(self) -> str:
        return self.label + " (m)" * self.reads_model


def read_results(paths: Sequence[Path]) -> dict[str, dict[str, Any]]:
    """The stored results by label, which is the name of a folder or of a JSON file."""
    paths = list({path.resolve(): path for path in paths}.values())
    if len(paths) > MAX_RESULTS:
        raise ValueError(f"a report takes at most {MAX_RESULTS} results, not {len(paths)}")
    files = [path / result.FILES[0] if path.is_dir() else path for path in paths]
    for path, file in zip(paths, files, strict=True):
        if not file.is_file():
            raise ValueError(f"{path} holds no result; give the --out folder of aoi-gym bench")
    names = [f.absolute().parent.name if f.name == result.FILES[0] else f.stem for f in files]
    uses = Counter([*names, BEST_BASELINE, ""])
    results = {
        name if uses[name] == 1 else path.as_posix(): result.read(file)
        for name, path, file in zip(names, paths, files, strict=True)
    }
    versions = {found["suite"]["version"] for found in results.values()}
    if len(versions) > 1:
        listed = ", ".join(f"{n} is of suite {r['suite']['version']}" for n, r in results.items())
        raise ValueError(f"a report needs results of one suite, but {listed}")
    return results


def shared_scenarios(results: dict[str, dict[str, Any]]) -> list[str]:
    """The scenarios that every result covers, since only those can be compared."""
    first = next(iter(results.values()))["scenarios"]
    shared = [n for n in first if all(n in found["scenarios"] for found in results.values())]
    if not shared:
        raise ValueError("these results have no scenario in common; run them on the same ones")
    return shared


def entries(results: dict[str, dict[str, Any]], scenarios: list[str]) -> list[Entry]:
    """An entry for each result, and then for each baseline that is not among them."""
    found = [_entry(label, stored, scenarios) for label, stored in results.items()]
    frozen = {name: excess.frozen()[name] for name in scenarios}
    uses = Counter(policy for entry in frozen.values() for policy in entry["policies"])
    # A baseline that most scenarios lack would show little but Randomized's figures.
    common = [name for name in NAMES if 2 * uses[name] >= len(scenarios)]
    for name in (*sorted(common, key=lambda name: name != "randomized"), BEST_BASELINE):
        if name in results and results[name].get("policy") == name:
            continue
        stage: dict[str, Outcome] = {}
        for scenario, entry in frozen.items():
            run = entry["policies"].get(entry["best_baseline"] if name == BEST_BASELINE else name)
            stage[scenario] = [run] if run else "this scenario has no such baseline"
        label = f"{name} (built-in)" if name in results else name
        found.append(Entry(label, {None: stage}, is_baseline=True, is_frozen=True))
    return found


def _entry(label: str, stored: dict[str, Any], scenarios: list[str]) -> Entry:
    stages = {
        stage["steps"] and int(stage["steps"]): {
            name: _outcome(stage["scenarios"][name]) for name in scenarios
        }
        for stage in stored["budgets"] or [stored]
    }
    departures = [str(sentence) for sentence in stored["departures"]]
    is_baseline = stored.get("policy") in NAMES
    return Entry(label, stages, bool(stored.get("reads_model")), departures, is_baseline)


def _outcome(entry: dict[str, Any]) -> Outcome:
    if "error" in entry:
        return str(entry["error"])
    costs = np.array([run["costs"] for run in entry["seeds"]], dtype=float)
    if costs.shape[1:] != (excess.GROUPS,) or not ((costs >= 0) & np.isfinite(costs)).all():
        raise TypeError("these are not the costs of a scenario's groups of episodes")
    return [{"costs": run["costs"], "feasible": run["feasible"]} for run in entry["seeds"]]
