"""Run your code on your own network: python run.py a --id YOUR_ID

(a) compares your policies with your bound, (b) your tables with the optimum, and (c) trains and
saves your agent. Read this file, and copy from it for experiments of your own.
"""

import argparse
import contextlib
import importlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
from kit import agent, networks, tasks_b, tasks_c
from kit.keys import read_class_key, stream
from kit.marking import Wrong
from numpy.typing import NDArray

from aoi_gym import Network, compare, evaluate, theory, unpack
from aoi_gym.baselines import Greedy, Whittle

HERE = Path(__file__).resolve().parent
STEPS = 1_000_000


def compare_policies(network: Network, frames: int) -> None:
    yours, rng = importlib.import_module("policies"), np.random.default_rng(0)
    success, weights = np.array(network.success), np.array(network.weights)

    def as_policy(function: Callable[..., int]) -> Callable[[NDArray], int]:
        def policy(observation: NDArray) -> int:
            seen = unpack(observation, network)
            ages, pending, common = seen.age.astype(int), seen.pending > 0, (success, weights)
            if function is yours.randomized:
                return function(pending, *map(np.copy, common), rng)
            return function(ages, pending, *map(np.copy, common), network.slots_per_frame)

        return policy

    print(f"{network}\nCost J over {frames} frames, with the 95% interval of 20 runs:")
    for name in ("greedy", "randomized", "max_weight", "whittle"):
        result = evaluate(as_policy(getattr(yours, name)), network, frames=frames, runs=20)
        low, high = result.interval
        print(f"  {name:12}{result.mean:7.2f}  [{low:.2f}, {high:.2f}]", flush=True)
    print(f"  lower_bound {yours.lower_bound(success, weights, network.slots_per_frame):7.2f}")


def compare_tables(network: Network, steps: int, seed: int) -> None:
    yours, size = importlib.import_module("tabular"), tasks_b.LEARNING_AGE
    success, weights = np.array(network.success), np.array(network.weights)

    def report(name: str, policy: object) -> None:
        print(f"{name:16}{theory.expected_cost(policy, network, frames=tasks_b.FRAMES):8.3f}")

    def show(name: str, actions: NDArray) -> None:
        report(name, tasks_b.Table(actions, network))
        for age, row in enumerate(np.asarray(actions, int)[:size, :size], 1):
            print(f"  h0 = {age:2}:", *row)

    print(f"{network}\nExact cost J over {tasks_b.FRAMES} frames; actions for h1 = 1, 2, ...")
    print(f"{'optimum':16}{theory.optimum(network, frames=tasks_b.FRAMES):8.3f}")
    report("greedy", Greedy(network))
    report("whittle", Whittle(network))
    show("value_iteration", yours.value_iteration(success, weights, tasks_b.PLANNING_AGE)[1])
    q = yours.q_learning(tasks_b.learning_env(network), steps, np.random.default_rng(seed))
    show("q_learning", np.argmax(q, axis=1).reshape(size, size))


def train_agent(network: Network, steps: int, seed: int, shaped: bool) -> None:
    from kit.training import train  # Importing torch takes seconds, and only (c) needs it.

    yours = importlib.import_module("shaping")
    print(f"{network}\nTraining for {steps:,} steps...", flush=True)
    trained = train(network, yours.shaped_reward if shaped else None, steps, seed, **yours.SETTINGS)
    if shaped:
        save_if_better(trained, HERE / agent.FILE)
    policies = {"yours": trained} | {name: name for name in ("randomized", "max-weight", "whittle")}
    print(compare(policies, network, frames=tasks_c.FRAMES, runs=tasks_c.RUNS))


def save_if_better(trained: agent.Agent, path: Path) -> None:
    """A short experiment must not replace the agent that you mean to hand in."""
    network = trained.network
    with contextlib.suppress(FileNotFoundError, Wrong):
        saved = agent.Agent.from_bytes(path.read_bytes(), network)
        old, new = (evaluate(one, network, frames=tasks_c.FRAMES).mean for one in (saved, trained))
        if old < new:
            print(f"Kept the earlier {path.name}, which costs less")
            return
    path.write_bytes(trained.to_bytes())
    print(f"Saved {path.name}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("assignment", choices=("a", "b", "c"))
    parser.add_argument("--id", required=True, help="your id, as your instructor has it")
    parser.add_argument("--frames", type=int, default=500, help="(a): the length of an episode")
    parser.add_argument("--steps", type=int, help="(b), (c): how long to learn")
    parser.add_argument("--seed", type=int, default=0, help="(b), (c): the learner's seed")
    parser.add_argument("--unshaped", action="store_true", help="(c): pay r alone; save nothing")
    given = parser.parse_args()
    if given.frames < 1 or given.seed < 0 or (given.steps is not None and given.steps < 1):
        parser.error("--frames and --steps must be at least 1, and --seed at least 0")
    try:
        key = read_class_key(HERE)
    except ValueError as error:
        parser.error(str(error))

    rng = stream(key, given.id, "own network")
    try:
        if given.assignment == "a":
            compare_policies(networks.uneven(rng, clients=5, slots=2), given.frames)
        elif given.assignment == "b":
            compare_tables(networks.two_clients(rng), given.steps or tasks_b.STEPS, given.seed)
        else:
            network = networks.bursty(key, given.id)
            train_agent(network, given.steps or STEPS, given.seed, not given.unshaped)
    except NotImplementedError as error:
        parser.exit(1, f"Next: {error}\n")


if __name__ == "__main__":
    main()
