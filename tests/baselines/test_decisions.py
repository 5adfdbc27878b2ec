import functools
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from strategies import paper_fields

from aoi_gym import Network, RandomNetworks, evaluate
from aoi_gym.baselines import Greedy, IndexPolicy, MaxWeight, Optimal, Randomized, Whittle
from aoi_gym.envs import BroadcastEnv

FORMULAS = {
    Greedy: lambda h, p, a, slots: h,
    MaxWeight: lambda h, p, a, slots: p * a * h * (h + 2),
    Whittle: lambda h, p, a, slots: (
        p * a * h * (h + (1 + (1 - p) ** slots) / (1 - (1 - p) ** slots))
    ),
}


def observation(ages, success, weights=1, pending=1, slots=1):
    rows = np.stack(np.broadcast_arrays(ages, pending, success, weights), axis=-1)
    return np.append(rows, [0, slots]).astype(np.float32)


@given(paper_fields(), st.sampled_from(list(FORMULAS)), st.integers(0, 63))
def test_decisions_follow_the_formulas_in_exact_arithmetic(fields, kind, served):
    clients, slots = len(fields["success"]), fields["slots_per_frame"]
    pending = [served >> i & 1 for i in range(clients)]
    seen = observation(fields["initial_ages"], fields["success"], fields["weights"], pending, slots)
    rows = [[Fraction(float(x)) for x in row] for row in seen[:-2].reshape(clients, 4)]
    indices = {
        i: FORMULAS[kind](h, p, a, slots) for i, (h, waits, p, a) in enumerate(rows) if waits
    }
    tied = [i for i, index in indices.items() if index >= max(indices.values()) * (1 - 1e-6)]
    # Made for other values and another T: all of those come from the observation.
    assert kind(Network([0.5] * clients)).predict(seen)[0] == min(tied, default=clients)


@pytest.mark.parametrize(
    ("weights", "chosen"),
    [([1, 1 + 5e-7, 1], 0), ([1, 1 + 2e-6, 1], 1), ([1, 1 + 8e-7, 1 + 16e-7], 1)],
)
def test_ties_are_measured_from_the_largest_index(weights, chosen):
    assert MaxWeight(Network([0.5] * 3)).predict(observation(3, 0.5, weights))[0] == chosen


def test_a_batch_may_mix_frame_lengths():
    rows = [observation([2, 1], [0.1, 0.6], slots=slots) for slots in (1, 9, 9, 1)]
    actions, state = Whittle("two-clients").predict(np.array(rows), state="kept")
    assert (actions.tolist(), state) == ([0, 1, 1, 0], "kept")


def test_an_observation_of_another_network_is_refused():
    with pytest.raises(ValueError, match="made for another network"):
        Whittle("two-clients").predict(BroadcastEnv().reset(seed=0)[0])


@pytest.mark.parametrize("beta", [None, [1, 2, 5]])
def test_randomized_draws_by_beta_when_deterministic_and_idles_on_the_served(beta):
    network, draws = Network([0.25, 1, 1], [1, 1, 4]), 40_000
    policy, wanted = Randomized(network, beta, seed=0), np.array(beta or [2, 1, 2])
    np.testing.assert_allclose(policy.shares, wanted / wanted.sum())
    seen = observation(1, network.success, network.weights, pending=[1, 0, 1])
    rates = np.bincount(policy.predict(np.tile(seen, (draws, 1)), deterministic=True)[0]) / draws
    np.testing.assert_allclose(
        rates, np.insert(policy.shares[[0, 2, 1]], 1, 0), atol=2 / draws**0.5
    )
    assert len({int(policy.predict(seen)[0]) for _ in range(50)}) == 3


def test_randomized_fills_every_channel_with_another_client():
    network = Network([0.01, 0.5, 0.9, 1], channels=3)
    assert evaluate("randomized", network).slot_share.sum() == pytest.approx(1)


def test_without_knowledge_baselines_never_read_the_networks_success():
    truth, lie = (Network(p, knowledge="none", cost="quadratic") for p in ([0.2, 0.9], [0.9, 0.2]))
    for kind in (Randomized, MaxWeight, Whittle):
        assert evaluate(kind(lie), truth).mean == evaluate(kind(truth), truth).mean


def own_whittle(slots_per_frame, weight, success, age, one=1):
    miss = math.pow(1 - success, slots_per_frame)
    return success * weight * age * (age + (one + miss) / (one - miss))


def test_an_index_policy_matches_arguments_by_name_and_equals_the_built_in():
    networks = RandomNetworks(6, weights=(1, 5), slots_per_frame=3)
    policy = IndexPolicy(own_whittle, networks)
    assert policy._rule.rollouts(networks)
    for own in (policy, pickle.loads(pickle.dumps(policy))):
        assert evaluate(own, networks).to_dict() == evaluate("whittle", networks).to_dict()


