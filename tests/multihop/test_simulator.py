import copy
import itertools
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from multihop.graphs import conflict, networks

from aoi_gym import MultiHopNetwork, Network, evaluate, unpack
from aoi_gym.envs import BroadcastEnv

DIAMOND = MultiHopNetwork(
    [("s", "a", 0.9), ("s", "b", 0.5), ("a", "d", 0.7), ("b", "d", 0.8), ("d", "e", 0.6)],
    [("s", ["d", "e"], 2)],
)


def split_mix(key, count):
    z = (key + count * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


class Transcription:
    """The model as its documentation words it, with an age for every node and flow."""

    def __init__(self, network, seed):
        self.network, self.seed, self.attempts, self.sent = network, seed, Counter(), []
        self.age = {
            (flow, node): int(node != source)
            for flow, (source, _, _) in enumerate(network.flows)
            for node in network.nodes
        }

    def cost(self):
        flows = enumerate(self.network.flows)
        return np.mean([w * self.age[flow, end] for flow, (_, ends, w) in flows for end in ends])

    def can_send(self, candidate):
        return not any(conflict(self.network, candidate, other) for other in self.sent)

    def end_slot(self):
        after = {key: age + (age > 0) for key, age in self.age.items()}
        for sender, receiver, flow in self.sent:
            number = [link[:2] for link in self.network.links].index((sender, receiver))
            key = split_mix(split_mix(split_mix(self.seed, 1), 1), number)
            self.attempts[number] += 1
            drawn = (split_mix(key, self.attempts[number]) >> 12) / 2**52
            if drawn < self.network.links[number].success:
                after[flow, receiver] = min(self.age[flow, sender], self.age[flow, receiver]) + 1
        self.age, self.sent = after, []


@settings(max_examples=40, derandomize=True, deadline=None)
@given(networks(), st.integers(0, 2**63))
def test_the_simulator_follows_a_plain_transcription_step_by_step(network, seed):
    env, plain = BroadcastEnv(network, reward="age"), Transcription(network, seed)
    (observation, info), rng = env.reset(seed=seed), np.random.default_rng(seed)
    candidates, steps, wasted, costs = network.candidates, network.steps_per_frame, 0, []
    for step in range(25 * steps):
        seen, legal = unpack(observation, network), [plain.can_send(c) for c in candidates]
        assert seen.sender_age.tolist() == [plain.age[flow, u] for u, _, flow in candidates]
        assert seen.receiver_age.tolist() == [plain.age[flow, v] for _, v, flow in candidates]
        assert seen.chosen.tolist() == [c in plain.sent for c in candidates]
        assert seen.pending.tolist() == legal
        assert info["action_mask"].tolist() == env.action_masks().tolist() == [*legal, True]
        assert (seen.slot, seen.slots_per_frame) == (step % steps, steps)
        action = rng.integers(len(candidates) + 1)
        observation, reward, _, _, info = env.step(action)
        if action < len(candidates):
            plain.sent += [candidates[action]] * legal[action]
            wasted += not legal[action]
        costs.append(plain.cost())
        assert (reward, info["mean_cost"]) == pytest.approx((-costs[-1], np.mean(costs)))
        assert info["wasted_slots"] == wasted
        if step % steps == steps - 1:
            plain.end_slot()


@settings(max_examples=25, derandomize=True, deadline=None)
@given(networks())
def test_a_slot_has_as_many_steps_as_the_largest_matching(network):
    links = {frozenset(candidate[:2]) for candidate in network.candidates}
    sets = (each for size in (1, 2, 3) for each in itertools.combinations(links, size))
    largest = max(len(each) for each in sets if len(frozenset().union(*each)) == 2 * len(each))
    assert network.steps_per_frame == (1 if network.interference == "single" else largest)


@pytest.mark.parametrize("as_one_flow", [False, True])
def test_a_star_is_the_papers_model_run_by_run(as_one_flow):
    success, weights = [0.3, 0.9, 0.6], [1, 1, 1] if as_one_flow else [2, 1, 5]
    flows = [("hub", [0, 1, 2])] if as_one_flow else [("hub", i, w) for i, w in enumerate(weights)]
    links = [("hub", i, p) for i, p in enumerate(success)]
    star, paper = MultiHopNetwork(links, flows, interference="single"), Network(success, weights)
    ours = evaluate(lambda o: unpack(o, star).receiver_age.argmax(), star, frames=60, runs=4)
    theirs = evaluate(lambda o: unpack(o, paper).age.argmax(), paper, frames=60, runs=4)
    for field in ("per_run", "mean_age", "peak_age", "delivery_rate"):
        assert getattr(ours, field) == pytest.approx(getattr(theirs, field))


def test_the_columns_describe_each_candidates_way_to_the_destinations():
    env = BroadcastEnv(MultiHopNetwork.load(DIAMOND, interference="single"))
    env.reset(seed=0)
    for action in (5, 5, 0, 5):
        seen = unpack(env.step(action)[0], DIAMOND)
    assert seen.sender_age.tolist() == [0, 0, 2, 5, 5]
    assert seen.downstream_age.tolist() == [2, 5, 5, 5, 5]
    assert seen.destination_age.tolist() == [5] * 5
    assert seen.hops.tolist() == [2, 2, 1, 1, 1]
    assert seen.depth.tolist() == [0, 0, 1, 1, 2]
    assert seen.destinations.tolist() == [2, 2, 2, 2, 1]
    extra = 1 / 0.5 + 1 / 0.8 - 1 / 0.9 - 1 / 0.7
    assert seen.detour == pytest.approx([0, extra, 0, extra, 0])
    assert seen.weight.tolist() == [2] * 5


def test_the_shaped_reward_adds_the_expected_change_of_a_potential():
    """With no discount the credit is -Φ(s), so the two together give E Φ(s') and Φ(s')."""
    count, script = 20_000, [0, 5, 1, 5, 0, 3, 2, 1, 0, 4, 3, 5, 5]
    rewards = {}
    for reward, discount in (("scaled", 1), ("shaped", 0), ("shaped", 1)):
        envs = gym.make_vec(
            "AoI/Network-v0", count, network=DIAMOND, reward=reward, discount=discount
        )
        envs.reset(seed=0)
        rewards[reward, discount] = np.array([envs.step(np.full(count, a))[1] for a in script])
    potential = rewards["scaled", 1] - rewards["shaped", 0]
    promised = rewards["shaped", 1] - rewards["shaped", 0]
    surprise = potential[1:] - promised[:-1]
    assert np.abs(surprise).max() > 0.01
    assert (np.abs(surprise.mean(axis=1)) <= 4 * surprise.std(axis=1) / count**0.5 + 1e-12).all()


@pytest.mark.parametrize("first_hop", [0, 1])
def test_the_shaped_reward_pays_for_a_first_hop_at_once_on_any_route(first_hop):
    env = BroadcastEnv(DIAMOND, reward="shaped")
    env.reset(seed=0)
    assert copy.deepcopy(env).step(first_hop)[1] > env.step(DIAMOND.idle_action)[1]


@pytest.mark.parametrize("name", ["line", "relay", "mesh"])
def test_a_good_policy_earns_about_a_tenth_of_the_scaled_reward(name):
    env = BroadcastEnv(name)
    env.reset(seed=0)
    assert 0.07 < evaluate("max-weight", name, runs=10).mean / env.reward_scale < 0.14
