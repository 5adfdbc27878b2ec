import copy
import json
import pickle
import subprocess
import sys
from dataclasses import dataclass
from typing import NamedTuple

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
from markov_cases import SolarSensor, TwoRadios, links

from aoi_gym import MarkovNetwork, evaluate, unpack
from aoi_gym._markov.learning import _described
from aoi_gym.envs import DiscreteStates
from aoi_gym.models import BernoulliLink, Client, HybridARQ, MatrixClient

MIXED = [SolarSensor(0.9, 0.3), HybridARQ(0.5, 0.5), BernoulliLink(0.4)]


def test_clients_of_different_classes_share_the_union_of_their_columns():
    network = MarkovNetwork(MIXED, 2, names=["sun", "arq", "plain"])
    env = gym.make("AoI/Network-v0", network=network)
    env.reset(seed=0)
    seen = unpack(env.step(network.action("arq", "fresh"))[0], network)
    assert list(vars(seen))[:5] == ["age", "battery", "tries", "pending", "chosen"]
    assert (seen.pending.tolist(), seen.chosen.tolist()) == ([0, 0, 1], [0, 1, 0])
    assert (seen.slot, seen.slots_per_frame) == (1, 2)
    assert [network.action(1, "retry"), network.action("plain", "send")] == [2, 3]
    assert [network._action_name(a) for a in (0, 2)] == ["sun", "arq: retry"]
    assert (network.idle_action, network.clients, network.models) == (4, 3, tuple(MIXED))


@pytest.mark.parametrize(
    ("client", "name", "message"),
    [(0, "wait", "idle_action"), (1, "rety", "did you mean 'retry'"), (3, "send", "0 to 2")],
)
def test_an_action_that_has_no_number_is_refused(client, name, message):
    with pytest.raises(ValueError, match=message):
        MarkovNetwork(MIXED).action(client, name)


def test_a_graph_or_names_give_the_same_conflicts_as_numbers():
    def conflicts(given, names):
        return MarkovNetwork(links(0.5, 0.6, 0.7), 2, conflicts=given, names=names).conflicts

    expected = ((0, 1), (1, 2))
    assert conflicts(nx.path_graph(3), None) == conflicts(np.array(expected), None) == expected
    assert conflicts([("c", "b"), ("a", 1), ("b", "a")], list("abc")) == expected
    assert conflicts(nx.path_graph([1, 2, 3]), [1, 2, 3]) == expected


@dataclass(frozen=True)
class Clashing(Client):
    class State(NamedTuple):
        pending: int = 0

    def step(self, state, action, rng):
        return state

    def cost(self, state, action):
        return 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": []}, "number of clients"),
        ({"models": "harq"}, "MarkovNetwork.load"),
        ({"models": [BernoulliLink]}, "pass an instance"),
        ({"models": [0.5]}, "does not extend"),
        ({"models": [Clashing()]}, "Clashing.State has a field 'pending'"),
        ({"channels": 0}, "channels must be a whole number"),
        ({"channels": {"sent": 1}}, "did you mean 'send'"),
        ({"channels": {"send": 1, "fresh": 1}}, "no capacity for the action 'retry'"),
        ({"names": ["a"]}, "one name for each of the 3"),
        ({"names": list("aba")}, "'a' twice"),
        ({"idle": "no"}, "True or False"),
        ({"idle": False}, r"SolarSensor can only wait in State\(age=1, battery=0\)"),
        ({"idle": False, "conflicts": [(0, 1)]}, "cannot go with conflicts"),
        ({"idle": False, "channels": 4}, "only 3"),
        ({"conflicts": [(0, 3)]}, r"conflicts\[0\]: unknown client 3"),
        ({"conflicts": [(0, -1)]}, "unknown client -1"),
        ({"conflicts": [(0, "x")]}, "unknown client 'x'"),
        ({"conflicts": [(1, "1")]}, "conflict with itself"),
        ({"conflicts": (0, 1)}, "must be a pair"),
        ({"conflicts": nx.empty_graph(4)}, "unknown client 3"),
        ({"at_least": 0.2}, "must be a dict"),
        ({"at_least": {"delivery": 0.1}}, "did you mean 'deliveries'"),
        ({"at_most": {"transmissions": [0.1, 0.2]}}, "length 2, but the network has 3"),
        ({"at_most": {"transmissions": float("nan")}}, "finite"),
        ({"total_at_most": {"transmissions": [1, 1, 1]}}, "one number"),
        ({"at_least": {"deliveries": [None, None, 0.5]}}, "no policy can meet.*0.5 for client '2'"),
        ({"at_least": {"transmissions": [None, 0.6, 0.6]}}, "no policy can meet"),
        ({"total_at_most": {"transmissions": -1}}, "no policy can meet"),
    ],
)
def test_a_bad_argument_gets_one_message(arguments, message):
    with pytest.raises(ValueError, match=message):
        MarkovNetwork(**{"models": MIXED, **arguments})


def test_conflicts_with_one_channel_bring_a_warning():
    with pytest.warns(UserWarning, match="leave channels out"):
        MarkovNetwork(links(0.5, 0.5), 1, conflicts=[(0, 1)])


