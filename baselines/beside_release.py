"""Measure simulation, solvers and the first use beside another checkout, on one core.

    git worktree add ../released 49f465b
    python baselines/beside_release.py ../released [--rounds 5] [--only TEXT]

Both sides take turns. Times are processor seconds, which other load disturbs least.
"""

import argparse
import contextlib
import functools
import os
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import aoi_gym
from aoi_gym import baselines, models, theory

ID = "AoI/Network-v0"
FIRST_USES = ("four-clients", "harq", "relay")


def ladder(clients: int) -> aoi_gym.Network:
    return aoi_gym.Network(np.arange(1, clients + 1) / clients)


def hybrid_arq(clients: int) -> aoi_gym.MarkovNetwork:
    errors = np.linspace(0.1, 0.6, clients)
    return aoi_gym.MarkovNetwork([models.HybridARQ(error, 0.5, max_age=100) for error in errors])


def rollouts(policy: Any, network: Any, frames: int, runs: int = 128) -> Callable[[], Any]:
    policy = policy(network)
    return lambda: aoi_gym.evaluate(policy, network, frames=frames, runs=runs)


def steps(network: Any, copies: int | None, count: int, **arguments: Any) -> Callable[[], Any]:
    """Random actions, in a single environment if there are no `copies`."""
    arguments |= {"network": network, "frames": count}
    env = gym.make_vec(ID, copies, **arguments) if copies else gym.make(ID, **arguments)
    choices = env.unwrapped.network.idle_action + 1
    actions = np.random.default_rng(0).integers(choices, size=(count, copies or 1))
    actions = list(actions) if copies else actions[:, 0].tolist()

    def play() -> None:
        env.reset(seed=0)
        for action in actions:
            env.step(action)

    return play


def predictions(policy: Any, network: Any) -> Callable[[], Any]:
    observation, policy = gym.make(ID, network=network).reset(seed=0)[0], policy(network)
    return lambda: [policy.predict(observation) for _ in range(1000)]


OWN_INDEX = functools.partial(baselines.IndexPolicy, lambda age, success: success * age * (age + 2))
WORK: dict[str, Callable[[], Callable[[], Any]]] = {
    "rollouts, Whittle, 4 clients": lambda: rollouts(baselines.Whittle, ladder(4), 50_000),
    "rollouts, Whittle, 10 clients": lambda: rollouts(baselines.Whittle, ladder(10), 40_000),
    "rollouts, Whittle, 50 clients": lambda: rollouts(baselines.Whittle, ladder(50), 15_000),
    "rollouts, Whittle, 1,000 clients": lambda: rollouts(baselines.Whittle, ladder(1000), 500),
    "rollouts, Randomized, 10 clients": lambda: rollouts(baselines.Randomized, ladder(10), 30_000),
    "rollouts, an `IndexPolicy`, 10 clients": lambda: rollouts(OWN_INDEX, ladder(10), 30_000),
    "rollouts, Whittle, `bursty`": lambda: rollouts(baselines.Whittle, "bursty", 5_000),
    "rollouts, 4 `HybridARQ`": lambda: rollouts(baselines.Lagrangian, hybrid_arq(4), 30_000),
    "rollouts, 10 `HybridARQ`": lambda: rollouts(baselines.Lagrangian, hybrid_arq(10), 15_000),
    "rollouts, `conflicts`": lambda: rollouts(baselines.Lagrangian, "conflicts", 2_000),
    "rollouts, `throughput`": lambda: rollouts(baselines.Lagrangian, "throughput", 5_000),
    "rollouts, Max-Weight, `relay`": lambda: rollouts(baselines.MaxWeight, "relay", 10_000),
    "rollouts, Max-Weight, `mesh`": lambda: rollouts(baselines.MaxWeight, "mesh", 1_500),
}
for name in ("four-clients", "ladder10", "bursty", "harq", "harq8", "conflicts", "relay", "mesh"):
    WORK[f"`make_vec`, 1,024 of `{name}`"] = functools.partial(steps, name, 1024, 500)
for name in FIRST_USES:
    WORK[f"`gym.make`, `{name}`"] = functools.partial(steps, name, None, 20_000)
    WORK[f"`predict`, one row of `{name}`"] = functools.partial(
        predictions, baselines.MaxWeight, name
    )


