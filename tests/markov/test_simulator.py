from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from markov_cases import SolarSensor, TwoRadios, links, random_network, standard_error
from scipy.stats import chi2_contingency
from small_chains import random_client

from aoi_gym import MarkovNetwork, evaluate, unpack
from aoi_gym._scenarios import environment_id
from aoi_gym._scenarios.markov import MARKOV
from aoi_gym.envs import BroadcastEnv, BroadcastVectorEnv
from aoi_gym.models import FadingLink, HybridARQ, IncorrectInformation, MatrixClient

pytestmark = pytest.mark.filterwarnings("ignore:.*(truncated states|not reliable)")
SHAPES = ("dense", "periodic", "multichain")


class Dice:
    """What `step` takes as its `rng`, with real chance."""

    def __init__(self):
        self.generator = np.random.default_rng(0)

    def bernoulli(self, p):
        return self.generator.random() < p

    def choice(self, probabilities):
        return int(np.searchsorted(np.cumsum(probabilities), self.generator.random()))


@pytest.mark.parametrize(
    "client",
    [
        SolarSensor(0.7, 0.4),
        HybridARQ(0.7, 0.9),
        IncorrectInformation(0.6, 0.7, 3),
        FadingLink([0.1, 0.5, 0.9], [[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.1, 0.2, 0.7]]),
        *(random_client(np.random.default_rng(1), shape, 7, 3) for shape in SHAPES),
    ],
    ids=lambda client: type(client).__name__,
)
def test_the_simulator_has_the_law_of_calling_step(client):
    copies, dice, last = 3000, Dice(), len(client.actions) - 1
    plan, direct = [1, 0, 1, last, 1, last], Counter()
    for _ in range(copies):
        state = client.start(dice)
        for action in plan:
            state = client.step(
                state, action if action and client.allowed(state, action) else 0, dice
            )
        direct[tuple(state)] += 1
    network = MarkovNetwork([client])
    env = BroadcastVectorEnv(copies, network, reward="age")
    env.reset(seed=0)
    for action in plan:
        observations = env.step(np.full(copies, action - 1 if action else network.idle_action))[0]
    simulated = Counter(map(tuple, observations[:, :-4].tolist()))
    counts = [[direct[state], simulated[state]] for state in direct | simulated]
    assert len(counts) >= 3 and chi2_contingency(counts).pvalue > 1e-3


@pytest.mark.parametrize("seed", range(16))
def test_the_mask_allows_just_what_the_rules_do(seed):
    network, rng = random_network(seed, clients=5), np.random.default_rng(seed)
    env, sizes = BroadcastEnv(network, 40, reward="age"), network.channels
    items = [(c, a) for c, m in enumerate(network.models) for a in range(1, len(m.actions))]
    (observation, info), paid, costs, wasted, picks = env.reset(seed=seed), [], [], 0, {}

    def is_legal(c, a):
        name = network.models[c].actions[a]
        alike = sum(network.models[k].actions[b] == name for k, b in picks.items())
        return (
            network.models[c].allowed(states[c], a)
            and not any(k == c or tuple(sorted((k, c))) in network.conflicts for k in picks)
            and (isinstance(sizes, int) or alike < sizes[name])
        )

    for step in range(1, 40 * network.steps_per_frame + 1):
        seen = unpack(observation, network)
        states = [
            model.State(*(int(getattr(seen, field)[c]) for field in model.State._fields))
            for c, model in enumerate(network.models)
        ]
        legal = [is_legal(*item) for item in items]
        assert info["action_mask"].tolist() == env.action_masks().tolist() == [*legal, network.idle]
        pending = {c for (c, _), allowed in zip(items, legal, strict=True) if allowed}
        assert set(np.flatnonzero(seen.pending)) == pending
        assert seen.chosen.tolist() == [picks.get(c, 0) for c in range(5)]
        action = rng.integers(len(items) + 1)
        if not info["action_mask"][action]:
            wasted += 1
            picks.update([] if network.idle else [items[legal.index(True)]])
        elif action < len(items):
            picks.update([items[action]])
        observation, reward, _, _, info = env.step(action)
        paid.append(reward)
        if step % network.steps_per_frame == 0:
            costs += [m.cost(states[c], picks.get(c, 0)) for c, m in enumerate(network.models)]
            picks = {}
        assert info["mean_cost"] == pytest.approx(-np.mean(paid), abs=1e-12)
    assert (info["mean_cost"], info["wasted_slots"]) == (pytest.approx(np.mean(costs)), wasted)


def test_debts_grow_by_the_usage_over_the_limit():
    network = MarkovNetwork(
        [TwoRadios(0.4, 0.9), TwoRadios(0.6, 0.7)],
        2,
        at_least={"transmissions": [0.25, None]},
        at_most={"late": 0.5, "transmissions": [None, 0.75]},
        total_at_most={"energy": 2},
    )
    env, used = BroadcastEnv(network), Counter()
    observation, info = env.reset(seed=0)
    assert not np.any(list(info["usage"].values()))
    for slots, actions in enumerate(np.random.default_rng(0).integers(5, size=(60, 2)), 1):
        late = unpack(observation, network).age > 3
        assert not np.any(list(env.step(actions[0])[-1]["usage"].values()))
        observation, *_, info = env.step(actions[1])
        assert info["usage"]["late"].tolist() == late.tolist()
        used = {name: used[name] + amounts for name, amounts in info["usage"].items()}
        seen, sent = unpack(observation, network), used["transmissions"]
        assert seen.transmissions_at_least_debt.tolist() == [0.25 * slots - sent[0], 0]
        assert seen.transmissions_at_most_debt.tolist() == [0, sent[1] - 0.75 * slots]
        assert seen.late_debt.tolist() == (used["late"] - 0.5 * slots).tolist()
        assert seen.energy_debt.tolist() == [used["energy"].sum() - 2 * slots] * 2


