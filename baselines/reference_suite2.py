"""Rewrite the second suite's reference results: python baselines/reference_suite2.py [NAME ...]

Runs `aoi-gym bench` for each name in RUNS, or for those given, and keeps each result as
reference_suite2/NAME.json, which `aoi-gym report` takes. Then it writes reference_suite2.md, and
the table and the figure of docs/benchmark.md. The name `tables` runs nothing, and does only that.
A result holds its costs, so its excess is computed anew from those and the suite's frozen ones.
"""

import json
import re
import subprocess
import sys
from pathlib import Path

from aoi_gym._evaluation.plots import save_figure
from aoi_gym._evaluation.tables import Table
from aoi_gym._experiments.bench import suite
from aoi_gym._experiments.bench.figures import curves
from aoi_gym._experiments.bench.report import build_report
from aoi_gym._experiments.bench.results import ALL, Entry, entry_in, scores
from aoi_gym._experiments.bench.tables import excess_cell

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "baselines" / "reference_suite2"
PAGE = ROOT / "docs" / "benchmark.md"

BASELINES = "randomized greedy max-weight whittle lagrangian age-difference age-debt"
POLICIES = {name: f"--policy {name}" for name in BASELINES.split()}
# The slow learners have fewer seeds and the smaller budgets.
LEARNERS = {
    "ppo": "--agent baselines/reference_learners.py:ppo --seeds 3,3,1",
    "dqn": "--agent baselines/reference_learners.py:dqn --seeds 1 --steps 10000",
    "maskable-ppo": "--agent baselines/reference_learners.py:maskable_ppo --seeds 1 --steps 10000",
    "whittle-q": "--agent examples/whittle_q_learning.py:make --reads-model --seeds 3,3,1",
}
CONTROLS = {
    "ppo-noise": "--agent agents/controls.py:ppo_on_noise --seeds 1",
    "dqn-noise": "--agent agents/controls.py:dqn_on_noise --seeds 1 --steps 10000",
    "untrained": "--agent agents/controls.py:untrained --seeds 1 --steps 10000",
}
RUNS = POLICIES | LEARNERS | CONTROLS


def run(name: str) -> None:
    words = f"bench {RUNS[name]} --workers 1 --out runs/reference/{name}".split()
    subprocess.run([sys.executable, "-m", "aoi_gym", *words], cwd=ROOT, check=True)
    result = json.loads(Path(ROOT, words[-1], "bench.json").read_bytes())
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"{name}.json").write_text(json.dumps(result) + "\n", encoding="utf-8")


def rescore(path: Path) -> None:
    result = json.loads(path.read_bytes())
    path.write_text(json.dumps(result | scores(entry_in(result))) + "\n", encoding="utf-8")


def stored(*names: str) -> list[Path]:
    return [path for name in names if (path := RESULTS / f"{name}.json").exists()]


def summary() -> str:
    """A table of the finished policies, and one of the learners, in Markdown."""

    def cell(entry: Entry, steps: int | None) -> str:
        if steps not in entry.stages:
            return "not run"
        stage = entry.stages[steps]
        ran = {name: outcome for name, outcome in stage.items() if not isinstance(outcome, str)}
        where_run = f" ({100 * suite.excess(ran)[0]:.1f})" if ran != stage else ""
        return excess_cell(entry.rows[steps, ALL] | {"counts_as_randomized": None}, 2) + where_run

    def seeds(entry: Entry) -> str:
        return ", ".join(str(entry.seeds(steps)) for steps in entry.stages)

    def row(entry: Entry, *cells: str) -> list[str]:
        return [entry.label, str(len(suite.RUNS) - len(entry.not_run)), *cells]

    entries = build_report(stored(*RUNS)).entries
    finished = [row(entry, cell(entry, None)) for entry in entries if not entry.steps]
    finished.sort(key=lambda cells: -float(cells[-1].split()[0]))
    learners = [
        row(entry, seeds(entry), *(cell(entry, steps) for steps in suite.BUDGETS))
        for entry in entries
        if entry.steps
    ]
    budgets = [f"{steps:,} steps" for steps in suite.BUDGETS]
    return "\n".join(
        [
            Table(["policy", "scenarios run", "excess (%)"], finished).to_markdown(),
            Table(["learner", "scenarios run", "seeds", *budgets], learners).to_markdown(),
        ]
    )


def write_tables() -> None:
    for path in stored(*RUNS):
        rescore(path)
    report = build_report(stored(*LEARNERS))
    tables = [table.to_markdown() for table, _ in report.parts.values()]
    RESULTS.with_suffix(".md").write_text("\n".join(tables), encoding="utf-8")
    figure = curves(report.entries)
    save_figure(figure, ROOT / "docs" / "figures" / "benchmark.png")
    both = re.compile(r"^\| policy \| scenarios run.*?^\| learner \|.*?\n(?=\n)", re.M | re.S)
    PAGE.write_text(both.sub(lambda _: summary(), PAGE.read_text("utf-8"), 1), encoding="utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:] or RUNS:
        if name != "tables":
            run(name)
    write_tables()
