"""A whole report, from stored results to its tables, figures and files."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from aoi_gym._evaluation.plots import PLOT_SUFFIXES, figure_bytes
from aoi_gym._evaluation.provenance import provenance, provenance_lines
from aoi_gym._evaluation.tables import Table
from aoi_gym._experiments.bench import figures, result, tables
from aoi_gym._experiments.bench.differences import differences, differences_table
from aoi_gym._experiments.bench.entries import BEST_BASELINE, Entry, baselines
from aoi_gym._files.storage import write_own_files

FORMAT = 1
MAX_RESULTS = 16


@dataclasses.dataclass(frozen=True)
class Report:
    """`parts` has a table and its records by the name of their files."""

    parts: dict[str, tuple[Table, list[dict[str, Any]]]]
    entries: list[Entry]  # Empty for the first suite, whose results cannot be paired.

    def record(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        records = {name: found for name, (_, found) in self.parts.items()}
        return {"format": FORMAT, **records, **provenance()}

    def save(self, folder: Path, overwrite: bool = False) -> list[str]:
        """Write every table and figure in three formats, and return the files' stems."""
        files: dict[str, bytes] = {}
        for name, (table, records) in self.parts.items():
            texts = {
                "csv": tables.as_csv(records),
                "tex": table.to_latex(),
                "md": table.to_markdown(),
            }
            files |= {f"{name}.{suffix}": text.encode() for suffix, text in texts.items()}
        drawn = {"curves": figures.curves} if self.entries else {}
        if any(entry.steps for entry in self.entries):
            drawn["scenarios"] = figures.curves_by_scenario
        for name, draw in drawn.items():
            figure = draw(self.entries)
            files |= {f"{name}{suffix}": figure_bytes(figure, suffix) for suffix in PLOT_SUFFIXES}
        write_own_files(folder, files, overwrite)
        return [*self.parts, *drawn]


def build_report(paths: Sequence[Path]) -> Report:
    """The report on the results in these folders or JSON files."""
    results = _read(paths)
    for label, stored in results.items():
        try:
            if stored["suite"]["version"] == 1:
                tables.score_records({label: stored}, list(stored["scenarios"]))
            else:
                tables.excess_table([result.entry_in(stored)])
        except (LookupError, TypeError, ValueError, AttributeError):
            raise ValueError(f"the result {label} is damaged; run aoi-gym bench again") from None
    scenarios, entries = _shared_scenarios(results), []
    if stored["suite"]["version"] == 1:
        rows = tables.score_records(results, scenarios)
        parts = {"report": (tables.score_table(results, rows), rows)}
    else:
        entries = [result.entry_in(stored, label, scenarios) for label, stored in results.items()]
        entries += baselines(scenarios, entries)
        rows, pairs = [row for e in entries for row in e.rows.values()], differences(entries)
        parts = {
            "report": (tables.excess_table(entries), rows),
            "differences": (differences_table(entries, pairs), pairs),
        }
    commands = [f"{label}: {stored.get('command')}" for label, stored in results.items()]
    comments = [*provenance_lines(provenance()), *commands]
    for name, (table, rows) in parts.items():
        parts[name] = dataclasses.replace(table, comments=comments), rows
    return Report(parts, entries)


def _read(paths: Sequence[Path]) -> dict[str, dict[str, Any]]:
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


def _shared_scenarios(results: dict[str, dict[str, Any]]) -> list[str]:
    """The scenarios that every result covers, since only those can be compared."""
    first = next(iter(results.values()))["scenarios"]
    shared = [n for n in first if all(n in found["scenarios"] for found in results.values())]
    if not shared:
        raise ValueError("these results have no scenario in common; run them on the same ones")
    return shared
