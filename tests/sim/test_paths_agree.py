"""The single environment, the vector environment and the rollouts tell one story."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import any_fields
from transcription import Transcription

from aoi_gym import Network, RandomNetworks, evaluate
from aoi_gym._evaluation.evaluation import evaluate_on
from aoi_gym.baselines import Greedy, MaxWeight, Randomized, Whittle
from aoi_gym.envs import BroadcastEnv, BroadcastVectorEnv

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # Unstable queues are welcome here.
BASELINES = [Greedy, Randomized, MaxWeight, Whittle]


class ThroughPython:
    """Hides a baseline's type, so that `evaluate` must call `predict`."""

    def __init__(self, policy):
        self.predict = policy.predict


def replay(kind, network, frames, seed):
    env = BroadcastEnv(network, frames)
    policy = Randomized(network, seed=seed) if kind is Randomized else kind(network)
    (observation, _), actions, truncated = env.reset(seed=seed), [], False
    while not truncated:
        actions.append(int(policy.predict(observation)[0]))
        observation, _, _, truncated, info = env.step(actions[-1])
    return info["mean_cost"], actions


@settings(max_examples=300)
@given(any_fields, st.sampled_from(BASELINES), st.integers(0, 99))
def test_rollouts_replay_in_the_single_environment_and_the_transcription(fields, kind, seed):
    frames, result = 15, evaluate_on(kind(fields), fields, 15, [seed, seed // 2], exact=False)
    models = [Transcription(fields, run_seed) for run_seed in result.seeds]
    for run, model in enumerate(models):
        cost, actions = replay(kind, fields, frames, model.seed)
        assert cost == result.per_run[run]
        for action in actions:
            model.step(action)
    assert result.wasted_share == sum(model.wasted for model in models) == 0
    np.testing.assert_allclose(result.mean_age, np.mean([m.ages for m in models], axis=(0, 1)))
    for i in models[0].clients:
        peaks = models[0].peaks[i] + models[1].peaks[i]
        attempts = sum(len(model.outcomes[i]) for model in models)
        assert result.peak_age[i] == pytest.approx(np.mean(peaks or np.nan), nan_ok=True)
        assert result.delivery_rate[i] == len(peaks) / (2 * frames)
        assert result.slot_share[i] == attempts / (2 * frames * models[0].steps)


@settings(max_examples=100)
@given(any_fields, st.sampled_from([Greedy, MaxWeight, Whittle]))
def test_rollouts_match_predict_on_batches(fields, kind):
    compiled = evaluate_on(kind(fields), fields, 20, range(70), exact=False)
    batched = evaluate_on(ThroughPython(kind(fields)), fields, 20, range(70), exact=False)
    assert compiled.to_dict() == batched.to_dict()


@settings(max_examples=100)
@given(any_fields, st.sampled_from(["age", "scaled", "shaped"]))
def test_each_copy_of_the_vector_environment_is_a_single_environment(fields, reward):
    copies, watched = 35, [0, 31, 34]
    vector = BroadcastVectorEnv(copies, fields, frames=4, reward=reward)
    singles = {copy: BroadcastEnv(fields, frames=4, reward=reward) for copy in watched}
    observations, _ = vector.reset(seed=5)
    for copy, env in singles.items():
        np.testing.assert_array_equal(env.reset(seed=5 + copy)[0], observations[copy])
    rng, ended = np.random.default_rng(0), False
    for _ in range(40):
        actions = rng.integers(vector.single_action_space.n, size=copies)
        observations, rewards, _, truncated, infos = vector.step(actions)
        for copy, env in singles.items():
            if ended:
                (observation, info), paid, done = env.reset(), 0, False
            else:
                observation, paid, _, done, info = env.step(actions[copy])
            assert (paid, done) == (rewards[copy], truncated[copy])
            np.testing.assert_array_equal(observation, observations[copy])
            for name, value in info.items():
                np.testing.assert_array_equal(value, infos[name][copy])
        ended = truncated[0]


@pytest.mark.parametrize("kind", BASELINES)
@pytest.mark.parametrize("options", [{}, {"knowledge": "none"}, {"correlation": 0.5}])
def test_runs_on_random_networks_replay(kind, options):
    networks = RandomNetworks(5, weights=(1, 9), slots_per_frame=2, **options)
    result = evaluate(kind(networks), networks, frames=30, runs=40)
    for run in (0, 39):
        assert replay(kind, networks, 30, result.seeds[run])[0] == result.per_run[run]


@pytest.mark.parametrize("name", ["randomized", "whittle"])
def test_results_do_not_depend_on_threads_or_on_the_number_of_runs(name):
    seeds = list(range(150))
    one, three = (evaluate_on(name, "ladder10", 2000, seeds, threads=n) for n in (1, 3))
    assert one.to_dict() == three.to_dict()
    np.testing.assert_array_equal(
        evaluate_on(name, "ladder10", 2000, seeds[:5]).per_run, one.per_run[:5]
    )


def test_a_network_of_2000_clients_replays():
    network = Network(np.linspace(0.05, 1, 2000), slots_per_frame=2)
    result = evaluate("whittle", network, frames=20, runs=9)
    assert replay(Whittle, network, 20, result.seeds[8])[0] == result.per_run[8]


def test_a_network_of_100_000_clients_replays():
    network = Network(np.linspace(0.05, 1, 100_000), slots_per_frame=2)
    result = evaluate("whittle", network, frames=5, runs=2)
    cost, actions = replay(Whittle, network, 5, result.seeds[1])
    assert cost == result.per_run[1]
    fields = network.to_dict() | {"weights": network.weights, "initial_ages": network.initial_ages}
    model = Transcription(fields, result.seeds[1])
    assert -np.mean([model.step(action) for action in actions]) == pytest.approx(cost, rel=1e-12)
