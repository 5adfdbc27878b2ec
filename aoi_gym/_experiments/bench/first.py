"""The first suite's result: scores from 0 for Randomized to 1 for the best analytic baseline."""

import functools
from typing import Any, NamedTuple

import numpy as np

from aoi_gym._evaluation import text
from aoi_gym._evaluation.contrasts import floors
from aoi_gym._evaluation.provenance import provenance_lines
from aoi_gym._evaluation.statistics import interval
from aoi_gym._evaluation.tables import Table
from aoi_gym._experiments.bench import score as scoring
from aoi_gym._experiments.bench.result import Outcome, overall_label, title
from aoi_gym._experiments.bench.suite import FIRST
from aoi_gym._networks import resolve
from aoi_gym._problem import Floats
from aoi_gym._scenarios import SCENARIOS

_CONTENDERS = ("whittle", "max-weight", "greedy")
_COLUMNS = "scenario,mean,low,high,gap,gap_to,score,score_low,score_high,error"


class Anchors(NamedTuple):
    """The cost J in each evaluation episode of the policies that score 0 and 1."""

    randomized: Floats
    best: Floats
    best_name: str


@functools.cache
def anchors(scenario: str) -> Anchors:
    """Randomized and the best analytic baseline, on the episodes that every policy meets."""
    found = {name: FIRST.evaluate(name, scenario).per_run for name in ("randomized", *_CONTENDERS)}
    best = min(_CONTENDERS, key=lambda name: found[name].mean())
    return Anchors(found["randomized"], found[best], best)


def summarize(stages: dict[Any, dict[str, Outcome]]) -> dict[str, Any]:
    """The score, and each scenario's entry."""
    (outcomes,) = stages.values()
    entries: dict[str, dict[str, Any]] = {}
    scores: list[scoring.Scores | None] = []
    for name, outcome in outcomes.items():
        failed = isinstance(outcome, str)
        entries[name], resampled = ({"error": outcome}, None) if failed else _entry(name, outcome)
        scores.append(resampled)
    seeds = max(len(outcome) for outcome in outcomes.values() if not isinstance(outcome, str))
    score, ends = scoring.estimate(scoring.overall(scores, seeds))
    not_run = [name for name, entry in entries.items() if "error" in entry]
    return {"score": score, "interval": ends, "not_run": not_run, "scenarios": entries}


def _entry(name: str, runs: Any) -> tuple[dict[str, Any], scoring.Scores]:
    costs, (randomized, best, best_name) = np.array([run["costs"] for run in runs]), anchors(name)
    resampled = scoring.resample(costs, randomized, best, FIRST.number(name))
    cost, ends = scoring.estimate(resampled.costs.mean(axis=1))
    score, score_ends = scoring.estimate(resampled.scores.mean(axis=1))
    reference = _reference(name)
    entry = {
        "frames": SCENARIOS[name].frames,
        "runs": FIRST.runs[name],
        "mean": cost,
        "interval": ends if len(runs) > 1 else list(interval(costs[0])),
        "score": score,
        "score_interval": score_ends,
        "randomized": float(randomized.mean()),
        "best_baseline": {"name": best_name, "mean": float(best.mean())},
        "reference": reference,
        "gap": reference and cost / reference["value"] - 1,
    }
    if "steps" in runs[0]:
        entry["seeds"] = [
            {"seed": seed, "mean": float(np.mean(run["costs"])), "steps": run["steps"]}
            for seed, run in enumerate(runs)
        ]
    return entry, resampled


@functools.cache
def _reference(name: str) -> dict[str, Any] | None:
    """The optimum or a lower bound for the episodes' length; for random networks, their mean."""
    seeds = FIRST.seeds(name)
    floor, _ = floors(resolve(name), SCENARIOS[name].frames, seeds, lambda _: None)
    return {"kind": floor.kind, "value": floor.value} if floor and floor.value > 0 else None


def table(result: dict[str, Any]) -> Table:
    """One row for each scenario, then the score."""
    rows, scenarios = [], result["scenarios"]
    for name, entry in scenarios.items():
        if "error" in entry:
            rows.append([name, "not run", "", "", "0", ""])
            continue
        reference = entry["reference"]
        gap = f"{entry['gap']:+.1%}" if reference else ""
        gap = f"({gap})" if reference and reference["kind"] == "bound" else gap
        cost = text.estimate(entry["mean"], entry["interval"])
        rows.append([name, *cost, gap, *score_cells(entry["score"], entry["score_interval"])])
    label = overall_label("score", result)
    rows.append([label, "", "", "", *score_cells(result["score"], result["interval"])])
    notes = [
        "The gap is to the optimum, or in brackets to a lower bound.",
        "0 is Randomized and 1 is the best analytic baseline, on the same episodes. The last row "
        "is the interquartile mean, with a stratified bootstrap interval.",
        *(
            f"{name} was not run, and counts as 0: {scenarios[name]['error']}"
            for name in result["not_run"]
        ),
        *(f"Departure from the suite: {sentence}" for sentence in result["departures"]),
    ]
    return Table(
        ["scenario", "cost J", "95% interval", "gap", "score", "95% interval"],
        rows,
        title=title(result, FIRST),
        notes=notes,
        comments=provenance_lines(result),
    )


def score_cells(score: float, ends: list[float]) -> tuple[str, str]:
    """A score and its "[low, high]", to three places."""
    return text.number(score, 3), text.bracketed(ends, 3)


def csv_rows(result: dict[str, Any]) -> list[list[Any]]:
    """A header, a row for each scenario, and the score."""
    rows: list[list[Any]] = [_COLUMNS.split(",")]
    for name, entry in result["scenarios"].items():
        if "error" in entry:
            rows.append([name, *[None] * 5, 0, None, None, entry["error"]])
            continue
        cost = [entry["mean"], *entry["interval"], entry["gap"]]
        kind = entry["reference"] and entry["reference"]["kind"]
        rows.append([name, *cost, kind, entry["score"], *entry["score_interval"], None])
    label = overall_label("score", result)
    return [*rows, [label, *[None] * 5, result["score"], *result["interval"], None]]
