"""An environment whose network or generator is replaced, as curricula and planners do."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from aoi_gym import MarkovNetwork, Network, unpack
from aoi_gym.envs import BroadcastEnv, BroadcastVectorEnv
from aoi_gym.models import BernoulliLink

HALF = [0.5, 0.5]
NETWORKS = {
    "paper": Network(HALF),
    "arrivals": Network([1, 1], arrivals=0.5),
    "bursty": Network(HALF, correlation=0.3),
    "unknown": Network(HALF, correlation=0.3, knowledge="none"),
    "trace": Network(trace=np.random.default_rng(0).integers(2, size=(500, 2))),
    "markov": MarkovNetwork([BernoulliLink(0.5)] * 2),
    "multi-hop": {"links": [[0, 1, 0.5]], "flows": [[0, [1]]]},
}


def played(env, steps):
    return np.array([env.step(0)[0] for _ in range(steps)]).tobytes()


def with_generator(env, seed):
    other = copy.deepcopy(env)
    other.np_random = np.random.default_rng(seed)
    return other


@pytest.mark.parametrize("kind", NETWORKS)
def test_a_new_generator_gives_a_new_future_from_the_next_step_on(kind):
    env = gym.make("AoI/Network-v0", network=NETWORKS[kind], frames=99, disable_env_checker=True)
    env.reset(seed=0)
    played(env, 5)
    assert len({played(with_generator(env, seed), 1) for seed in range(40)}) > 1
    copies = [with_generator(env, 1), with_generator(env, 1), copy.deepcopy(env), env]
    for _ in range(2):
        first, second, untouched, real = (played(each, 40) for each in copies)
        assert first == second != untouched == real
        for each in copies:
            each.reset()


def test_a_new_generator_gives_each_copy_of_a_vector_a_new_future():
    envs = BroadcastVectorEnv(40, NETWORKS["paper"])
    envs.reset(seed=0)
    ages = [
        np.array([each.step(np.zeros(40, int))[0][:, 0] for _ in range(40)])
        for each in (with_generator(envs, 1), envs)
    ]
    assert (ages[0] != ages[1]).any(axis=0).all()


def test_a_new_generator_leaves_the_packets_in_a_queue_as_they_came():
    network = Network([1], arrivals=0.4, buffer="fifo")
    env, came, waiting = BroadcastEnv(network, frames=999), [], 0
    seen = unpack(env.reset(seed=0)[0], network)
    for frame in range(100):
        came += [frame] * int(seen.queue_length[0] - waiting)
        waiting = seen.queue_length[0]
        env = with_generator(env, frame) if frame in (80, 90, 99) else env
        seen = unpack(env.step(1)[0], network)
    for frame, arrival in enumerate(came, 100):
        assert seen.packet_age[0] == frame - arrival
        seen = unpack(env.step(0)[0], network)


def test_an_assigned_network_is_played_from_the_next_reset():
    env, harder = BroadcastEnv(Network([1, 1]), frames=3), Network([0.1, 0.2], slots_per_frame=2)
    env.reset(seed=0)
    env.network = harder
    assert (env.network, env.current_network.success) == (harder, (1, 1))
    assert env.step(0)[0][-1] == 1
    fresh = BroadcastEnv(harder, frames=3)
    assert env.reset(seed=1)[0].tolist() == fresh.reset(seed=1)[0].tolist()
    assert played(env, 6) == played(fresh, 6)
    with pytest.raises(ValueError, match=r"3 actions .* but that network has 4 actions"):
        env.network = Network([1, 1, 1])


def test_a_vector_environment_takes_up_a_network_when_its_episodes_end():
    envs = BroadcastVectorEnv(2, Network([1, 1]), frames=2)
    envs.reset(seed=0)
    envs.network = Network([0.25, 0.5])
    successes = [unpack(envs.step([0, 0])[0], envs.network).success[0, 0] for _ in range(3)]
    assert successes == [1, 1, 0.25]
    envs.network = Network([1, 1])
    with pytest.raises(gym.error.ResetNeeded, match="all copies play one network"):
        envs.reset(options={"reset_mask": np.array([True, False])})