def test_a_channel_is_the_same_whatever_the_policy_does():
    network = MarkovNetwork([FadingLink([0.1, 0.9], [[0.7, 0.3], [0.4, 0.6]])])
    env = BroadcastVectorEnv(2, network)
    env.reset(seed=[3, 3])
    levels = np.array([unpack(env.step([0, 1])[0], network).level[:, 0] for _ in range(200)])
    assert levels[:, 0].tolist() == levels[:, 1].tolist() and levels.std() > 0


@pytest.mark.parametrize("seed", range(4))
def test_shaping_shifts_every_policys_discounted_return_by_one_constant(seed):
    network, copies, discount = random_network(seed), 1000, 0.8

    def shift(choose):
        envs = [
            BroadcastVectorEnv(copies, network, reward=reward, discount=discount)
            for reward in ("shaped", "scaled")
        ]
        (_, info), _, total = *(env.reset(seed=0) for env in envs), 0
        for step in range(90):
            actions = choose(info["action_mask"])
            (_, shaped, *_, info), (_, scaled, *_) = (env.step(actions) for env in envs)
            total += discount**step * (shaped - scaled)
        return total

    difference = shift(lambda mask: mask.argmax(axis=1)) - shift(lambda _: np.full(copies, 2))
    assert abs(difference.mean()) <= 4 * standard_error(difference) + 1e-7


def test_the_shaped_reward_credits_the_step_of_the_decision_whatever_its_outcome():
    env = BroadcastVectorEnv(300, MarkovNetwork(links(0.9, 0.3), 2), reward="shaped")
    env.reset(seed=0)
    first = env.step(np.arange(300) % 3)[1].reshape(100, 3)
    assert first[0, 0] > first[0, 1] > first[0, 2]
    assert np.ptp(env.step(np.full(300, 2))[1].reshape(100, 3), axis=0).max() == 0


CYCLE = np.eye(2)[[[0, 1], [1, 0]]]


@pytest.mark.parametrize(
    "network",
    [*MARKOV, MarkovNetwork([MatrixClient(CYCLE, [[1, 2], [5, 3]])] * 2)],
    ids=[*MARKOV, "negative"],
)
def test_a_good_policy_earns_about_a_tenth(network):
    env = BroadcastEnv(network)
    env.reset(seed=0)
    cost = evaluate("lagrangian", network, frames=2000, runs=4).mean
    assert 0.06 < abs(cost) / env.reward_scale < 0.15


def test_the_scale_is_positive_where_costs_vanish_or_cancel():
    for rewards in ([[0, 0], [0, 0]], [[0, 0], [-1, -1]], [[-3, -3], [0, 3]]):
        env = BroadcastEnv(MarkovNetwork([MatrixClient(CYCLE, rewards)]))
        env.reset(seed=0)
        assert 0.05 < env.reward_scale < 100


def test_stock_learners_train_with_no_wrapper():
    from sb3_contrib import MaskablePPO
    from stable_baselines3 import DQN, PPO

    short = {"n_steps": 64, "n_epochs": 1}
    for learner, name, settings in [
        (PPO, "throughput", short),
        (MaskablePPO, "conflicts", short),
        (DQN, "harq", {"buffer_size": 200}),
    ]:
        model = learner("MlpPolicy", gym.make(environment_id(name)), seed=0, **settings).learn(128)
        assert np.isfinite(evaluate(model, name, frames=10, runs=2).mean)


def test_the_scene_shows_outcomes_and_the_other_fields():
    network = MarkovNetwork([SolarSensor(1, 1), *links(1e-9)], names=["sun", "poor"])
    env = BroadcastEnv(network, render_mode="ansi")
    env.reset(seed=0)
    for action in (0, 0, 1, 2):
        env.step(action)
    assert env.render().splitlines()[:4] == [
        "After slot 4",
        " sun |1!|2+|1 |2   now 3, battery 3",
        "poor |1 |2 |3x|4   now 5",
        "idle |  |  |  | .",
    ]


def test_clients_without_ages_are_drawn_by_their_costs():
    network = MarkovNetwork([MatrixClient(CYCLE, [[0.5, 0], [-2, 0]])])
    text, picture = (BroadcastEnv(network, render_mode=mode) for mode in ("ansi", "rgb_array"))
    for env in (text, picture):
        env.reset(seed=0), env.step(0)
    assert "|-0.5?  now 2, state 1" in text.render() and "Costs" in text.render()
    assert picture.render().std() > 0
    result = evaluate("greedy", network, frames=10, runs=2)
    assert result.mean_age is None and result.usage["transmissions"].tolist() == [1]
