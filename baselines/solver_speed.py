"""Time the solvers against their targets: python baselines/solver_speed.py

Run it on an idle machine. The exit status is 1 if a target is missed.
"""

import contextlib
import sys
import time
import tracemalloc
from collections.abc import Callable

import numpy as np

from aoi_gym import MarkovNetwork, Network, compare, theory
from aoi_gym._provenance import provenance, provenance_lines
from aoi_gym.baselines import Randomized
from aoi_gym.models import BernoulliLink, HybridARQ

FIG6 = [Network.load("two-clients", slots_per_frame=slots) for slots in range(1, 11)]
FIVE = Network([0.5, 0.6, 0.7, 0.8, 0.9], slots_per_frame=2)
MANY = Network(np.arange(1, 10_001) / 10_000, slots_per_frame=2)
MEMORY_TARGET = 2000  # Megabytes.


def equal_clients(count: int) -> None:
    Randomized(MarkovNetwork([BernoulliLink(0.5)] * count, channels=count // 10))


def distinct_clients(count: int) -> None:
    settings = np.random.default_rng(count).uniform(0.1, 0.9, (count, 2))
    clients = [HybridARQ(error, decay, max_age=100) for error, decay in settings]
    theory.lagrangian_bound(MarkovNetwork(clients, channels=count // 10))
    for client in clients:
        with contextlib.suppress(ValueError):  # It is not indexable.
            theory.whittle_table(client)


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
    ("Randomized for 10,000 equal Markov clients", 5, lambda: equal_clients(10_000)),
    (
        "Tables, bound and indices of 1,000 distinct `HybridARQ`, capped at 100",
        60,
        lambda: distinct_clients(1_000),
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
    # These compile, or load what was compiled.
    theory.lagrangian_bound("two-clients", 10)
    equal_clients(10)
    distinct_clients(10)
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
