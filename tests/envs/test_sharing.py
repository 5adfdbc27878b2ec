"""No way of sharing an environment may crash the interpreter, and other libraries can make one."""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest

ID = "aoi_gym:AoI/Network-v0"
KINDS = ("arrivals", "throughput", "relay")


def in_read_only_memory(value):
    """A copy whose arrays cannot be written, as joblib's and Dask's large ones cannot."""
    buffers = []
    data = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    originals = [bytes(buffer.raw()) for buffer in buffers]
    return pickle.loads(data, buffers=originals), originals


def play(envs, steps):
    return [envs.step(np.full(envs.num_envs, step % 2))[0].sum() for step in range(steps)]


@pytest.mark.parametrize("network", KINDS)
def test_an_environment_that_arrives_in_read_only_memory_plays_on(network):
    envs = gym.make_vec(ID, 64, network=network, frames=5)
    envs.reset(seed=0)
    copy, buffers = in_read_only_memory(envs)
    before = [bytearray(buffer) for buffer in buffers]
    assert play(copy, 30) == play(envs, 30)
    assert buffers == before


@pytest.mark.parametrize("network", KINDS)
def test_threads_that_share_an_environment_take_turns(network):
    shared, alone = (gym.make_vec(ID, 1024, network=network, frames=50) for _ in range(2))
    for envs in (shared, alone):
        envs.reset(seed=0)
    actions = np.zeros(1024, np.int64)

    def total(envs, steps):
        return [envs.step(actions)[1].sum() for _ in range(steps)]

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(total, [shared] * 2, [300] * 2)
    assert sorted(first + second) == sorted(total(alone, 600))


@pytest.mark.parametrize("network", KINDS)
def test_an_unknown_keyword_is_the_type_error_on_which_torchrl_retries(network):
    for error in (TypeError, ValueError):
        with pytest.raises(error, match="unexpected keyword argument 'frameskip'"):
            gym.make(ID, network=network, frameskip=1)


def test_running_without_the_compiler_is_refused_by_name():
    code = "import aoi_gym; aoi_gym.evaluate('greedy', 'two-clients')"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    ran = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert b"NUMBA_DISABLE_JIT is set; unset it" in ran.stderr.splitlines()[-1]


def test_another_kinds_field_is_refused_with_the_way_to_give_it():
    with pytest.raises(ValueError, match=r"'links' is a field of a MultiHopNetwork only"):
        gym.make(ID, links=[(0, 1, 0.5)], flows=[(0, 1)])
