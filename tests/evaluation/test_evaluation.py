import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from aoi_gym import Network, Wrapped, evaluate, theory, unpack
from aoi_gym._evaluation.evaluation import evaluate_on
from aoi_gym.baselines import Greedy, Optimal, Randomized, Whittle
from aoi_gym.envs import DictObservation

SMALL = {"frames": 20, "runs": 6, "quantiles": [0.5, 1]}
NETWORK = Network([0.9, 0.5, 0.2], [1, 1, 4], 2)


def oldest(observation):
    seen = unpack(observation, NETWORK)
    return np.argmax(seen.age * seen.pending) if seen.pending.any() else 3


class Masked:
    def predict(
        self, observation, state=None, episode_start=None, deterministic=True, action_masks=None
    ):
        ages = np.append(
            unpack(observation, NETWORK).age, np.full((len(observation), 1), 0.5), axis=1
        )
        return np.argmax(ages * action_masks, axis=1), state


class OnDicts:
    def predict(self, observation, **_):
        return Greedy(NETWORK).predict(observation["observation"])


def doubled(env):
    env = gym.wrappers.TransformReward(env, lambda reward: 0.0)
    return gym.wrappers.TransformObservation(env, lambda values: 2 * values, None)


@pytest.mark.parametrize(
    "policy",
    [
        oldest,
        Masked(),
        Wrapped(Masked(), doubled),
        Wrapped(lambda values: oldest(values / 2), doubled),
        Wrapped(OnDicts(), DictObservation),
        Wrapped(Wrapped(OnDicts(), DictObservation), gym.Wrapper),
    ],
)
def test_every_form_of_one_policy_gives_one_result(policy):
    assert (
        evaluate(policy, NETWORK, **SMALL).to_dict()
        == evaluate("greedy", NETWORK, **SMALL).to_dict()
    )


def test_randomized_meets_the_same_draws_behind_a_wrapper():
    wrapped = Wrapped(Randomized(NETWORK, seed=5), gym.Wrapper)
    assert evaluate(wrapped, NETWORK, **SMALL).mean == evaluate("randomized", NETWORK, **SMALL).mean


def test_recurrent_state_is_carried_and_episodes_run_as_one_batch():
    calls = []

    class RoundRobin:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            calls.append(episode_start.tolist())
            turn = np.zeros(len(observation), int) if state is None else (state + 1) % 2
            return turn, turn

    assert evaluate(RoundRobin(), Network([1, 1]), frames=4, runs=3).mean == 11 / 8
    assert calls == [[True] * 3] + [[False] * 3] * 3


def test_a_subclass_that_changes_predict_is_obeyed():
    class Lazy(Whittle):
        def predict(self, observation, *_, **__):
            return np.zeros(len(observation), int), None

    result = evaluate(Lazy(NETWORK), NETWORK, **SMALL)
    assert (
        result.slot_share[0] + result.wasted_share == pytest.approx(1) and result.wasted_share > 0
    )
    assert np.isnan(result.peak_age[1:]).all() and result.to_dict()["peak_age"][1] is None


def test_the_summary_follows_from_the_runs():
    result = evaluate("whittle", NETWORK, runs=7)
    (low, high), student = result.interval, stats.ttest_1samp(result.per_run, 0)
    assert low == pytest.approx(student.confidence_interval().low)
    assert high == pytest.approx(student.confidence_interval().high, rel=0.02)
    assert result.mean == pytest.approx(np.mean(result.mean_age * NETWORK.weights))
    assert result.ewsaoi == pytest.approx(2 * 2 / 2 + 2 * result.mean)
    assert result.frames == 700 and all(type(seed) is int for seed in result.seeds)
    assert evaluate("whittle", NETWORK, runs=1).interval == (-np.inf, np.inf)
    assert evaluate("whittle", "quadratic").ewsaoi is None


def test_intervals_cover_the_exact_cost_95_times_in_100():
    exact, trials = theory.expected_cost("whittle", "two-clients", frames=200), 400
    intervals = [evaluate("whittle", "two-clients", seed=seed).interval for seed in range(trials)]
    covered = np.mean([low <= exact <= high for low, high in intervals])
    assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / trials)


