import dataclasses
import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from strategies import any_fields

from aoi_gym import Network, RandomNetworks, unpack
from aoi_gym._networks import resolve
from aoi_gym._seeds import episode_seeds
from aoi_gym.envs import BroadcastVectorEnv


@given(any_fields)
def test_a_network_survives_json_and_pickle(fields):
    network = Network(**fields)
    for again in (
        Network.load(json.loads(json.dumps(network.to_dict()))),
        pickle.loads(pickle.dumps(network)),
    ):
        assert again == network and hash(again) == hash(network)


def test_a_network_is_frozen_and_keeps_no_reference_to_its_input():
    success, trace = np.array([0.5, 0.25]), np.ones((3, 2))
    network = Network(success, trace=trace)
    success[0] = trace[0, 0] = 0.1
    assert network == Network([0.5, 0.25], trace=np.ones((3, 2)))
    with pytest.raises(dataclasses.FrozenInstanceError):
        network.slots_per_frame = 3


def test_a_scalar_applies_to_every_client():
    assert Network(0.5, weights=[1, 2]) == Network([0.5, 0.5], [1.0, 2.0], 1, [1, 1])
    assert Network(0.5).clients == 1


@pytest.mark.parametrize(
    ("cost", "clients"),
    [({"deadline": [2, 3]}, 2), ({"table": [[0, 1], [2], [1, 3]]}, 3), ({"table": [0, 1]}, 1)],
)
def test_a_cost_for_each_client_gives_the_number_of_clients(cost, clients):
    assert Network(0.5, cost=cost) == Network([0.5] * clients, cost=cost)


def test_overrides_replace_fields_and_may_change_the_number_of_clients():
    assert Network.load("two-clients", success=[0.1] * 3) == Network([0.1] * 3, slots_per_frame=2)
    assert resolve("random4", knowledge="none") == resolve("unknown")


def test_a_trace_gives_the_success_of_its_columns():
    assert Network.load("grenoble", trace=[[1, 0.5], [0, 0.5]]).success == (0.5, 0.5)


def test_random_networks_survive_their_dict():
    networks = RandomNetworks(3, (0, 1), (1, 20), 4, arrivals=[0.1, 0.2, 0.3], initial_ages=2)
    assert resolve(networks.to_dict()) == networks


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"success": [0.5, 0]}, r"success\[1\] must be a probability in \(0, 1\], not 0"),
        ({"success": 1.5}, "success must be a probability"),
        ({"success": [np.nan]}, r"success\[0\] must be a finite number"),
        ({"success": ["0.5"]}, "must be a number, not '0.5'"),
        ({"success": [[0.5]]}, "must be a number"),
        ({"success": []}, "number of clients"),
        ({"success": None}, "success is missing"),
        ({"success": range(10**7)}, "above the limit of 1,000,000"),
        ({"weights": [1, 0]}, r"weights\[1\] must be greater than 0"),
        ({"weights": 1e40}, "outside the limits"),
        ({"weights": 10**400}, "finite"),
        ({"weights": [1, 2, 3]}, "weights has length 3, but the network has 2 clients"),
        ({"slots_per_frame": 0}, "slots_per_frame must be a whole number of at least 1"),
        ({"slots_per_frame": 1.5}, "slots_per_frame must be a whole number"),
        ({"slots_per_frame": True}, "slots_per_frame must be a number"),
        ({"initial_ages": [1, 0]}, r"initial_ages\[1\]"),
        ({"names": ["a"]}, "one name for each of the 2 clients"),
        ({"weight": 2}, "did you mean 'weights'"),
        ({"arrivals": 0}, "arrivals must be a probability"),
        ({"buffer": "fifo"}, "only with arrivals"),
        ({"arrivals": 0.5, "buffer": "lifo"}, "unknown buffer 'lifo'"),
        ({"correlation": 1}, "correlation must be above -1 and below 1"),
        ({"correlation": -0.5}, r"correlation\[1\].*cannot be less correlated than -0.25"),
        ({"knowledge": "all"}, "unknown knowledge"),
        ({"cost": "cubic"}, "cost must be"),
        ({"cost": {"power": 9}}, "above the limit of 8"),
        ({"cost": {"deadline": [1, 2, 3]}}, "deadline has length 3"),
        ({"cost": {"table": [1, 3, 2]}}, "falls from age 2 to 3"),
        ({"transmission_cost": -1}, "transmission_cost must be from 0"),
        ({"channels": 2, "slots_per_frame": 2}, "channels=2 needs slots_per_frame=1"),
        ({"trace": [[1, 0], [1, 0]]}, "client 1 is all zeros"),
        ({"trace": [[1, 1], [1, 2]]}, "row 2, the column of client 1 is 2"),
        ({"trace": [[1, 1], [1]]}, "table of numbers"),
        ({"trace": [[1, 1]], "correlation": 0.5}, "trace and correlation"),
    ],
)
def test_a_bad_field_is_named(fields, message):
    with pytest.raises(ValueError, match=message):
        Network(**{"success": [0.5, 0.8], **fields})


