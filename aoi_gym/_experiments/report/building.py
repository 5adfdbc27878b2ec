"""A whole report, from stored results to its tables, figures and files."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from aoi_gym._evaluation.plots import PLOT_SUFFIXES, figure_bytes
from aoi_gym._evaluation.provenance import provenance, provenance_lines
from aoi_gym._evaluation.tables import Table, csv_text
from aoi_gym._experiments.report import figures, tables
from aoi_gym._experiments.report.entries import Entry, entries, read_results, shared_scenarios
from aoi_gym._files.storage import write_own_files

FORMAT = 1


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
            rows = [*map(list, records[:1]), *([*record.values()] for record in records)]
            texts = {"csv": csv_text(rows), "tex": table.to_latex(), "md": table.to_markdown()}
            files |= {f"{name}.{suffix}": text.encode() for suffix, text in texts.items()}
        drawn = {"curves": figures.curves} if self.entries else {}
        if any(entry.steps for entry in self.entries):
            drawn["scenarios"] = figures.curves_by_scenario
        for name, draw in drawn.items():
            figure = draw(self.entries, self.parts["report"][1])
            files |= {f"{name}{suffix}": figure_bytes(figure, suffix) for suffix in PLOT_SUFFIXES}
        write_own_files(folder, files, overwrite)
        return [*self.parts, *drawn]


def build_report(paths: Sequence[Path]) -> Report:
    """The report on the results in these folders or JSON files."""
    results = read_results(paths)
    for label, stored in results.items():
        try:
            _parts({label: stored}, check_only=True)
        except (LookupError, TypeError, ValueError, AttributeError):
            raise ValueError(f"the result {label} is damaged; run aoi-gym bench again") from None
    parts, found = _parts(results)
    commands = [f"{label}: {stored.get('command')}" for label, stored in results.items()]
    comments = [*provenance_lines(provenance()), *commands]
    parts = {
        name: (dataclasses.replace(table, comments=comments), records)
        for name, (table, records) in parts.items()
    }
    return Report(parts, found)


def _parts(
    results: dict[str, dict[str, Any]], check_only: bool = False
) -> tuple[dict[str, tuple[Table, list[dict[str, Any]]]], list[Entry]]:
    scenarios = shared_scenarios(results)
    if next(iter(results.values()))["suite"]["version"] == 1:
        records = tables.score_records(results, scenarios)
        return {"report": (tables.score_table(results, records), records)}, []
    found = entries(results, scenarios)
    if check_only:
        return {}, found
    records, pairs = tables.records(found), tables.differences(found)
    parts = {
        "report": (tables.excess_table(found, records), records),
        "differences": (tables.differences_table(found, pairs), pairs),
    }
    return parts, found
