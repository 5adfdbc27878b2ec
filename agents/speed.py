"""How long the learner makes one wait, here and in another checkout, on one core.

    git worktree add ../before c198663
    python agents/speed.py ../before

It measures `evaluate` of a trained agent, and the time in which `train` closes 95% of the gap from
Whittle to the optimum on `four-clients`. For the latter it tries ever longer runs, until the median
seed gets there. That takes several minutes; `--seeds 0` leaves it out.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

LADDER = [
    1000 * thousands for thousands in (300, 400, 500, 750, 1000, 1500, 2000, 3000, 4000, 5000)
]
RUNS, REPEATS = 2000, 5


def evaluation_rates() -> list[float]:
    """Millions of slots a CPU second."""
    from aoi_gym import evaluate
    from aoi_gym.agents import load

    agent, rates = load("ladder10"), []
    evaluate(agent, "ladder10", runs=RUNS, frames=2)
    for _ in range(REPEATS):
        start = time.process_time()
        slots = RUNS * evaluate(agent, "ladder10", runs=RUNS).frames * agent.network.slots_per_frame
        rates.append(slots / (time.process_time() - start) / 1e6)
    return rates


def training_times(seeds: int, least: int) -> dict[str, list[float]]:
    """The CPU seconds and closed shares of the first length that is enough, or of the last."""
    from aoi_gym import theory
    from aoi_gym.agents import train

    name = "four-clients"
    whittle, optimum = theory.expected_cost("whittle", name), theory.optimum(name)
    train(name, steps=1000, progress=False)
    for steps in (steps for steps in LADDER if steps >= least):
        seconds, closed = [], []
        for seed in range(seeds):
            start = time.process_time()
            agent = train(name, steps=steps, seed=seed, progress=False)
            seconds.append(time.process_time() - start)
            closed.append((whittle - theory.expected_cost(agent, name)) / (whittle - optimum))
            if sum(share < 0.95 for share in closed) > seeds / 2:
                break
        print(f"{steps:,} steps closed {[round(share, 3) for share in closed]}", file=sys.stderr)
        if statistics.median(closed) >= 0.95:
            break
    return {"steps": [steps], "seconds": seconds, "closed": closed}


def measured(checkout: Path, options: argparse.Namespace) -> dict[str, list[float]]:
    """The figures of a new process that imports the package from `checkout`."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    environment = os.environ | threads | {"PYTHONPATH": str(checkout.resolve())}
    flags = ["--seeds", str(options.seeds), "--least-steps", str(options.least_steps)]
    command = [sys.executable, __file__, str(checkout), "--here", *flags]
    return json.loads(subprocess.check_output(command, env=environment))


def spread(values: list[float]) -> str:
    return f"{statistics.median(values):.3g} ({min(values):.3g} to {max(values):.3g})"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("other", type=Path, help="the checkout to compare with")
    parser.add_argument("--seeds", type=int, default=3, help="of training")
    parser.add_argument("--least-steps", type=int, default=0, help="skips shorter runs")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.here:
        figures = training_times(options.seeds, options.least_steps) if options.seeds else {}
        print(json.dumps(figures | {"rates": evaluation_rates()}))
        return
    if not (options.other / "aoi_gym").is_dir():
        parser.error(f"{options.other} holds no aoi_gym")
    new, old = (measured(path, options) for path in (Path(__file__).parents[1], options.other))
    gain = statistics.median(new["rates"]) / statistics.median(old["rates"])
    print("| work | here | the other checkout | gain |\n|---|---|---|---|")
    cells = " | ".join(spread(each["rates"]) for each in (new, old))
    print(f"| `evaluate` of an agent, `ladder10`, million slots a second | {cells} | {gain:.1f}× |")
    if options.seeds:
        gain = statistics.median(old["seconds"]) / statistics.median(new["seconds"])
        cells = " | ".join(
            f"{spread(each['seconds'])}; {each['steps'][0]:,} steps close {spread(each['closed'])}"
            for each in (new, old)
        )
        print(f"| seconds to close 95% of `four-clients`' gap | {cells} | {gain:.1f}× |")


if __name__ == "__main__":
    main()
