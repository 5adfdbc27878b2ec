"""A result's record, and the folder that holds one."""

import json
import os
from pathlib import Path
from typing import Any, TypeAlias

from aoi_gym._evaluation.provenance import provenance
from aoi_gym._evaluation.tables import Table, csv_text, json_text
from aoi_gym._experiments.bench.suite import SEEDS, SUITES, Suite, training_record
from aoi_gym._experiments.makers import REWARD
from aoi_gym._files.storage import write_atomically
from aoi_gym._files.text import MEGABYTE, read_text

FORMAT = 2  # The first suite's results have format 1.
FILES = ("bench.json", "bench.tex", "bench.md", "bench.csv")

# What `Trials.run` gave for each training seed, or once for a finished policy; or why the scenario
# could not be run.
Outcome: TypeAlias = list[dict[str, Any]] | str


def header(
    suite: Suite, subject: dict[str, Any], scored: dict[str, Any], departures: list[str]
) -> dict[str, Any]:
    """The object that `--json` prints."""
    stated = {"steps": suite.budgets[-1], "reward": REWARD, "seeds": SEEDS}
    return {
        "format": FORMAT,
        "suite": {"version": suite.version, **stated},
        **subject,
        "subset": len(scored["scenarios"]) < len(suite.runs),
        "departures": departures,
        **scored,
        **provenance(),
    }


def is_trial(suite: Suite, subset: bool, training: dict[str, Any] | None) -> bool:
    """Whether a run leaves out scenarios, or trains with other "budgets" or "seeds"."""
    return subset or training not in (None, training_record(suite.training))


def title(result: dict[str, Any], suite: Suite) -> str:
    """What was scored, and on how much of the suite."""
    subject = result.get("policy") or result["agent"]
    subject += ", which reads the model," * bool(result.get("reads_model"))
    return f"{subject} on {suite.scope(len(result['scenarios']))}"


def overall_label(name: str, result: dict[str, Any]) -> str:
    """The last row's label, which says if it is no full result."""
    caveats = ["subset"] * result["subset"] + ["incomplete"] * bool(result["not_run"])
    if count := sum(bool(entry["counts_as_randomized"]) for entry in result["scenarios"].values()):
        caveats.append(f"{count} as Randomized")
    return f"{name} ({', '.join(caveats)})" if caveats else name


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


def save(result: dict[str, Any], table: Table, rows: list[list[Any]], folder: Path) -> None:
    """Write FILES."""
    contents = json_text(result), table.to_latex(), table.to_markdown(), csv_text(rows)
    for name, content in zip(FILES, contents, strict=True):
        write_atomically(folder / name, content)
