"""Times the solvers for Markov clients on one core, beside other libraries where there are any.

    python baselines/mdp_speed.py [--repeats 3] [--only whittle|optimum|scale]

It needs `markovianbandit-pkg` and `quantecon`, and prints a Markdown table of CPU seconds.
"""

import argparse
import functools
import itertools
import os
import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from aoi_gym import theory
from aoi_gym._mdp import joint
from aoi_gym._mdp.joint import joint_actions, joint_size
from aoi_gym._mdp.optimum import optimum
from aoi_gym._mdp.solve import long_run
from aoi_gym._mdp.system import System
from aoi_gym.models import BernoulliLink, Client, FadingLink, HybridARQ, MatrixClient

# Each timed client gets a weight of its own, so that its table is derived and not recalled.
_WEIGHTS = (1 + 1e-9 * k for k in itertools.count(1))
Work = Callable[[], Any]
Row = tuple[str, Work, str, Work | None]


def whittle_rows() -> Iterator[Row]:
    from markovianbandit.whittle_computation import compute_whittle_indices

    np.seterr(divide="warn", invalid="warn")  # Its import made them raise.
    rng = np.random.default_rng(0)
    moves, rewards = rng.dirichlet(np.ones(1_000), (1_000, 2)), rng.random((1_000, 2))
    channel = 0.5 * np.eye(4) + 0.125
    makers: dict[str, Callable[[float], Client]] = {
        "BernoulliLink": lambda weight: BernoulliLink(0.3, weight=weight, max_age=1_000),
        "FadingLink": lambda w: FadingLink([0.1, 0.3, 0.6, 0.9], channel, weight=w, max_age=250),
        "dense MatrixClient": lambda weight: MatrixClient(moves, weight * rewards),
    }
    theory.whittle_table(MatrixClient(rng.dirichlet(np.ones(200), (200, 2)), rewards[:200]))
    for name, make in makers.items():
        table = make(1).tabulate()
        arrays = (*(matrix.toarray() for matrix in table.transitions), *-table.costs.T)
        verdict, theirs = compute_whittle_indices(*arrays)
        ours = np.array(list(theory.whittle_table(make(1)).values()))
        assert verdict > 0 and np.allclose(ours[:100], theirs[:100]), name
        yield (
            f"`whittle_table`, {name} of 1,000 states, with its tabulation",
            lambda make=make: theory.whittle_table(make(next(_WEIGHTS))),
            "markovianbandit-pkg",
            lambda arrays=arrays: compute_whittle_indices(*arrays),
        )


def optimum_rows() -> Iterator[Row]:
    from quantecon.markov import DiscreteDP

    cases = {
        "3 BernoulliLink": [BernoulliLink(p, max_age=80) for p in (0.3, 0.5, 0.8)],
        "3 HybridARQ": [HybridARQ(e, 0.5, 2, max_age=41) for e in (0.7, 0.5, 0.3)],
    }
    for name, clients in cases.items():
        system = System([client.tabulate() for client in clients])
        actions = joint_actions(system)
        whole = joint.explore(system, actions, joint_size(system, actions))
        mdp = whole.mdp
        # Theirs is given the reachable states ready made, and its best method for this size.
        theirs = DiscreteDP(-mdp.costs, mdp.matrix(), 0.99, mdp.row_states(), whole.labels)
        theirs.solve("modified_policy_iteration", max_iter=1)
        solve_theirs = functools.partial(theirs.solve, "modified_policy_iteration")
        optimum(System(system.tables[:2]))
        yield (
            f"`optimum`, {name}, {mdp.size:,} joint states",
            lambda system=system: optimum(system),
            "QuantEcon's `DiscreteDP`",
            solve_theirs,
        )
        yield (
            "the same, when we too are given the joint MDP ready made",
            lambda mdp=mdp: long_run(mdp),
            "QuantEcon's `DiscreteDP`",
            solve_theirs,
        )


def scale_rows() -> Iterator[Row]:
    for cap in (2_500, 25_000):
        yield (
            f"`tabulate`, HybridARQ of {4 * cap - 6:,} states",
            lambda cap=cap: HybridARQ(0.5, 0.5, weight=next(_WEIGHTS), max_age=cap).tabulate(),
            "",
            None,
        )


def seconds(work: Work) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def summary(values: list[float]) -> str:
    median = f"{statistics.median(values):.3g}"
    return f"{median} ({min(values):.3g} to {max(values):.3g})" if len(values) > 1 else median


def main() -> None:
    parts = {"whittle": whittle_rows, "optimum": optimum_rows, "scale": scale_rows}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=3, help="fewer for rows of over 5 s")
    parser.add_argument("--only", choices=parts)
    options = parser.parse_args()
    print("| work | seconds | beside | its seconds | times as fast |\n|---|---|---|---|---|")
    for part in [options.only] if options.only else parts:
        for name, ours, peer, theirs in parts[part]():
            own, other = [], []
            while len(own) < options.repeats and sum(own) < 5:
                own.append(seconds(ours))
                other += [seconds(theirs)] if theirs else []
            ratios = [b / a for a, b in zip(own, other, strict=False)]
            rest = f"{summary(other)} | {summary(ratios)}" if theirs else "|"
            print(f"| {name} | {summary(own)} | {peer} | {rest} |", flush=True)


if __name__ == "__main__":
    main()
