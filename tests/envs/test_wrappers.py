import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from aoi_gym import Wrapped, evaluate, unpack
from aoi_gym.baselines import Whittle
from aoi_gym.envs import DictObservation, DiscreteStates


def make(network="two-clients", **settings):
    return gym.make("AoI/Broadcast-v0", network=network, frames=40, **settings)


def side_by_side(wrapped, plain):
    """Each observation of both environments, with the info, under the same random actions."""
    (seen, _), (truth, info) = wrapped.reset(seed=3), plain.reset(seed=3)
    plain.action_space.seed(0)
    truncated = False
    while not truncated:
        yield seen, truth, info
        action = plain.action_space.sample()
        seen, reward, *_ = wrapped.step(action)
        truth, true_reward, _, truncated, info = plain.step(action)
        assert reward == true_reward


@pytest.mark.parametrize("network", ["four-clients", "arrivals", "random4"])
def test_the_dict_holds_the_observation_and_its_mask(network):
    env, masks = DictObservation(make(network)), set()
    for seen, truth, info in side_by_side(env, make(network)):
        assert seen in env.observation_space
        assert np.array_equal(seen["observation"], truth)
        assert np.array_equal(seen["action_mask"], info["action_mask"])
        masks.add(tuple(seen["action_mask"]))
    assert len(masks) > 2


def test_the_keys_can_be_renamed_and_other_wrappers_may_lie_beneath():
    env = DictObservation(DiscreteStates(make()), observation_key="obs", mask_key="mask")
    seen, _ = env.reset(seed=0)
    assert (seen["obs"], seen["mask"].tolist()) == (0, [1, 1, 1])
    with pytest.raises(ValueError, match="both 'x'"):
        DictObservation(make(), "x", "x")


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"slots_per_frame": 1},
        {"slots_per_frame": 4, "cost": "quadratic", "transmission_cost": 1},
        {"slots_per_frame": 1, "channels": 2},
    ],
)
def test_a_state_decodes_to_the_capped_ages_the_flags_and_the_slot(fields):
    env, plain = DiscreteStates(make(**fields), max_age=[2, 4]), make(**fields)
    steps = list(side_by_side(env, plain))
    for state, truth, _ in steps:
        view = unpack(truth, plain.unwrapped.network)
        assert state in env.observation_space
        assert env.decode(state) == (
            tuple(np.minimum(view.age, [2, 4])),
            tuple(view.pending == 1),
            view.slot,
        )
    states, truths, _ = zip(*steps, strict=True)
    assert env.observation(np.array(truths)).tolist() == list(states)
    assert np.array(truths)[:, 4].max() > 4


def test_with_one_slot_a_table_reshapes_to_the_grid_of_ages():
    env = DiscreteStates(make(slots_per_frame=1, initial_ages=[3, 7]), max_age=10)
    assert env.observation_space.n == 100
    assert np.unravel_index(env.reset(seed=0)[0], (10, 10)) == (2, 6)


def test_the_last_of_ten_million_states_has_its_exact_number():
    env = DiscreteStates(make({"success": [0.5] * 7, "initial_ages": 99}), max_age=10)
    assert env.reset(seed=0)[0] == 10**7 - 1


def test_a_table_of_whittles_decisions_costs_what_whittle_does():
    network = {"success": [0.9, 0.6], "slots_per_frame": 2}
    env = DiscreteStates(make(network))
    states = map(env.decode, range(env.observation_space.n))
    rows = [[h[0], on[0], 0.9, 1, h[1], on[1], 0.6, 1, slot, 2] for h, on, slot in states]
    table, _ = Whittle(network).predict(np.array(rows))
    tabular = evaluate(Wrapped(table.__getitem__, DiscreteStates), network, frames=50, runs=3)
    assert tabular.mean == pytest.approx(evaluate("whittle", network, frames=50, runs=3).mean)


@pytest.mark.parametrize(
    ("network", "fields", "cause"),
    [
        ("two-clients", {"arrivals": 0.5}, "arrivals"),
        ("two-clients", {"correlation": 0.5}, "correlation"),
        ("two-clients", {"knowledge": "state"}, "knowledge"),
        ("two-clients", {"knowledge": "none"}, "knowledge"),
        ("two-clients", {"trace": [[1, 0], [0, 1]]}, "trace"),
        ("random4", {}, "RandomNetworks"),
        ("ladder50", {}, "more than 10,000,000 states"),
    ],
)
def test_what_no_table_can_represent_is_refused_by_name(network, fields, cause):
    with pytest.raises(ValueError, match=cause):
        DiscreteStates(make(network, **fields))


@pytest.mark.parametrize("max_age", [0, 2.5, "9", [3], None])
def test_a_bad_max_age_is_refused(max_age):
    with pytest.raises(ValueError, match="max_age"):
        DiscreteStates(make(), max_age)


def test_a_changed_observation_and_an_unknown_state_are_refused():
    with pytest.raises(ValueError, match="apply DiscreteStates first"):
        DiscreteStates(gym.wrappers.NormalizeObservation(make()))
    with pytest.raises(ValueError, match="state is 3200"):
        DiscreteStates(make()).decode(3200)


@pytest.mark.parametrize("wrapper", [DictObservation, DiscreteStates])
class TestBothWrappers:
    def test_other_environments_are_refused(self, wrapper):
        with pytest.raises(ValueError, match="needs an aoi-gym environment"):
            wrapper(gym.make("CartPole-v1"))
        with pytest.raises(ValueError, match="wraps a single environment"):
            wrapper(gym.make_vec("AoI/TwoClients-v0", 2))

    def test_the_remedy_for_several_environments_works(self, wrapper):
        envs = gym.make_vec("AoI/TwoClients-v0", 2, vectorization_mode="sync", wrappers=[wrapper])
        assert envs.reset(seed=0)[0] in envs.observation_space

    def test_gymnasiums_checker_passes(self, wrapper):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.filterwarnings("ignore", ".*different from the unwrapped")
            check_env(wrapper(make()), skip_render_check=True)

    def test_it_survives_pickling_and_its_spec(self, wrapper):
        env = wrapper(make())
        spec = gym.envs.registration.EnvSpec.from_json(env.spec.to_json())
        for copy in (pickle.loads(pickle.dumps(env)), gym.make(spec)):
            assert copy.observation_space == env.observation_space
            np.testing.assert_equal(copy.reset(seed=1)[0], env.reset(seed=1)[0])
