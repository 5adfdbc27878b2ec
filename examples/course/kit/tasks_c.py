"""The checks of assignment (c), against the environment's rewards and the baselines' costs."""

from functools import partial
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from aoi_gym import Network, evaluate, unpack
from kit import agent, networks
from kit.marking import Task, Work, Wrong, listed, numbers

FILE = "shaping.py"
FRAMES, RUNS = 1000, 200
STATES, DISCOUNT = 32, 0.9
RAN = "your agent costs"  # How the feedback on an agent that fits its network begins.


class Sample(NamedTuple):
    ages: NDArray
    beliefs: NDArray
    actions: NDArray
    rewards: NDArray


def _sample(network: Network, reward: str, rng: np.random.Generator) -> Sample:
    """States met under random actions, with the environment's unscaled reward in each."""
    env = gym.make("AoI/Broadcast-v0", network=network, reward=reward, discount=DISCOUNT)
    observation, _ = env.reset(seed=int(rng.integers(2**63)))
    scale = 1 if reward == "age" else env.unwrapped.reward_scale
    rows = []
    for action in rng.integers(network.clients, size=STATES):
        seen = unpack(observation, network)
        observation, paid, *_ = env.step(action)
        rows.append((seen.age.astype(float), seen.success.astype(float), action, paid * scale))
    # Latest first: at the start all ages are 1, which shows little.
    return Sample(*map(np.array, zip(*reversed(rows), strict=True)))


def _first_difference(answer: object, right: NDArray) -> tuple[int, float] | None:
    yours = numbers(answer, right.shape, f"one number for each of the {STATES} states")
    wrong = np.flatnonzero(~np.isclose(yours, right, atol=1e-3, rtol=1e-4))
    return (wrong[0], yours[wrong[0]]) if wrong.size else None


def _potential(work: Work, rng: np.random.Generator) -> None:
    network = networks.bursty(work.class_key, work.student)
    sample, weights = _sample(network, "age", rng), np.array(network.weights)
    (answer,) = work.call(FILE, "potential", [(sample.ages, weights)])
    right = sample.rewards - weights.mean()
    if difference := _first_difference(answer, right):
        i, yours = difference
        raise Wrong(
            f"at ages {listed(sample.ages[i])} with weights {listed(weights)} you gave "
            f"{yours:.5g}; Φ is {right[i]:.5g}"
        )


def _shaped_reward(work: Work, rng: np.random.Generator) -> None:
    network = networks.bursty(work.class_key, work.student)
    sample, weights = _sample(network, "shaped", rng), np.array(network.weights)
    call = (sample.ages, sample.beliefs, weights, sample.actions, DISCOUNT)
    (answer,) = work.call(FILE, "shaped_reward", [call])
    if difference := _first_difference(answer, sample.rewards):
        i, yours = difference
        action = sample.actions[i]
        raise Wrong(
            f"at ages {listed(sample.ages[i])}, sending to client {action} with belief "
            f"{sample.beliefs[i, action]:.4f}, you gave {yours:.5g}; the shaped reward is "
            f"{sample.rewards[i]:.5g} (weights {listed(weights)}, discount {DISCOUNT})"
        )


def _reaches(baseline: str, bar: float, work: Work, rng: np.random.Generator) -> str:
    """Passes if the agent costs less than `bar` times the baseline, on the same luck."""
    network = networks.bursty(work.class_key, work.student)
    submitted = agent.Agent.from_bytes(work.read(agent.FILE), network)
    seed = int(rng.integers(2**63))
    yours, theirs = (
        evaluate(policy, network, frames=FRAMES, runs=RUNS, seed=seed).mean
        for policy in (submitted, baseline)
    )
    verdict = f"{RAN} {yours:.2f}, {yours / theirs:.3f} times {baseline}'s {theirs:.2f}"
    if not yours < bar * theirs:
        raise Wrong(f"{verdict}; it must be under {bar:g} times. Try other SETTINGS, or more steps")
    return verdict


TASKS = [
    Task("c", "potential", 1, _potential),
    Task("c", "shaped_reward", 3, _shaped_reward),
    Task("c", "beats_randomized", 3, partial(_reaches, "randomized", 1)),
    Task("c", "nears_whittle", 3, partial(_reaches, "whittle", 1.05)),
]
