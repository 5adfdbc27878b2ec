"""`aoi-gym sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from aoi_gym._cli import common
from aoi_gym._evaluation.text import terminal

SOME_FAILED = 1


def sweep(
    spec: Annotated[Path, typer.Argument(metavar="SPEC.toml", help="The grid to compute.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for results.csv, plots and cells.")
    ],
    workers: common.WorkersOption = None,
    dask: common.DaskOption = None,
) -> None:
    """Compute a grid of experiments. Run it again to compute only what is missing."""
    from aoi_gym._experiments.jobs.workers import Where
    from aoi_gym._experiments.sweep.running import RESULTS, run_sweep

    common.check_output(out)
    with common.progress("sweeping") as progress:
        counts = run_sweep(spec, out, Where(workers, dask), common.tell, progress)
    print(
        f"{terminal(out / RESULTS)}: {counts.computed:,} cells computed, {counts.reused:,} reused, "
        f"{counts.failed:,} failed"
    )
    if counts.failed:
        common.tell("The error column gives each cause. Running this again retries those cells.")
        raise typer.Exit(SOME_FAILED)
