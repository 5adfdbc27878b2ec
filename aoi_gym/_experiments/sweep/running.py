"""A whole sweep, from its spec to the files that it leaves."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

from aoi_gym._evaluation.tables import csv_text, json_text
from aoi_gym._experiments.jobs.loop import Counts, Loop
from aoi_gym._experiments.jobs.store import digest, open_store, software
from aoi_gym._experiments.jobs.workers import Where
from aoi_gym._experiments.sweep.plan import BOUND, Plan
from aoi_gym._experiments.sweep.plot import MAX_LINES, PLOTS, Curves
from aoi_gym._experiments.sweep.spec import FORMAT, read_spec
from aoi_gym._files.storage import write_atomically
from aoi_gym._provenance import provenance

RESULTS, RECORD = "results.csv", "sweep.json"
FILES = (RESULTS, RECORD, *PLOTS)
_VALUES = (
    *("mean", "low", "high", "ewsaoi", "clients", "frames", "runs"),
    *("warning", "error", "feasible"),
)
_SIZES = ("clients", "frames")  # When swept, these mean what the columns of their names do.
_TOLD = 5  # Failures beyond these are only in the file.


def run_sweep(
    spec: Path,
    out: Path,
    where: Where,
    tell: Callable[[str], None] = print,
    progress: Callable[[float], None] = lambda _: None,
) -> Counts:
    """Compute the cells that `out` lacks, and write its results and plots."""
    plan, text = read_spec(spec)
    with open_store(out, FILES) as store:
        loop = Loop(plan, store, where, tell, progress)
        counts = loop.run()
        _save(cast(Plan, loop.work), text, loop, out, tell)
    return counts


def _save(plan: Plan, spec: str, loop: Loop, folder: Path, tell: Callable[[str], None]) -> None:
    """Write one row for each cell, the plots, and the record of how they were made."""
    names = [axis.name for axis in plan.axes]
    values = (*_VALUES, "bound_kind") if plan.methods[-1].spec == BOUND else _VALUES
    extra = [name for name in values if name not in names or name not in _SIZES]
    # Hybrid ARQ has a field called error.
    header = [f"grid.{name}" if name in ("policy", *extra) else name for name in names]
    curves = Curves(plan) if Curves.lines(plan) <= MAX_LINES else None
    told: set[str] = set()
    files: dict[str, dict[str, str]] = {method.label: {} for method in plan.methods}
    # Row by row, as a million rows should not be in memory. The store's lock guards this name.
    partial = folder / f".{RESULTS}.partial"
    with partial.open("w", encoding="utf-8", newline="") as file:
        file.write(csv_text([[*header, "seed", "policy", *extra]]))
        for index in range(plan.size):
            cell = plan.cell(index)
            result = _result(plan, index, loop)
            files[cell.method.label].update(result.get("files", {}))
            place = [axis.labels[i] for axis, i in zip(plan.axes, cell.position, strict=True)]
            file.write(csv_text([[*place, cell.seed, cell.method.label, *map(result.get, extra)]]))
            if curves and "mean" in result:
                curves.add(index, cell, result)
            remark = result.get("error") or result.get("warning")
            if remark and remark not in told and len(told) < _TOLD:
                told.add(remark)
                where = "".join(f", {n} = {v}" for n, v in zip(names, place, strict=True))
                kind = "Failed" if "error" in result else "Warning"
                tell(f"{kind}: {cell.method.label}{where}, seed {cell.seed}: {remark}")
    try:
        os.replace(partial, folder / RESULTS)
    except OSError as error:
        raise ValueError(
            f"cannot write {folder / RESULTS}: {error.strerror}; close it in other programs and "
            "run this again. Finished cells are kept"
        ) from None
    inputs = {m.label: digest(files[m.label]) for m in plan.methods if m.spec in plan.project.specs}
    record = {"format": FORMAT, **provenance(), "software": software(), "spec": spec}
    write_atomically(folder / RECORD, json_text(record | {"policy_digests": inputs}))
    for name in PLOTS:
        (folder / name).unlink(missing_ok=True)
    if curves:
        curves.save(folder)
    else:
        tell(f"No plot: it would have {Curves.lines(plan):,} lines, and {MAX_LINES} is the limit.")


def _result(plan: Plan, index: int, loop: Loop) -> dict[str, Any]:
    try:
        network, frames, runs, *_ = plan.point(plan.cell(index).position)
    except ValueError as error:
        return {"error": str(error)}
    sizes = {"clients": network.clients, "frames": frames, "runs": runs}
    return sizes | loop.result(index)
