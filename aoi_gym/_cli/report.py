"""`aoi-gym report`."""

from pathlib import Path
from typing import Annotated

import typer

from aoi_gym._cli import common


def report(
    results: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR...",
            help="Folders that `aoi-gym bench` wrote, or their JSON files.",
        ),
    ],
    out: Annotated[
        Path,
        typer.Option(
            metavar="DIR", help="The folder for the tables (LaTeX, Markdown, CSV) and the figures."
        ),
    ] = Path("runs/report"),
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files there that report did not write.")
    ] = False,
    as_json: common.JsonOption = False,
) -> None:
    """Set benchmark results side by side: a table, learning curves and differences."""
    from aoi_gym._experiments.bench.report import build_report

    common.check_output(out)
    found = build_report(results)
    saved = found.save(out, overwrite)
    if as_json:
        common.show_json(found.record())
    else:
        for table, _ in found.parts.values():
            common.show_table(table)
            print()
    common.tell(f"Saved {', '.join(f'{stem}.*' for stem in saved)} in {out}")
