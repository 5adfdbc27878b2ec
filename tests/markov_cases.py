"""Clients and random networks for the tests of `MarkovNetwork`."""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aoi_gym import MarkovNetwork
from aoi_gym.models import (
    BernoulliLink,
    Client,
    EnergyHarvesting,
    FadingLink,
    HybridARQ,
    IncorrectInformation,
    MatrixClient,
)


@dataclass(frozen=True)
class SolarSensor(Client):
    success: float
    harvest: float
    max_age: int = 50

    class State(NamedTuple):
        age: int = 1
        battery: int = 0

    def allowed(self, state, action):
        return state.battery > 0

    def step(self, state, action, rng):
        delivered = action and rng.bernoulli(self.success)
        battery = min(state.battery - action + rng.bernoulli(self.harvest), 3)
        return self.State(1 if delivered else min(state.age + 1, self.max_age), battery)

    def cost(self, state, action):
        return state.age


@dataclass(frozen=True)
class TwoRadios(Client):
    """Its loud radio is surer and dearer. Being late is a usage that waiting has too."""

    quiet: float
    loud: float
    price: float = 0.5
    max_age: int = 12

    actions = ("wait", "quiet", "loud")

    class State(NamedTuple):
        age: int = 1

    def step(self, state, action, rng):
        delivered = rng.bernoulli((0, self.quiet, self.loud)[action])
        return self.State(1 if delivered else min(state.age + 1, self.max_age))

    def cost(self, state, action):
        return state.age + self.price * (action == 2)

    def usage(self, state, action):
        return {"transmissions": action > 0, "energy": (0, 1, 3)[action], "late": state.age > 3}


def links(*success, **options):
    return [BernoulliLink(p, **options) for p in success]


def random_arm(rng, actions=2):
    """A small chain. A sparse one is often periodic or multichain."""
    size = rng.integers(2, 5)
    transitions = rng.dirichlet(np.full(size, 0.4), (size, actions))
    if rng.random() < 0.4:
        transitions = np.eye(size)[rng.integers(size, size=(size, actions))]
    return MatrixClient(transitions, rng.normal(size=(size, actions)))


def random_client(rng, max_age=8):
    p, q, common = *rng.uniform(0.3, 0.95, 2), {"weight": rng.integers(1, 5), "max_age": max_age}
    return [
        lambda: BernoulliLink(p, **common),
        lambda: HybridARQ(1 - p, q, 1, **common),
        lambda: EnergyHarvesting(p, q, 1, **common),
        lambda: IncorrectInformation(p, 0.5 + q / 2, 3, **common),
        lambda: FadingLink([p / 2, q], [[0.7, 0.3], [0.2, 0.8]], **common),
        lambda: TwoRadios(p / 2, q, max_age=max_age),
        lambda: random_arm(rng, rng.integers(2, 4)),
    ][rng.integers(7)]()


@functools.cache  # A network keeps its solutions and baselines, so tests share them.
def random_network(seed, clients=None):
    """By turns: a number of channels, conflicts, capacities by action, and never idling."""
    rng = np.random.default_rng(seed)
    count = clients or 3
    if seed % 4 == 3:
        actions = rng.integers(2, 4)
        arms = [random_arm(rng, actions) for _ in range(count)]
        by_action = dict.fromkeys(arms[0].actions[1:], 1)
        return MarkovNetwork(arms, by_action if rng.random() < 0.5 else 2, idle=False)
    models = [random_client(rng) for _ in range(count)]
    pairs = [pair for pair in itertools.combinations(range(count), 2) if rng.random() < 0.35]
    if seed % 4 == 2:
        names = dict.fromkeys(name for model in models for name in model.actions[1:])
        sizes = {name: int(rng.integers(1, 3)) for name in names}
        return MarkovNetwork(models, sizes, conflicts=pairs if seed % 8 == 2 else ())
    if seed % 4 == 1:
        return MarkovNetwork(models, int(rng.integers(2, count + 1)), conflicts=pairs)
    return MarkovNetwork(models, int(rng.integers(1, 3)))


def standard_error(values):
    return np.std(values, ddof=1) / np.sqrt(len(values))
