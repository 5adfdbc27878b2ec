"""A report's tables, for people and as rows for programs."""

import itertools
from collections.abc import Iterator
from typing import Any

from aoi_gym._evaluation import text
from aoi_gym._evaluation.tables import Table
from aoi_gym._experiments.bench import excess
from aoi_gym._experiments.bench.result import Outcome
from aoi_gym._experiments.bench.second import DEFINITION, any_shortfall, excess_cell, marks_note
from aoi_gym._experiments.bench.suite import SECOND, SEEDS
from aoi_gym._experiments.report.entries import BEST_BASELINE, Entry

ALL = "all"
READS_MODEL = "(m) reads the model."


def records(entries: list[Entry]) -> list[dict[str, Any]]:
    """The excess of each entry at each budget, on each scenario and on ALL."""
    found = []
    for entry in entries:
        for steps, stage in entry.stages.items():
            for name in (*stage, ALL):
                outcomes = stage if name == ALL else {name: stage[name]}
                value, (low, high) = excess.excess(outcomes)
                record = {
                    "result": entry.label,
                    "steps": steps,
                    "scenario": name,
                    "excess": value,
                    "excess_low": low,
                    "excess_high": high,
                    "counts_as_randomized": any_shortfall(outcomes),
                    "seeds": steps and entry.seeds(steps),
                    "reads_model": steps and entry.reads_model,
                }
                found.append(record)
    return found


def excess_table(entries: list[Entry], found: list[dict[str, Any]]) -> Table:
    """A row for each scenario and then for all at each budget, and a column for each entry."""
    by_place = {(r["result"], r["steps"], r["scenario"]): r for r in found}
    reasons = set()

    def cell(entry: Entry, steps: int | None, scenario: str) -> str:
        if not (record := by_place.get((entry.label, steps, scenario))):
            return ""
        reason = record["counts_as_randomized"]
        reasons.add(reason)
        if reason == "not run" and scenario != ALL:
            return reason
        return excess_cell(record["excess"], (record["excess_low"], record["excess_high"]), reason)

    scenarios = list(entries[-1].stages[None])
    rows = [[name, *(cell(entry, entry.steps, name) for entry in entries)] for name in scenarios]
    budgets = sorted({steps for entry in entries for steps in entry.stages if steps})
    for steps in budgets or [0]:
        cells = [cell(entry, steps if entry.steps else None, ALL) for entry in entries]
        rows.append([f"{ALL}, {steps:,} steps" if steps else ALL, *cells])
    notes = [
        f"{DEFINITION} The {BEST_BASELINE} is chosen for each scenario.",
        *marks_note(reasons),
        *[READS_MODEL] * any(entry.reads_model for entry in entries),
    ]
    if budgets:
        notes.append(
            f"A learner has {SEEDS} training seeds unless stated, and a scenario's row shows its "
            "largest budget."
        )
    notes += [f"{e.label}: {' '.join(e.departures)}" for e in entries if e.departures]
    scope = SECOND.scope(len(scenarios))
    return Table(
        ["scenario", *(entry.marked_label for entry in entries)],
        rows,
        title=f"Excess cost over the best known policy, in percent, on {scope}",
        notes=notes,
        label="tab:aoi-gym-excess",
        wide=len(entries) > 3,
    )


def differences(entries: list[Entry]) -> list[dict[str, Any]]:
    """Each pair's difference in excess, on the same episodes.

    A baseline cannot be beaten where it does not exist, so such scenarios are left out.
    """
    found = []
    for one, other in itertools.combinations(entries, 2):
        absent = {name for entry in (one, other) if entry.is_baseline for name in entry.not_run}
        names = [name for name in one.stages[one.steps] if name not in absent]
        for steps, *stages in _matched(one, other) if names and not one.is_frozen else ():
            own, theirs = ({name: stage[name] for name in names} for stage in stages)
            value, (low, high) = excess.estimate(
                excess.overall(own) - excess.overall(theirs, stream=1)
            )
            verdict = "better" if high < -1e-9 else "worse" if low > 1e-9 else "undecided"
            verdict = "identical" if max(-low, high) <= 1e-9 else verdict
            # A failure that counts as Randomized may have cost anything, so it is never a win.
            failed = list(map(_has_failed, (one, other), stages))
            if failed == {"better": [True, False], "worse": [False, True]}.get(verdict):
                verdict = "not comparable"
            found.append(
                {"result": one.label, "versus": other.label, "steps": steps}
                | {"scenarios": len(names)}
                | {"difference": value, "low": low, "high": high, "verdict": verdict}
            )
    return found


