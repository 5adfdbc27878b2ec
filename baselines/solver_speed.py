"""Time the solvers against their targets: python baselines/solver_speed.py

Run it on an idle machine. The exit status is 1 if a target is missed.
"""

import sys
import time
import tracemalloc
from collections.abc import Callable

import numpy as np

from aoi_gym import Network, compare, theory
from aoi_gym._evaluation.provenance import provenance, provenance_lines

FIG6 = [Network.load("two-clients", slots_per_frame=slots) for slots in range(1, 11)]
FIVE = Network([0.5, 0.6, 0.7, 0.8, 0.9], slots_per_frame=2)
MANY = Network(np.arange(1, 10_001) / 10_000, slots_per_frame=2)
MEMORY_TARGET = 2000  # Megabytes.

# What is computed, its target in seconds, and how.
TASKS: list[tuple[str, float, Callable[[], object]]] = [
    ("All ten optima of Fig. 6", 5, lambda: [theory.optimum(network, 200) for network in FIG6]),
    ("Long-run optimum, `four-clients`", 10, lambda: theory.optimum("four-clients")),
    ("Long-run optimum, five clients", 60, lambda: theory.optimum(FIVE)),
    ("Long-run dual bound, 10,000 clients", 1, lambda: theory.lagrangian_bound(MANY)),
    ("Dual bound, `ladder50`, 2,000 frames", 5, lambda: theory.lagrangian_bound("ladder50", 2000)),
    ("Dual bound, `grenoble`, 1,000 frames", 5, lambda: theory.lagrangian_bound("grenoble", 1000)),
    (
        "The optimum that `compare` shows, `four-clients`",
        1,
        lambda: Network.load("four-clients")._problem.floor(200),
    ),
    (
        "A default `compare` of the baselines, 300 clients",
        30,
        lambda: compare(["greedy", "randomized", "max-weight", "whittle"], Network([0.5] * 300)),
    ),
]


def seconds(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def peak_megabytes(task: Callable[[], object]) -> float:
    """The most that `task` has allocated at once, numpy's arrays included."""
    tracemalloc.start()
    try:
        task()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def main() -> int:
    theory.lagrangian_bound("two-clients", 10)  # Compiles, or loads what was compiled.
    results = [(name, seconds(task), target, "s") for name, target, task in TASKS]
    memory = peak_megabytes(lambda: theory.optimum(FIVE))
    results.append(("Long-run optimum, five clients: memory", memory, MEMORY_TARGET, "MB"))
    print("| Task | Measured | Target | Met |\n|---|--:|--:|---|")
    for name, value, target, unit in results:
        met = "yes" if value <= target else "NO"
        print(f"| {name} | {value:.3g} {unit} | {target:g} {unit} | {met} |")
    print("", *provenance_lines(provenance()), sep="\n")
    return int(any(value > target for _, value, target, _ in results))


if __name__ == "__main__":
    sys.exit(main())
