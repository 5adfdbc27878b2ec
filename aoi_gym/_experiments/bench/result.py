"""A result's record, and the folder that holds one."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from aoi_gym._evaluation.provenance import provenance
from aoi_gym._evaluation.tables import json_text
from aoi_gym._experiments.bench import excess, tables
from aoi_gym._experiments.bench.entries import ALL, Entry
from aoi_gym._experiments.bench.suite import SEEDS, SUITES, Suite, training_record
from aoi_gym._experiments.makers import REWARD
from aoi_gym._files.storage import write_atomically
from aoi_gym._files.text import MEGABYTE, read_text
from aoi_gym._scenarios import SCENARIOS
from aoi_gym.baselines._names import NAMES

FORMAT = 2  # The first suite's results have format 1.
FILES = ("bench.json", "bench.tex", "bench.md", "bench.csv")


def record(suite: Suite, subject: dict[str, Any], entry: Entry) -> dict[str, Any]:
    """The object that `--json` prints. `subject` says what was scored."""
    stated = {"steps": suite.budgets[-1], "reward": REWARD, "seeds": SEEDS}
    return {
        "format": FORMAT,
        "suite": {"version": suite.version, **stated},
        **subject,
        "subset": len(entry.scenarios) < len(suite.runs),
        "departures": list(entry.departures),
        **scores(suite, entry),
        **provenance(),
    }


def scores(suite: Suite, entry: Entry) -> dict[str, Any]:
    """An entry's rows at the largest budget, and under "budgets" those at each."""

    def score(row: dict[str, Any]) -> dict[str, Any]:
        ends = [row["excess_low"], row["excess_high"]]
        reason = row["counts_as_randomized"]
        return {"excess": row["excess"], "excess_interval": ends, "counts_as_randomized": reason}

    def scenario(name: str, row: dict[str, Any], outcome: excess.Outcome) -> dict[str, Any]:
        frozen = excess.frozen()[name]
        found = {"frames": SCENARIOS[name].frames, "runs": suite.runs[name], **score(row)}
        found["best_known"] = {"name": frozen["best_known"], "mean": row["best_known"]}
        found |= {"randomized": row["randomized"], "reference": frozen["floor"]}
        if isinstance(outcome, str):
            return found | {"error": outcome}
        seeds = [{"seed": i, "mean": float(np.mean(r["costs"]))} | r for i, r in enumerate(outcome)]
        return found | {"mean": row["mean"], "interval": [row["low"], row["high"]], "seeds": seeds}

    budgets = [
        {
            "steps": steps,
            **score(entry.rows[steps, ALL]),
            "not_run": [name for name, outcome in stage.items() if isinstance(outcome, str)],
            "scenarios": {n: scenario(n, entry.rows[steps, n], stage[n]) for n in stage},
        }
        for steps, stage in entry.stages.items()
    ]
    return budgets[-1] | {"budgets": budgets if entry.steps else []}


def entry_in(stored: dict[str, Any], label: str = "", scenarios: Iterable[str] = ()) -> Entry:
    """The entry in a record, on some of its scenarios or all."""
    stages = {
        stage["steps"] and int(stage["steps"]): {
            name: _outcome(stage["scenarios"][name]) for name in scenarios or stage["scenarios"]
        }
        for stage in stored["budgets"] or [stored]
    }
    label = label or str(stored.get("policy") or stored["agent"])
    departures = [str(sentence) for sentence in stored["departures"]]
    is_baseline = stored.get("policy") in NAMES
    return Entry(label, stages, bool(stored.get("reads_model")), departures, is_baseline)


def _outcome(scenario: dict[str, Any]) -> excess.Outcome:
    if "error" in scenario:
        return str(scenario["error"])
    costs = np.array([run["costs"] for run in scenario["seeds"]], dtype=float)
    if costs.shape[1:] != (excess.GROUPS,) or not ((costs >= 0) & np.isfinite(costs)).all():
        raise TypeError("these are not the costs of a scenario's groups of episodes")
    return [run | {"feasible": run["feasible"]} for run in scenario["seeds"]]


def is_trial(suite: Suite, subset: bool, training: dict[str, Any] | None) -> bool:
    """Whether a run leaves out scenarios, or trains with other "budgets" or "seeds"."""
    return subset or training not in (None, training_record(suite.training))


def read(path: Path) -> dict[str, Any]:
    """A stored result, with its `subject` and whether it is a `trial`."""
    try:
        result = json.loads(read_text(path, 100 * MEGABYTE))
        if result["format"] > FORMAT:
            raise ValueError(f"{path} has a newer format; upgrade aoi-gym")
        version = result["suite"]["version"]
        trial = version != 1 and is_trial(SUITES[version], result["subset"], result.get("training"))
        return result | {"subject": str(result.get("policy") or result["agent"]), "trial": trial}
    except (json.JSONDecodeError, RecursionError, LookupError, TypeError):
        raise ValueError(f"{path} is no result of the benchmark") from None


def check_replaceable(folder: Path, suite: Suite, subject: str, trial: bool) -> None:
    """Refuse to replace another subject's or suite's result, or a full result by a trial."""
    remedy = "give another --out, or delete that folder"
    if not (folder / FILES[0]).exists():
        return
    try:
        old = read(folder / FILES[0])
    except ValueError as error:
        raise ValueError(f"{error}; {remedy}") from None
    if os.path.normpath(old["subject"]) != os.path.normpath(subject):
        raise ValueError(f"{folder} holds the result of {old['subject']}; {remedy}")
    if old["suite"]["version"] != suite.version:
        raise ValueError(f"{folder} holds a result of suite {old['suite']['version']}; {remedy}")
    if trial and not old["trial"]:
        raise ValueError(
            f"{folder} holds a full result, which a run with --scenarios, --steps or --seeds "
            f"would replace; {remedy}"
        )


def save(found: dict[str, Any], folder: Path) -> None:
    """Write FILES for a record."""
    entry = entry_in(found)
    table = tables.entry_table(entry, found)
    rows = [
        row | {"scenario": tables.overall_label(entry, steps)} if name == ALL else row
        for (steps, name), row in entry.rows.items()
    ]
    contents = json_text(found), table.to_latex(), table.to_markdown(), tables.as_csv(rows)
    for name, content in zip(FILES, contents, strict=True):
        write_atomically(folder / name, content)