def _has_failed(entry: Entry, stage: dict[str, Outcome]) -> bool:
    exists = {
        name: o for name, o in stage.items() if not (entry.is_baseline and isinstance(o, str))
    }
    return any_shortfall(exists) is not None


def _matched(
    one: Entry, other: Entry
) -> Iterator[tuple[int | None, dict[str, Outcome], dict[str, Outcome]]]:
    """Two learners meet at every budget that they share, and a finished policy at the largest."""
    if one.steps and other.steps:
        for steps in (steps for steps in one.stages if steps in other.stages):
            yield steps, one.stages[steps], other.stages[steps]
    else:
        yield one.steps or other.steps, one.stages[one.steps], other.stages[other.steps]


def differences_table(entries: list[Entry], found: list[dict[str, Any]]) -> Table:
    """A row for each pair and budget."""
    labels = {entry.label: entry.marked_label for entry in entries}
    rows = [
        [
            *(labels[row["result"]], labels[row["versus"]]),
            f"{row['steps']:,}" if row["steps"] else "",
            str(row["scenarios"]),
            text.number(100 * row["difference"], 2, sign=True),
            text.bracketed([100 * row["low"], 100 * row["high"]], 2, sign=True),
            row["verdict"],
        ]
        for row in found
    ]
    notes = [
        "Differences are paired by episode. Each interval holds on its own: among twenty pairs "
        "that do not differ, expect one verdict by chance.",
        "A pair leaves out the scenarios that have no such baseline. A result with a scenario that "
        "counts as Randomized is never better than one with none.",
        *[READS_MODEL] * any(entry.reads_model for entry in entries),
    ]
    if lone := [e.label for e in entries if e.steps and 1 in map(e.seeds, e.stages)]:
        notes.append(
            f"An interval from one training seed ({', '.join(lone)}) leaves out how much "
            "trainings differ: its verdict is on these policies, not on the learner."
        )
    return Table(
        ["result", "versus", "steps", "scenarios", "difference", "95% interval", "verdict"],
        rows,
        "llrrrrl",
        "Differences in excess, in percentage points",
        notes,
        label="tab:aoi-gym-differences",
    )


def score_records(results: dict[str, dict[str, Any]], scenarios: list[str]) -> list[dict[str, Any]]:
    """The first suite's scores, on each scenario and, if all cover the same ones, on ALL."""
    comparable = all(len(stored["scenarios"]) == len(scenarios) for stored in results.values())
    found = []
    for label, stored in results.items():
        parts = {name: stored["scenarios"][name] for name in scenarios}
        parts |= {ALL: stored | {"score_interval": stored["interval"]}} if comparable else {}
        for name, part in parts.items():
            low, high = map(float, part.get("score_interval", (0, 0)))
            found.append(
                {"result": label, "scenario": name, "score": float(part.get("score", 0))}
                | {"score_low": low, "score_high": high, "error": part.get("error")}
            )
    return found


def score_table(results: dict[str, dict[str, Any]], found: list[dict[str, Any]]) -> Table:
    """A row for each scenario of the first suite, and a column for each result."""
    rows: dict[str, list[str]] = {}
    for row in found:
        cell = f"{row['score']:.3f} ± {(row['score_high'] - row['score_low']) / 2:.3f}"
        rows.setdefault(row["scenario"], [row["scenario"]]).append(
            "not run" if row["error"] else cell
        )
    notes = [
        "0 is Randomized and 1 is the best analytic baseline. ± is half the width of the 95% "
        "interval. Learning curves and differences need results of suite 2.",
        *(
            f"{label}: {' '.join(r['departures'])}"
            for label, r in results.items()
            if r["departures"]
        ),
    ]
    title = f"Scores on {len(rows.keys() - {ALL})} of the 13 scenarios of aoi-gym benchmark v1"
    columns = ["scenario", *results]
    return Table(columns, [*rows.values()], title=title, notes=notes, label="tab:aoi-gym-scores")