def equal_clients(count: int) -> None:
    clients = [models.BernoulliLink(0.5)] * count
    baselines.Randomized(aoi_gym.MarkovNetwork(clients, channels=count // 10))


def distinct_clients(count: int) -> None:
    settings = np.random.default_rng(count).uniform(0.1, 0.9, (count, 2))
    clients = [models.HybridARQ(error, decay, max_age=100) for error, decay in settings]
    theory.lagrangian_bound(aoi_gym.MarkovNetwork(clients, channels=count // 10))
    for client in clients:
        with contextlib.suppress(ValueError):  # It is not indexable.
            theory.whittle_table(client)


FIGURE_6 = [aoi_gym.Network.load("two-clients", slots_per_frame=slots) for slots in range(1, 11)]
FIVE = aoi_gym.Network([0.5, 0.6, 0.7, 0.8, 0.9], slots_per_frame=2)
THREE = [models.HybridARQ(error, 0.5, max_age=20) for error in (0.2, 0.4, 0.5)]
# Solvers keep their results, so each of these is timed once.
SOLVED: dict[str, Callable[[], Any]] = {
    "all ten optima of Fig. 6": lambda: [theory.optimum(network, 200) for network in FIGURE_6],
    "the optimum of `four-clients`": lambda: theory.optimum("four-clients"),
    "the optimum of five clients": lambda: theory.optimum(FIVE),
    "the optimum of three `HybridARQ`": lambda: theory.optimum(aoi_gym.MarkovNetwork(THREE)),
    "the bound for 10,000 clients": lambda: theory.lagrangian_bound(ladder(10_000)),
    "the bound for `ladder50`, 2,000 frames": lambda: theory.lagrangian_bound("ladder50", 2000),
    "the bound for `grenoble`, 1,000 frames": lambda: theory.lagrangian_bound("grenoble", 1000),
    "Randomized for 10,000 equal Markov clients": lambda: equal_clients(10_000),
    "tables, bound and indices of 1,000 distinct `HybridARQ`": lambda: distinct_clients(1_000),
}


def warm_seconds(rows: list[str]) -> list[float]:
    """The fastest of some tries of each row, with all compiling done."""
    if SOLVED.keys() & rows:
        equal_clients(10)
        distinct_clients(10)
        theory.optimum(ladder(3))
        theory.optimum("harq")
        theory.lagrangian_bound("two-clients", 10)
    tries = functools.partial(timeit.repeat, timer=time.process_time, number=1)
    return [
        min(tries(WORK[row](), repeat=6) if row in WORK else tries(SOLVED[row], repeat=1))
        for row in rows
    ]


def measure(checkout: Path, rows: list[str]) -> list[float]:
    """The seconds of each row in this checkout. A first use starts from an empty cache."""
    run = functools.partial(subprocess.run, capture_output=True, encoding="utf-8", check=True)
    environment = os.environ | {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "--warm", *(row for row in rows if row in WORK | SOLVED)]
    seconds = list(map(float, run(command, env=environment).stdout.split()))
    for row in rows[len(seconds) :]:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", "aoi_gym", "compare", row.split("`")[-2]]
            before = sum(os.times()[2:4])
            run(command, cwd=cache, env=environment | {"NUMBA_CACHE_DIR": cache})
            seconds.append(sum(os.times()[2:4]) - before)
    return seconds


def spread(values: list[float]) -> str:
    median = f"{statistics.median(values):.2f}"
    return f"{median} ({min(values):.2f} to {max(values):.2f})" if len(values) > 1 else median


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=Path, help="the folder of the version to compare with")
    parser.add_argument("--rounds", type=int, default=1, help="each takes about four minutes")
    parser.add_argument("--only", default=[""], nargs="+", help="the rows that hold such a text")
    arguments = parser.parse_args()
    if not (arguments.checkout / "aoi_gym").is_dir():
        parser.error(f"{arguments.checkout} has no folder aoi_gym")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    rows = [*WORK, *SOLVED, *(f"the first `compare` of `{name}`" for name in FIRST_USES)]
    rows = [row for row in rows if any(text in row for text in arguments.only)]
    sides = arguments.checkout.resolve(), Path(__file__).resolve().parents[1]
    rounds = [[measure(side, rows) for side in sides] for _ in range(arguments.rounds)]

    print("| work | seconds here | times as fast as there |\n|---|--:|--:|")
    for at, row in enumerate(rows):
        seconds = statistics.median(here[at] for _, here in rounds)
        print(f"| {row} | {seconds:.3g} | {spread([old[at] / new[at] for old, new in rounds])} |")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--warm"]:
        print(*warm_seconds(sys.argv[2:]))
    else:
        main()
