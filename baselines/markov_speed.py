"""Measure Markov networks beside their peers, in one run. Keep the machine otherwise idle.

    python baselines/markov_speed.py [--quick]

Ours and the peer take turns on one core, as in `speed.py`. It needs a C compiler.
"""

import argparse
import os
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
from speed import Rate, c_loop, on_one_core, seconds, spread, vector

from aoi_gym import MarkovNetwork, compare
from aoi_gym._evaluation.evaluation import evaluate_on
from aoi_gym.models import BernoulliLink, HybridARQ

BASELINES = ["greedy", "randomized", "max-weight", "whittle", "lagrangian"]


def ladder(clients: int) -> MarkovNetwork:
    return MarkovNetwork([HybridARQ(0.9 * i / clients + 0.05, 0.5) for i in range(clients)])


def rollouts(clients: int) -> Rate:
    frames = 400_000 // (clients + 8)
    run = partial(evaluate_on, "lagrangian", ladder(clients), frames, range(128), threads=1)
    return lambda: 128 * frames / seconds(run)


def pairs(program: Path) -> Iterator[tuple[str, str, Rate, Rate]]:
    cartpole = vector("CartPole-v1")
    for clients in (4, 10):
        ours = vector("AoI/Network-v0", network=ladder(clients))
        yield f"`make_vec`, 1,024 copies, {clients} clients", "CartPole's own", ours, cartpole
    for clients in (4, 10):
        work = f"`evaluate(Lagrangian)`, 128 runs, {clients} clients"
        yield work, "the C loop", rollouts(clients), c_loop(program, clients)


def compare_graph() -> None:
    """Five baselines and the bound on 1,000 distinct links, from nothing, at the defaults."""
    rng = np.random.default_rng(0)
    links = [BernoulliLink(p) for p in rng.uniform(0.5, 1, 1000)]
    network = MarkovNetwork(links, 1000, conflicts=nx.gnm_random_graph(1000, 5000, seed=0))
    compare(BASELINES, network)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="print only the first table")
    quick = parser.parse_args().quick
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "whittle_loop"), Path(__file__).with_name("whittle_loop.c")
        compiler = os.environ.get("CC", "cc")
        subprocess.run([compiler, "-O3", "-march=native", source, "-o", program], check=True)
        print("| work, on `HybridARQ` clients | million steps a second | beside | ratio, median |")
        print("|---|--:|---|--:|")
        for work, peer, ours, theirs in pairs(program):
            ours, theirs = on_one_core(ours), on_one_core(theirs)
            rates = [(ours(), theirs()) for _ in range(8)][1:]  # The first round may compile.
            rate = statistics.median(mine for mine, _ in rates) / 1e6
            ratios = spread([mine / other for mine, other in rates])
            print(f"| {work} | {rate:.3g} | {peer} | {ratios} |", flush=True)
    if quick:
        return
    print("\n| work | seconds |\n|---|--:|")
    compare(BASELINES, "conflicts", runs=2)  # Compiles.
    print(f"| `compare` on 1,000 links with 5,000 conflicts | {seconds(compare_graph):.0f} |")


if __name__ == "__main__":
    main()
