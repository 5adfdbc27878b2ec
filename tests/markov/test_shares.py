"""Randomized's shares, where a delivery takes two different actions."""

from dataclasses import dataclass
from typing import NamedTuple

import pytest

from aoi_gym import MarkovNetwork, evaluate
from aoi_gym._markov import share_program
from aoi_gym.baselines import Randomized
from aoi_gym.models import BernoulliLink, Client


@dataclass(frozen=True)
class Sleeper(Client):
    max_age: int = 60
    actions = ("wait", "wake", "poll")

    class State(NamedTuple):
        age: int = 1
        awake: int = 0

    def step(self, state, action, rng):
        if action == 2 and state.awake and rng.bernoulli(0.9):
            return self.State(1, 0)
        return self.State(min(state.age + 1, self.max_age), int(state.awake or action == 1))

    def cost(self, state, action):
        return state.age


SHARING = {
    "one channel": (2, {}),
    "a channel for each action": (3, {"channels": {"wake": 1, "poll": 1}}),
    "many conflicts": (32, {"channels": 16, "conflicts": [(i, i + 1) for i in range(31)]}),
}


@pytest.mark.parametrize("case", SHARING)
def test_randomized_mixes_actions_that_are_useless_alone(case):
    count, sharing = SHARING[case]
    network = MarkovNetwork([Sleeper()] * count, **sharing)
    assert min(Randomized(network).shares) > 0.1
    randomized, improved = (
        evaluate(name, network, runs=4).mean for name in ("randomized", "max-weight")
    )
    assert improved < randomized < 10


def test_a_client_that_is_never_delivered_to_is_not_blamed_on_its_cap_alone():
    network = MarkovNetwork([Sleeper()] * 3)
    with pytest.warns(UserWarning, match="as do 2 other clients.*max_age.*starves"):
        evaluate(lambda observation: 0, network, frames=200, runs=2)


def test_equal_clients_are_one_in_the_linear_program(monkeypatch):
    sizes, solve = [], share_program.linprog
    monkeypatch.setattr(share_program, "linprog", lambda *x: sizes.append(len(x[0])) or solve(*x))
    network = MarkovNetwork([BernoulliLink(0.25)] * 1000 + [BernoulliLink(1)] * 1000, channels=300)
    # The best shares go with 1 / √p.
    assert Randomized(network).shares[[0, 999, 1000]] == pytest.approx([0.2, 0.2, 0.1], rel=0.05)
    assert max(sizes) < 100