@pytest.mark.parametrize(
    ("network", "message"),
    [
        ("four-client", "did you mean 'four-clients'"),
        ("missing.csv", "missing.csv"),
        ("random4", "RandomNetworks"),
        ([0.5, 0.5], "network must be"),
        ({"clients": 3, "success": (0.9, 0.1)}, "from low to high"),
        ({"clients": 2, "trace": [[1, 1]]}, "cannot take a trace"),
    ],
)
def test_what_cannot_be_loaded_is_named(network, message):
    with pytest.raises(ValueError, match=message):
        Network.load(network)


def test_unpack_gives_named_views_in_the_documented_order():
    network = Network([0.5, 0.25], [1, 3], 2, [4, 9], arrivals=1, buffer="fifo", correlation=0.5)
    batch = BroadcastVectorEnv(3, network).reset(seed=0)[0]
    seen = unpack(batch, network)
    assert " ".join(vars(seen)) == (
        "age pending success weight mean_success arrival_rate packet_age queue_length next_age "
        "slot slots_per_frame"
    )
    assert seen.next_age.tolist() == [[5, 10]] * 3 and seen.slots_per_frame.tolist() == [2] * 3
    assert np.shares_memory(seen.age, batch)
    with pytest.raises(ValueError, match="another network"):
        unpack(batch, "two-clients")


def test_purposes_and_seeds_share_no_episode():
    lists = [
        episode_seeds(purpose, seed, 500) for purpose in ("train", "evaluate") for seed in (0, 1)
    ]
    assert len({seed for seeds in lists for seed in seeds}) == 2000
    assert episode_seeds("train", 0, 3) == lists[0][:3]


def test_one_number_for_success_keeps_the_clients():
    assert Network.load("ladder10", success=1) == Network([1] * 10, slots_per_frame=2)


@pytest.mark.filterwarnings("error")
def test_numpy_values_of_any_width_are_taken():
    network = Network(np.float32([0.5, 0.25]), np.uint8(2), np.int8(3), np.float16(4))
    assert network == Network([0.5, 0.25], 2, 3, 4)


def test_a_traces_columns_follow_the_clients_names(tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_text("b,a\n0.25,0.75\n0.25,0.75\n", encoding="utf-8")
    network = Network.load(Network(0.5, [10, 1], names=["a", "b"]), trace=trace)
    assert (network.names, network.success, network.weights) == (("a", "b"), (0.75, 0.25), (10, 1))
    assert network == Network(weights=[10, 1], names=["a", "b"], trace=trace)
    assert Network.load(Network(0.5, names=["x", "y"]), trace=trace).names == ("b", "a")
    with pytest.raises(ValueError, match="use the same names"):
        Network.load(Network(0.5, [10, 1], names=["x", "y"]), trace=trace)
