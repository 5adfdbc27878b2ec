"""Paired differences in excess between the entries of a report."""

import itertools
from collections.abc import Iterator
from typing import Any

from aoi_gym._evaluation import text
from aoi_gym._evaluation.tables import Table
from aoi_gym._experiments.bench import excess
from aoi_gym._experiments.bench.entries import Entry, shortfall
from aoi_gym._experiments.bench.excess import Outcome
from aoi_gym._experiments.bench.tables import READS_MODEL


def differences(entries: list[Entry]) -> list[dict[str, Any]]:
    """Each pair's difference in excess, on the same episodes.

    A baseline cannot be beaten where it does not exist, so such scenarios are left out.
    """
    found = []
    for one, other in itertools.combinations(entries, 2):
        absent = {name for entry in (one, other) if entry.is_baseline for name in entry.not_run}
        names = [name for name in one.scenarios if name not in absent]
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
    return shortfall(exists) is not None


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
