"""Deriving a chain from a user's class, and the message for each mistake."""

import copy
import pickle
import random
import subprocess
import sys
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pytest

from aoi_gym import MarkovNetwork
from aoi_gym.models import BernoulliLink, Client, EnergyHarvesting, _derivation


@dataclass(frozen=True)
class SolarSensor(Client):
    success: float = 0.9
    harvest: float = 0.25
    max_age: int = 6

    class State(NamedTuple):
        age: int = 1
        battery: int = 0

    def allowed(self, state, action):
        return state.battery > 0

    def step(self, state, action, rng):
        assert state.battery >= action
        delivered = action and rng.bernoulli(self.success)
        battery = min(state.battery - action + rng.bernoulli(self.harvest), 3)
        return self.State(1 if delivered else min(state.age + 1, self.max_age), battery)

    def cost(self, state, action):
        return state.age + action


def variant(**parts):
    return type("Faulty", (SolarSensor,), parts)()


def law(table, state, action):
    row = table.transitions[action].toarray()[table.states.index(state)]
    return {table.states[k]: row[k] for k in np.flatnonzero(row)}


def test_the_table_has_every_outcome_with_its_probability():
    table = SolarSensor().tabulate()
    assert list(table.states) == sorted(table.states)
    assert table.start @ table.values == pytest.approx([1, 0])
    expected = {(1, 1): 0.225, (1, 0): 0.675, (4, 1): 0.025, (4, 0): 0.075}
    assert law(table, (3, 1), 1) == pytest.approx(expected)
    assert (table.truncated == (table.values[:, 0] == 6)).all()
    assert "State(age=1, battery=0), wait: costs 1, then (2, 1) with 0.25" in str(table)


def test_an_action_that_is_not_allowed_waits():
    table = SolarSensor().tabulate()
    assert (table.allowed[:, 1] == (table.values[:, 1] > 0)).all()
    assert law(table, (3, 0), 1) == law(table, (3, 0), 0)
    assert (table.costs[:, 1] == table.values[:, 0] + table.allowed[:, 1]).all()
    assert (table.usage["transmissions"] == table.allowed * [0, 1]).all()


def test_outcomes_of_probability_zero_are_not_followed():
    def step(self, state, action, rng):
        return self.State(1 + rng.choice(np.array([0.5, 0, 0.5])) + 9 * rng.bernoulli(0))

    assert variant(step=step).tabulate().states == ((1, 0), (3, 0))


def test_equal_clients_share_a_table_even_with_lists_as_fields():
    @dataclass
    class Listed(Client):
        costs: Any = field(default_factory=list)
        State = BernoulliLink.State

        def step(self, state, action, rng):
            return state

        def cost(self, state, action):
            return self.costs[action]

    client = Listed([1, 2])
    assert len(set(MarkovNetwork([client, Listed([1, 2])])._tables)) == 1
    client.costs[1] = 5
    assert client.tabulate().costs.tolist() == [[1, 5]]


def drawing(draw):
    return {"step": lambda self, state, action, rng: self.State(1 + int(draw(rng)))}


def returning(value):
    return {"step": lambda self, state, action, rng: self.State(value)}


