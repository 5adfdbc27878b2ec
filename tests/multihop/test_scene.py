import itertools
import pickle

import numpy as np
import pytest
from multihop.graphs import grid, line

from aoi_gym import MultiHopNetwork
from aoi_gym._cli.watch import watch
from aoi_gym._multihop.picture import GraphPicture
from aoi_gym.envs import BroadcastEnv


def test_the_text_shows_each_nodes_age_and_each_transmissions_outcome():
    env = BroadcastEnv(line([1, 1, 1, 1, 1e-9], "primary"), render_mode="ansi")
    env.reset(seed=0)
    env.step(0)
    assert env.render().endswith("0 -> 1, flow 0: to be sent\n")
    env.step(1)
    env.step(2)
    assert env.render().splitlines() == [
        "After slot 1, 1 masked action",
        "node  flow 0",
        *(f"   {node}       {age}" for node, age in enumerate([0, 1, 2, 2, 2, "2*"])),
        "Ages: 0 at a flow's source, and * marks its destinations.",
        "0 -> 1, flow 0: delivered",
        "2 -> 3, flow 0: nothing fresher",
    ]
    for action in (1, 5, 5, 2, 5, 5, 3, 5, 5, 4, 5, 5):
        env.step(action)
    assert env.render().endswith("4 -> 5, flow 0: lost\n")


@pytest.mark.parametrize(
    "network",
    [
        line([0.5]),
        line([0.5] * 30),
        grid(7, 3),
        grid(12, 9, routing="shortest"),
        MultiHopNetwork(
            [("東京", "a" * 99, 1), ("x\n", "y", 1)], [("東京", "a" * 99), ("x\n", "y")]
        ),
    ],
)
def test_a_picture_keeps_its_size_shows_a_step_and_has_no_node_on_another(network):
    env = BroadcastEnv(network, render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    env.step(0)
    second = env.render()
    assert first.shape == second.shape
    assert first.shape[0] % 16 == 0
    assert (first[32:] != second[32:]).any()
    placement = env._viewers[0]._scene._picture.placement
    for a, b in itertools.combinations(placement.at.values(), 2):
        assert (np.abs(a - b) > 2 * placement.half).any()


def test_watch_draws_one_picture_for_each_slot_and_not_for_each_step(tmp_path, monkeypatch):
    shown, draw = [], GraphPicture.draw
    monkeypatch.setattr(GraphPicture, "draw", lambda *x: shown.append(x[1].status) or draw(*x))
    watch(tmp_path / "line.gif", "line", frames=3)
    assert shown == ["After slot 1", "After slot 2", "After slot 3"]


def test_an_environment_that_has_drawn_pickles_small_and_draws_the_same():
    env = BroadcastEnv("relay", render_mode="rgb_array")
    env.reset(seed=0)
    env.render()
    env.step(0)
    stored = pickle.dumps(env)
    assert len(stored) < 100_000
    assert (pickle.loads(stored).render() == env.render()).all()