def test_quantiles_are_exact_for_small_ages_and_near_for_large():
    network = Network([1, 1], initial_ages=[1, 10**6])
    result = evaluate(lambda _: 2, network, frames=100, runs=1, quantiles=[0, 0.07, 0.5, 1])
    assert result.age_quantiles[:, 0].tolist() == [1, 7, 50, 100]
    assert 10**6 * 0.998 < result.age_quantiles[0, 1] <= 10**6


def test_threads_play_every_run_of_many_batches_and_report_it():
    network, seeds, shares = Network([0.5] * 300), range(333), []  # Eleven batches.
    one = evaluate_on("whittle", network, 2000, seeds, threads=1)
    two = evaluate_on("whittle", network, 2000, seeds, threads=2, progress=shares.append)
    assert list(one.per_run) == list(two.per_run) and list(one.mean_age) == list(two.mean_age)
    assert shares == sorted(shares) and shares[-2:] == pytest.approx([1, 1])


@pytest.mark.parametrize("threads", [1, 2])
def test_an_interrupt_ends_the_longest_run(threads):
    def interrupt(fraction):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        evaluate_on("whittle", NETWORK, 10**9, range(64), threads=threads, progress=interrupt)


def test_a_baseline_made_for_other_options_is_warned_of():
    with pytest.warns(UserWarning, match="Whittle was made for a network with another cost"):
        evaluate(Whittle("four-clients"), "deadline", runs=2)
    with pytest.warns(UserWarning, match="Optimal was made for a network with another success"):
        evaluate(Optimal(Network([0.9, 0.5])), Network([0.5, 0.9]), runs=2)


def test_a_models_spaces_are_held_to_the_wrapped_environments():
    class NoIdling(gym.Wrapper):
        action_space = gym.spaces.Discrete(3)

    class Model:
        action_space = gym.spaces.Discrete(3)

        def predict(self, observation, **_):
            return np.zeros(len(observation), int), None

    assert evaluate(Wrapped(Model(), NoIdling), NETWORK, **SMALL).slot_share[0] > 0.5
    with pytest.raises(ValueError, match="another network or wrapper"):
        evaluate(Wrapped(Model(), DictObservation), NETWORK, **SMALL)
    model = OnDicts()
    model.observation_space = DictObservation(gym.make("AoI/Weighted-v0")).observation_space
    with pytest.raises(ValueError, match="pass Wrapped"):
        evaluate(model, NETWORK)


def test_an_unstable_queue_is_warned_of():
    with pytest.warns(UserWarning, match="(?i)fifo|queue"):
        evaluate("greedy", Network([0.3, 0.3], arrivals=0.5, buffer="fifo"), runs=2)


@pytest.mark.parametrize(
    ("policy", "arguments", "message"),
    [
        ("whitle", {}, "did you mean 'whittle'"),
        (Whittle, {}, "pass an instance"),
        (Masked().predict, {}, "not its predict method"),
        (lambda age, success: age, {}, "pass IndexPolicy"),
        (3, {}, "needs a predict method"),
        (Whittle("two-clients"), {}, "made for 2 clients, but this network has 3"),
        (Whittle(Network([1] * 3, arrivals=0.5)), {}, "made for observations with the columns"),
        (lambda _: 7, {}, "action 7 is outside the action space"),
        (lambda _: None, {}, "action None is outside the action space"),
        (Wrapped(oldest, lambda env: gym.wrappers.TimeLimit(env, 6)), {}, "after 3 of 700 frames"),
        (Wrapped(oldest, lambda env: None), {}, "must return the environment"),
        ("greedy", {"runs": 0}, "runs must be a whole number"),
        ("greedy", {"runs": 10**7}, "runs is 10000000, above the limit"),
        ("greedy", {"seed": -1}, "seed must be a whole number of at least 0"),
        ("greedy", {"quantiles": [50]}, "quantiles must be from 0 to 1"),
    ],
)
def test_mistakes_are_named(policy, arguments, message):
    with pytest.raises(ValueError, match=message):
        evaluate(policy, NETWORK, **arguments)


@pytest.mark.parametrize("name", ["whittle", "randomized"])
def test_a_baselines_name_may_be_wrapped(name):
    wrapped = evaluate(Wrapped(name, gym.Wrapper), NETWORK, **SMALL)
    assert wrapped.per_run == pytest.approx(evaluate(name, NETWORK, **SMALL).per_run)
