"""The checks of assignment (b), against the environment and the exact optimum."""

import itertools
from collections import Counter
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from aoi_gym import Network, theory, unpack
from aoi_gym.envs import DiscreteStates
from kit.marking import Task, Work, Wrong, listed, numbers
from kit.networks import two_clients

FILE = "tabular.py"
FRAMES = 100  # Tables are costed on a finite episode, where even one that starves has a cost.
PLANNING_AGE, PLANNING_MARGIN = 30, 0.02
LEARNING_AGE, LEARNING_MARGIN, STEPS = 12, 0.06, 40_000


class Table:
    """The policy that looks its action up by the two ages."""

    def __init__(self, actions: NDArray, network: Network) -> None:
        self.actions, self.network = np.asarray(actions, int), network

    def predict(self, observation: NDArray, **_: Any) -> tuple[NDArray, None]:
        cell = np.minimum(unpack(observation, self.network).age, len(self.actions)).astype(int) - 1
        return self.actions[cell[..., 0], cell[..., 1]], None


def learning_env(network: Network) -> gym.Env:
    """The environment that `q_learning` is given."""
    env = gym.make("AoI/Broadcast-v0", network=network, frames=FRAMES, reward="age")
    return DiscreteStates(env, LEARNING_AGE)


def _next_ages(ages: tuple[int, ...], action: int, max_age: int) -> tuple[int, ...]:
    """What the environment does on perfect channels, where idling stands for a lost packet."""
    network = Network([1, 1], initial_ages=ages)
    env = DiscreteStates(gym.make("AoI/Broadcast-v0", network=network), max_age)
    env.reset(seed=0)
    return env.decode(env.step(action)[0]).ages


def _outcomes(answer: Any) -> Counter:
    wanted = "a list of (probability, (h0, h1))"
    outcomes: Counter = Counter()
    for outcome in answer if isinstance(answer, list) else [None]:
        if not isinstance(outcome, list) or len(outcome) != 2:
            raise Wrong(f"expected {wanted}")
        outcomes[tuple(numbers(outcome[1], (2,), wanted))] += numbers(outcome[0], (), wanted)
    return outcomes


def _transitions(work: Work, rng: np.random.Generator) -> None:
    success, cap = np.array(two_clients(rng).success), int(rng.integers(6, 10))
    states = [(3, 1), (1, 1), (2, 4), (cap, 2), (2, cap), (cap, cap)]
    calls = [(ages, action, success, cap) for ages in states for action in (0, 1)]
    for (ages, action, *_), answer in zip(
        calls, work.call(FILE, "transitions", calls), strict=True
    ):
        yours, p = _outcomes(answer), success[action]
        right = Counter({_next_ages(ages, action, cap): p, _next_ages(ages, 2, cap): 1 - p})
        for after in {**right, **yours}:
            if abs(yours[after] - right[after]) > 1e-6:
                raise Wrong(
                    f"at ages {listed(ages)}, sending to client {action} leads to {listed(after)} "
                    f"with probability {right[after]:.3g}; you gave {yours[after]:.3g} "
                    f"(success {listed(success)}, max_age {cap})"
                )


def _near_optimal(actions: NDArray, network: Network, margin: float, hint: str) -> str:
    cost = theory.expected_cost(Table(actions, network), network, frames=FRAMES)
    excess = cost / theory.optimum(network, frames=FRAMES) - 1
    verdict = f"your table costs {cost:.3f} over {FRAMES} frames, {excess:.1%} above the optimum"
    if excess > margin:
        raise Wrong(
            f"{verdict}; {margin:.0%} is allowed (success {listed(network.success)}, "
            f"weights {listed(network.weights)}). {hint}"
        )
    return verdict


def _value_iteration(work: Work, rng: np.random.Generator) -> str:
    network = two_clients(rng)
    call = (np.array(network.success), np.array(network.weights), PLANNING_AGE)
    (answer,) = work.call(FILE, "value_iteration", [call])
    if not isinstance(answer, list) or len(answer) != 2:
        raise Wrong("expected the pair (J, table of actions)")
    cost, optimum = numbers(answer[0], (), "one number for J"), theory.optimum(network)
    if not np.isclose(cost, optimum, rtol=1e-3):
        halved = np.isclose(cost / 2, optimum, rtol=1e-3)
        raise Wrong(
            f"your J is {cost:.4f}; the optimum is {optimum:.4f} (success {listed(call[0])}, "
            f"weights {listed(call[1])}). "
            + ("The cost is a mean over clients." if halved else "Is `transitions` right?")
        )
    actions = numbers(answer[1], (PLANNING_AGE,) * 2, "a table of shape (max_age, max_age)")
    if not np.isin(actions, (0, 1)).all():
        raise Wrong("each entry of the table must be an action, 0 or 1")
    return _near_optimal(actions, network, PLANNING_MARGIN, "Is it indexed [h0 - 1, h1 - 1]?")


def _q_update(work: Work, rng: np.random.Generator) -> None:
    # The update must be linear between "learn nothing" and "forget everything", and so is fixed
    # by its values at the corners.
    for best in (0, 1):
        value, reward, future = -rng.choice(np.arange(2.0, 20), 3, replace=False)
        following = np.where(np.arange(2) == best, future, future - 5)
        corners = np.array([[value, value], [reward, reward + future]])
        points = list(itertools.product((0.0, 1.0, 0.25), (0.0, 1.0, 0.9)))
        calls = [(value, reward, following, *point) for point in points]
        answers = work.call(FILE, "q_update", calls)
        for (rate, discount), answer in zip(points, answers, strict=True):
            yours = numbers(answer, (), "one number")
            right = [1 - rate, rate] @ corners @ [1 - discount, discount]
            if not np.isclose(yours, right):
                raise Wrong(
                    f"with value {value:g}, reward {reward:g}, following {listed(following)}, rate "
                    f"{rate:g} and discount {discount:g} you gave {yours:.4g}; it is {right:.4g}"
                )


def _q_learning(work: Work, rng: np.random.Generator) -> str:
    network = two_clients(rng)
    call = (learning_env(network), STEPS, np.random.default_rng(rng.integers(2**63)))
    (answer,) = work.call(FILE, "q_learning", [call])
    q = numbers(answer, (LEARNING_AGE**2, 2), f"a table of shape ({LEARNING_AGE**2}, 2)")
    hint = "Do you explore enough, and does the rate fall as a pair is visited more?"
    actions = q.argmax(axis=1).reshape(LEARNING_AGE, LEARNING_AGE)
    return _near_optimal(actions, network, LEARNING_MARGIN, hint)


TASKS = [
    Task("b", "transitions", 2, _transitions),
    Task("b", "value_iteration", 3, _value_iteration),
    Task("b", "q_update", 2, _q_update),
    Task("b", "q_learning", 3, _q_learning),
]