def test_what_numba_cannot_compile_works_with_one_warning():
    with pytest.warns(UserWarning, match="numba cannot compile") as caught:
        policy = IndexPolicy(functools.partial(own_whittle, one=1), "four-clients")
        result = evaluate(policy, "four-clients", frames=30, runs=5)
    assert len(caught) == 1
    assert result.mean == evaluate("whittle", "four-clients", frames=30, runs=5).mean


def test_indices_may_be_negative_or_infinite():
    def index(age, weight):
        return np.inf if age > 8 else -np.inf if weight > 1 else -age

    policy = IndexPolicy(index, Network([1, 1, 1]))
    rows = [
        observation([3, 2, 1], 1, [1, 1, 2]),
        observation([1, 9, 9], 1),
        observation(1, 1, [2] * 3),
    ]
    assert policy.predict(np.array(rows))[0].tolist() == [1, 1, 3]


def test_an_index_functions_faults_are_reported():
    def fails(age):
        if age > 3:
            raise KeyError("too old")
        return age

    with pytest.raises(ValueError, match="did you mean 'age'"):
        IndexPolicy(lambda ages: ages, "two-clients")
    with pytest.raises(ValueError, match="arguments by name"):
        IndexPolicy(lambda age, /: age, "two-clients")
    with pytest.raises(ValueError, match="gives nan at age=3"):
        evaluate(IndexPolicy(lambda age: np.nan if age > 2 else age, "two-clients"), "two-clients")
    with pytest.raises(KeyError, match="too old"):
        evaluate(IndexPolicy(fails, "two-clients"), "two-clients")


def test_a_lookup_past_a_tables_end_is_an_error():
    table, network = np.arange(20.0), Network([0.5, 0.5], initial_ages=10**8)
    with pytest.raises(IndexError):
        evaluate(IndexPolicy(lambda age: table[int(age)], network), network, frames=9)


def test_an_index_policy_and_its_copies_keep_the_values_it_was_made_with():
    power, scale = 0.0, np.ones(1)
    policy = IndexPolicy(lambda age, success: scale[0] * age * success**power, "four-clients")
    power, scale[0] = 3.0, -1
    again = pickle.loads(pickle.dumps(policy))
    assert evaluate(again, "four-clients").mean == evaluate("greedy", "four-clients").mean


POWER = np.zeros(1)


def importable_index(age, success):
    return age * success ** POWER[0]


def test_an_index_that_can_be_imported_keeps_its_values_too():
    policy = IndexPolicy(importable_index, "four-clients")
    POWER[0] = 3
    again = pickle.loads(pickle.dumps(policy))
    assert evaluate(again, "four-clients").mean == evaluate("greedy", "four-clients").mean


@pytest.mark.parametrize("kind", [Greedy, Randomized, MaxWeight, Whittle, Optimal])
@pytest.mark.parametrize("cost", ["linear", {"table": [1, 2, 4]}])
def test_any_point_of_the_observation_space_gets_a_legal_action(kind, cost):
    env = BroadcastEnv("two-clients", cost=cost)
    env.observation_space.seed(0)
    assert env.action_space.contains(kind(env.network).predict(env.observation_space.sample())[0])


def test_what_is_not_an_observation_is_refused_with_the_remedy():
    env = BroadcastEnv()
    answer = env.reset(seed=0)
    for mistake in (answer, {"observation": answer[0]}):
        with pytest.raises(ValueError, match="take it out of the tuple"):
            Whittle(env.network).predict(mistake)


@pytest.mark.parametrize(
    "network",
    [
        {"success": [0.3, 0.4, 0.5, 0.6, 0.7, 0.8], "channels": 3},
        {"models": [{"type": "bernoulli-link", "success": 0.5, "count": 6}], "channels": 3},
        "mesh",
    ],
)
def test_randomized_costs_the_same_when_it_serves_two_environments_in_turn(network):
    policy, envs = Randomized(network, seed=0), [BroadcastEnv(network, 500) for _ in range(2)]
    steps = [env.reset(seed=seed) for seed, env in enumerate(envs)]
    for _ in range(500 * envs[0].network.steps_per_frame):
        steps = [env.step(policy.predict(own[0])[0]) for env, own in zip(envs, steps, strict=True)]
    alone = evaluate("randomized", network, frames=500)
    shared = np.mean([own[-1]["mean_cost"] for own in steps])
    assert abs(shared - alone.mean) < 4 * alone.per_run.std() / np.sqrt(2)


@pytest.mark.parametrize(("older", "chosen"), [(1_100_001, 0), (1_100_003, 1)])
def test_greedy_counts_ages_within_a_millionth_as_tied(older, chosen):
    assert Greedy(Network([0.5] * 2)).predict(observation([1_100_000, older], 0.5))[0] == chosen