def test_a_network_is_frozen_and_equals_its_copies():
    arm = MatrixClient(np.full((2, 2, 2), 0.5), [[0, 1], [2, 3]])
    models = [*MIXED, arm, BernoulliLink(0.5, lambda age: age**2)]
    network = MarkovNetwork(models, 2, at_most={"transmissions": 0.3})
    for other in (pickle.loads(pickle.dumps(network)), copy.deepcopy(network)):
        assert other == network and hash(other) == hash(network)
    assert network != MarkovNetwork(models, 2)
    with pytest.raises(AttributeError):
        network.clients = 2


def test_the_record_of_ones_own_class_is_plain_and_follows_its_code():
    def network(extra, **fields):
        class Sensor(SolarSensor):
            def cost(self, state, action):
                return state.age + extra

        return MarkovNetwork([Sensor(0.9, 0.3, **fields)])

    record = network(0)._record()
    assert json.loads(json.dumps(record)) == record == network(0)._record() != network(1)._record()
    tables = [n._tables[0] for n in (network(0), network(1), network(0, max_age=9))]
    assert _described(tables[0]) == _described(tables[1]) != _described(tables[2])
    with pytest.raises(ValueError, match="Sensor needs Python code"):
        network(0).to_dict()


SCRIPT = """
import multiprocessing
from dataclasses import dataclass
from typing import NamedTuple
from aoi_gym import MarkovNetwork, evaluate
from aoi_gym.models import Client

def cost(network):
    return evaluate(lambda observation: 0, network, frames=20, runs=2).mean

if __name__ == "__main__":
    @dataclass(frozen=True)
    class Link(Client):  # As in a notebook, no other process can import it.
        success: float
        class State(NamedTuple):
            age: int = 1
        def step(self, state, action, rng):
            delivered = action and rng.bernoulli(self.success)
            return self.State(1 if delivered else min(state.age + 1, 30))
        def cost(self, state, action):
            return state.age

    network = MarkovNetwork([Link(0.9), Link(0.5)])
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(cost, [network]) == cost(network)
        assert pool.apply(MarkovNetwork, [network.models]) == network
    from dask.distributed import Client as Cluster
    with Cluster(n_workers=1, threads_per_worker=1, dashboard_address=None) as cluster:
        assert cluster.submit(cost, network).result() == cost(network)
"""


def test_a_class_in_a_script_works_under_spawn_and_dask(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT, encoding="utf-8")
    subprocess.run([sys.executable, tmp_path / "script.py"], check=True, timeout=600)


def test_discrete_states_number_what_a_tabular_learner_must_tell_apart():
    network = MarkovNetwork([SolarSensor(0.9, 0.5), TwoRadios(0.3, 0.8)], 2)
    env = DiscreteStates(gym.make("AoI/Network-v0", network=network), max_age=3)
    plain = gym.make("AoI/Network-v0", network=network)
    env.reset(seed=0), plain.reset(seed=0)
    for action in np.random.default_rng(0).integers(4, size=200):
        decoded, seen = env.decode(env.step(action)[0]), unpack(plain.step(action)[0], network)
        assert [state["age"] for state in decoded.states] == np.minimum(seen.age, 3).tolist()
        assert decoded.states[0]["battery"] == seen.battery[0]
        assert (decoded.chosen, decoded.slot) == (tuple(seen.chosen), seen.slot)


def test_a_policy_that_leans_on_the_cap_brings_a_warning():
    with pytest.warns(UserWarning, match="truncated states"):
        evaluate("greedy", MarkovNetwork(links(0.2, 0.2, max_age=10)), runs=4)


def test_without_channels_all_compatible_clients_may_send():
    models, ring = [BernoulliLink(0.8)] * 12, nx.cycle_graph(12)
    given, replaced = MarkovNetwork(models, conflicts=ring), MarkovNetwork(models)
    assert (
        given
        == MarkovNetwork.load(replaced, conflicts=ring)
        == MarkovNetwork(models, 6, conflicts=ring)
    )
    assert evaluate("whittle", given, runs=10).mean == pytest.approx(2.08, abs=0.03)
    assert (replaced.channels, MarkovNetwork(models, conflicts=nx.empty_graph(12)).channels) == (
        1,
        12,
    )


def test_a_number_that_is_another_clients_name_is_refused_but_a_stored_one_is_read():
    models = [BernoulliLink(0.8)] * 3
    with pytest.raises(ValueError, match=r'1 is ambiguous.*as in "1"'):
        MarkovNetwork(models, 2, names=[1, 2, 3], conflicts=[(1, 2)])
    network = MarkovNetwork(models, 2, names=[1, 2, 3], conflicts=[("2", "3")])
    fields = network.to_dict()
    assert (network.conflicts, fields["conflicts"]) == (((1, 2),), [["2", "3"]])
    stored = fields | {"conflicts": [[1, 2]]}
    assert MarkovNetwork.load(fields) == MarkovNetwork.load(stored) == network
    with pytest.raises(ValueError, match="ambiguous"):
        MarkovNetwork.load(
            stored | {"models": [{"type": "bernoulli-link", "success": 1, "count": 3}]}
        )