OWN_GENERATOR = np.random.default_rng(0)
AT_START = r", in State\(age=1, battery=0\) with action 0 \('wait'\), "
MISTAKES = {
    "tuple": ({"step": lambda *_: (1, 0)}, rf"step{AT_START}returned \(1, 0\), a tuple"),
    "no return": ({"step": lambda *_: None}, f"step{AT_START}returned None"),
    "raises": ({"step": lambda *_: 1 / 0}, f"step{AT_START}raised ZeroDivisionError"),
    "no step": ({"step": Client.step}, r"step.*define step\("),
    "1.2": (drawing(lambda rng: rng.bernoulli(1.2)), rf"step{AT_START}.*1\.2, outside \[0, 1\]"),
    "nan chance": (drawing(lambda rng: rng.bernoulli(np.nan)), "step.*probability nan"),
    "sum": (drawing(lambda rng: rng.choice([0.5, 0.4])), r"step.*sum to 0\.9"),
    "numpy's choice": (drawing(lambda rng: rng.choice(2, p=[0.5, 0.5])), "step.*one list"),
    "rng.random": (drawing(lambda rng: rng.random()), f"step{AT_START}used rng.random"),
    "numpy": (drawing(lambda _: np.random.random() < 1e-9), f"step{AT_START}drew from NumPy"),
    "random": (drawing(lambda _: random.random() < 1e-9), f"step{AT_START}drew from NumPy"),
    "generator": (drawing(lambda _: OWN_GENERATOR.random() < 0.02), "step.*another random"),
    "loop": (drawing(lambda rng: len([*iter(lambda: rng.bernoulli(0.5), False)])), "step.*a cap"),
    "list": (returning([1]), f"step{AT_START}.*'age' is an unhashable list"),
    "text": (returning("old"), "step.*'age' is a str"),
    "nan state": (returning(np.nan), "step.*'age' is NaN"),
    "doubling": ({"step": lambda s, x, *_: s.State(1, 2 * x[1] + 1)}, "step.*is too large"),
    "nan cost": ({"cost": lambda *_: np.nan}, f"cost{AT_START}returned NaN"),
    "steep": ({"usage": lambda s, x, a: {"e": 1e4**x.age}}, r"usage, in State\(age=4.*1e\+12"),
    "no cost": ({"cost": lambda *_: None}, f"cost{AT_START}returned None"),
    "random mask": ({"allowed": lambda s, x, a: x[1] > random.random()}, "allowed.*drew from"),
    "usage": ({"usage": lambda *_: 1}, f"usage{AT_START}.*not a dict"),
    "allowed": ({"allowed": lambda *_: None}, "allowed.*'send'.*not True or False"),
    "start": ({"start": lambda *_: 1}, "start returned 1"),
    "state": ({"State": tuple}, "State must be a NamedTuple"),
    "actions": ({"actions": "send"}, "actions must be two or more"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_gets_one_message_with_the_class_and_the_cause(mistake):
    parts, message = MISTAKES[mistake]
    with pytest.raises(ValueError, match=rf"^Faulty\.{message}"):
        variant(**parts).tabulate()


@pytest.mark.parametrize("name", ["cost", "start"])
def test_a_field_that_hides_a_method_is_refused(name):
    hiding = dataclass(frozen=True)(
        type("Hiding", (SolarSensor,), {"__annotations__": {name: float}, name: 2.0})
    )
    with pytest.raises(ValueError, match=f"Hiding has a field '{name}', which hides the method"):
        hiding().tabulate()


def test_states_that_float32_cannot_tell_apart_are_refused():
    with pytest.raises(ValueError, match=r"Faulty reaches both .*1\.000000001.* float32"):
        variant(**returning(1 + 1e-9)).tabulate()


def test_an_endless_model_is_refused_by_the_field_that_grows(monkeypatch):
    assert _derivation.MAX_STATES >= 1_000_000
    monkeypatch.setattr(_derivation, "MAX_STATES", 2_000)
    with pytest.raises(ValueError, match=r"Faulty has more than 2,000 .* 'battery' keeps growing"):
        variant(step=lambda self, state, *_: self.State(1, state.battery + 1)).tabulate()
    with pytest.raises(ValueError, match=r"too many combinations.*age has \d+, battery has \d+"):
        EnergyHarvesting(0.5, 0.5, 60).tabulate()
    with pytest.raises(ValueError, match="drew from NumPy"):
        variant(step=lambda self, *_: self.State(np.random.random())).tabulate()


def test_a_class_that_cannot_be_imported_travels_to_a_fresh_process(tmp_path):
    def step(self, state, action, rng):
        return self.State(1 + rng.bernoulli(0.5))

    parts = {"State": NamedTuple("State", [("age", int)]), "step": step, "cost": lambda *_: 7}
    local = type("Local", (Client,), parts | {"start": lambda self, rng: self.State(1)})()
    squared = BernoulliLink(0.5, lambda age: age**2, max_age=3)
    (tmp_path / "clients").write_bytes(pickle.dumps([local, squared, local.tabulate()]))
    script = (
        "import pickle, sys; a, b, table = pickle.load(open(sys.argv[1], 'rb'));"
        "print(a.tabulate().costs.sum(), b.tabulate().costs.max(), table.size,"
        "'numba' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "clients"])
    assert printed.split() == [b"28.0", b"9.0", b"2", b"False"]
    assert pickle.loads(pickle.dumps(local)) == local
    assert copy.deepcopy(squared) == squared
