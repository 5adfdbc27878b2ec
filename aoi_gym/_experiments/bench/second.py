"""The second suite's result: the excess over the best known policy, at each budget."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from aoi_gym._evaluation import text
from aoi_gym._evaluation.provenance import provenance_lines
from aoi_gym._evaluation.tables import Table
from aoi_gym._experiments.bench import excess
from aoi_gym._experiments.bench.result import Outcome, overall_label, title
from aoi_gym._experiments.bench.suite import SECOND
from aoi_gym._scenarios import SCENARIOS

# Why a scenario, or one of its trainings, counts as Randomized, and the mark for that in a table.
MARKS = {"not run": "(n)", "infeasible": "(i)", "worse than Randomized": "(w)"}
DEFINITION = (
    "The excess is how far J is above the best known policy's J on the same episodes, in percent. "
    "Lower is better. The overall figure comes from the geometric mean of the ratios. ± is half "
    "the width of a 95% stratified bootstrap interval."
)
_COLUMNS = (
    "scenario,steps,mean,low,high,excess,excess_low,excess_high,best_known,randomized,"
    "counts_as_randomized,reads_model,error"
)


def summarize(stages: dict[Any, dict[str, Outcome]]) -> dict[str, Any]:
    """The figures at the largest budget, and under "budgets" those at each."""
    budgets = [{"steps": steps} | _stage(outcomes) for steps, outcomes in stages.items()]
    return budgets[-1] | {"budgets": [stage for stage in budgets if stage["steps"]]}


def _stage(outcomes: dict[str, Outcome]) -> dict[str, Any]:
    outcomes = {
        name: o if isinstance(o, str) else [r | {"costs": excess.grouped(r["costs"])} for r in o]
        for name, o in outcomes.items()
    }
    value, ends = excess.excess(outcomes)
    return {
        "excess": value,
        "excess_interval": ends,
        "counts_as_randomized": any_shortfall(outcomes),
        "not_run": [name for name, outcome in outcomes.items() if isinstance(outcome, str)],
        "scenarios": {name: _entry(name, outcome) for name, outcome in outcomes.items()},
    }


def _entry(name: str, outcome: Outcome) -> dict[str, Any]:
    frozen, (value, ends) = excess.frozen()[name], excess.excess({name: outcome})
    best, randomized = (np.mean(excess.frozen_costs(name, p)) for p in ("best_known", "randomized"))
    entry = {
        "frames": SCENARIOS[name].frames,
        "runs": SECOND.runs[name],
        "excess": value,
        "excess_interval": ends,
        "counts_as_randomized": shortfall(name, outcome),
        "best_known": {"name": frozen["best_known"], "mean": float(best)},
        "randomized": float(randomized),
        "reference": frozen["floor"],
    }
    if isinstance(outcome, str):
        return entry | {"error": outcome}
    means = excess.resampled(name, [run["costs"] for run in outcome])
    mean, ends = excess.estimate(excess.over_seeds(name, means))
    seeds = [{"seed": i, "mean": float(means[i, 0])} | run for i, run in enumerate(outcome)]
    return entry | {"mean": mean, "interval": ends, "seeds": seeds}


def shortfall(name: str, outcome: Outcome) -> str | None:
    """The key of MARKS that holds for a scenario, or for any of its trainings."""
    if isinstance(outcome, str):
        return "not run"
    if not all(run["feasible"] for run in outcome):
        return "infeasible"
    worst = max(np.mean(run["costs"]) for run in outcome)
    is_worse = worst > np.mean(excess.frozen_costs(name, "randomized")) * (1 + 1e-8)
    return "worse than Randomized" if is_worse else None


def any_shortfall(outcomes: Mapping[str, Outcome]) -> str | None:
    """The first key of MARKS that holds for some scenario."""
    reasons = {shortfall(name, outcome) for name, outcome in outcomes.items()}
    return next((reason for reason in MARKS if reason in reasons), None)


def marks_note(reasons: set[str | None]) -> list[str]:
    """The sentence that explains the marks for these reasons, if there are any."""
    used = ", ".join(f"{mark} {reason}" for reason, mark in MARKS.items() if reason in reasons)
    return [f"Counted as Randomized, in whole or in part: {used}."] if used else []


def percent(fraction: float, places: int = 1) -> str:
    return text.number(100 * fraction, places)


def excess_cell(
    value: float, ends: Sequence[float], reason: str | None = None, places: int = 1
) -> str:
    """An excess in percent, half its interval's width, and the mark for a key of MARKS."""
    margin = (ends[1] - ends[0]) / 2
    words = [percent(value, places), *["±", percent(margin, places)] * (margin > 1e-12)]
    return " ".join([*words, MARKS[reason]] if reason else words)


def _cell(entry: dict[str, Any], places: int = 1) -> str:
    reason = entry.get("counts_as_randomized")
    return excess_cell(entry["excess"], entry["excess_interval"], reason, places)


def table(result: dict[str, Any]) -> Table:
    """One row for each scenario and one for all, with a column of excesses for each budget."""
    stages, rows = result["budgets"] or [result], []
    for name, entry in result["scenarios"].items():
        cost = "not run" if "error" in entry else text.plus_minus(entry["mean"], entry["interval"])
        excesses = [_cell(stage["scenarios"][name]) for stage in stages]
        rows.append([name, cost, f"{entry['best_known']['mean']:#.4g}", *excesses])
    rows.append([overall_label("excess", result), "", "", *(_cell(stage, 2) for stage in stages)])
    entries = [pair for stage in stages for pair in stage["scenarios"].items()]
    remarks: dict[str, dict[str, None]] = {}  # Scenarios with the same remark share its line.
    for name, entry in entries:
        if "error" in entry:
            remarks.setdefault(f"not run: {entry['error']}", {})[name] = None
    for name, entry in result["scenarios"].items():
        for warning in [w for run in entry.get("seeds", ()) for w in run["warnings"]][:1]:
            remarks.setdefault(f"{warning}.", {})[name] = None
    notes = [
        DEFINITION + " The cost J is that at the largest budget." * bool(result["budgets"]),
        *marks_note({entry["counts_as_randomized"] for _, entry in entries}),
        *(f"{', '.join(names)}: {remark}" for remark, names in remarks.items()),
        *(f"Departure from the suite: {sentence}" for sentence in result["departures"]),
    ]
    heads = [f"{stage['steps']:,} steps" if stage["steps"] else "excess (%)" for stage in stages]
    return Table(
        ["scenario", "cost J", "best known", *heads],
        rows,
        title=title(result, SECOND),
        notes=notes,
        comments=provenance_lines(result),
        label="tab:aoi-gym-bench",
        wide=len(stages) > 1,
    )


def csv_rows(result: dict[str, Any]) -> list[list[Any]]:
    """A header, then for each budget a row for each scenario and one for all."""
    rows: list[list[Any]] = [_COLUMNS.split(",")]
    for stage in result["budgets"] or [result]:
        entries = stage["scenarios"] | {overall_label("excess", result | stage): stage}
        for name, entry in entries.items():
            cost = entry.get("mean"), *entry.get("interval", (None, None))
            figures = *cost, entry["excess"], *entry["excess_interval"]
            anchors = entry.get("best_known", {}).get("mean"), entry.get("randomized")
            marks = entry.get("counts_as_randomized"), result.get("reads_model"), entry.get("error")
            rows.append([name, stage["steps"], *figures, *anchors, *marks])
    return rows
