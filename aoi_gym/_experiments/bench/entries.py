"""The one table of results, from which `bench` and `report` make every file and figure."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from aoi_gym._experiments.bench import excess
from aoi_gym._experiments.bench.excess import Outcome
from aoi_gym.baselines._names import NAMES

ALL, BEST_BASELINE = "all", "best baseline"
# Why a scenario, or one of its trainings, counts as Randomized, and the mark for that in a table.
MARKS = {"not run": "(n)", "infeasible": "(i)", "worse than Randomized": "(w)"}
COLUMNS = (
    *("result", "steps", "scenario", "mean", "low", "high", "excess", "excess_low", "excess_high"),
    *("best_known", "randomized", "counts_as_randomized", "seeds", "reads_model", "error"),
)


@dataclasses.dataclass(frozen=True)
class Entry:
    """One method's outcomes."""

    label: str
    stages: dict[int | None, dict[str, Outcome]]  # By rising budget; None if it does not learn.
    reads_model: bool = False
    departures: Sequence[str] = ()
    is_baseline: bool = False
    is_frozen: bool = False  # Whether it comes with the suite, and not from the user.

    @functools.cached_property
    def rows(self) -> dict[tuple[int | None, str], dict[str, Any]]:
        """The COLUMNS at each budget, on each scenario and on ALL."""
        places = ((steps, name) for steps, stage in self.stages.items() for name in (*stage, ALL))
        return {place: self._row(*place) for place in places}

    def _row(self, steps: int | None, name: str) -> dict[str, Any]:
        outcomes = self.stages[steps] if name == ALL else {name: self.stages[steps][name]}
        row: dict[str, Any] = dict.fromkeys(COLUMNS)
        row |= {"result": self.label, "steps": steps, "scenario": name}
        row |= {"seeds": steps and self.seeds(steps), "reads_model": steps and self.reads_model}
        row["excess"], (row["excess_low"], row["excess_high"]) = excess.excess(outcomes)
        row["counts_as_randomized"] = shortfall(outcomes)
        if name == ALL:
            return row
        row |= {
            p: float(np.mean(excess.frozen_costs(name, p))) for p in ("best_known", "randomized")
        }
        if isinstance(outcome := outcomes[name], str):
            return row | {"error": outcome}
        means = excess.resampled(name, [run["costs"] for run in outcome])
        row["mean"], (row["low"], row["high"]) = excess.estimate(excess.over_seeds(name, means))
        return row

    @property
    def steps(self) -> int | None:
        """The largest budget."""
        return list(self.stages)[-1]

    @property
    def scenarios(self) -> list[str]:
        return list(self.stages[self.steps])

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


def shortfall(outcomes: Mapping[str, Outcome]) -> str | None:
    """The first key of MARKS that holds for some scenario, or for any of its trainings."""
    runs = [(n, run) for n, o in outcomes.items() if not isinstance(o, str) for run in o]
    holds = (
        any(isinstance(outcome, str) for outcome in outcomes.values()),
        not all(run["feasible"] for _, run in runs),
        any(
            np.mean(run["costs"]) > np.mean(excess.frozen_costs(name, "randomized")) * (1 + 1e-8)
            for name, run in runs
        ),
    )
    return next((reason for reason, own in zip(MARKS, holds, strict=True) if own), None)


def baselines(scenarios: Sequence[str], taken: Iterable[Entry]) -> list[Entry]:
    """An entry for each frozen baseline that is not among the `taken`."""
    frozen = {name: excess.frozen()[name] for name in scenarios}
    uses = Counter(policy for entry in frozen.values() for policy in entry["policies"])
    # A baseline that most scenarios lack would show little but Randomized's figures.
    common = [name for name in NAMES if 2 * uses[name] >= len(scenarios)]
    found, is_baseline = [], {entry.label: entry.is_baseline for entry in taken}
    for name in (*sorted(common, key=lambda name: name != "randomized"), BEST_BASELINE):
        stage: dict[str, Outcome] = {}
        for scenario, entry in frozen.items():
            run = entry["policies"].get(entry["best_baseline"] if name == BEST_BASELINE else name)
            stage[scenario] = [run] if run else "this scenario has no such baseline"
        if not is_baseline.get(name):
            label = f"{name} (built-in)" if name in is_baseline else name
            found.append(Entry(label, {None: stage}, is_baseline=True, is_frozen=True))
    return found
