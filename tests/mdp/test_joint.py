"""What no small network shows through `theory`: the methods for large ones, and inner results."""

from dataclasses import replace

import numpy as np
import pytest
from small_chains import CASES, Dense, random_arms

from aoi_gym._checks import TooLargeError
from aoi_gym._mdp import iteration, joint, solve
from aoi_gym._mdp import policy_cost as policy_costs
from aoi_gym._mdp.episode_bound import episode_bound
from aoi_gym._mdp.joint import Factored, joint_actions, joint_size
from aoi_gym._mdp.optimum import optimum
from aoi_gym._mdp.policy_cost import policy_cost
from aoi_gym._mdp.relax import relax
from aoi_gym._mdp.sparse import Sweeps
from aoi_gym._mdp.system import Limit, System
from aoi_gym.models import BernoulliLink, HybridARQ, MatrixClient


def close(value):
    return pytest.approx(value, rel=3e-5, abs=1e-7)


def random_system(shape, seed, limits=()):
    network = random_arms(shape, seed)
    dense = Dense(network)
    return System(dense.tables, network.channels, network.idle, network.conflicts, limits), dense


def links(*clients, **sharing):
    return System([client.tabulate() for client in clients], **sharing)


def random_policy(dense, seed, randomized):
    """A policy as weights `[action, state]`, and as the function that `policy_cost` takes."""
    weights = np.random.default_rng(seed).dirichlet([0.3] * len(dense.actions), len(dense.start))
    sizes = [table.size for table in dense.tables]

    def policy(states):
        own = weights[np.ravel_multi_index(states.T, sizes)]
        if randomized:
            return np.broadcast_to(dense.actions, (len(own), *dense.actions.shape)), own
        return dense.actions[own.argmax(axis=1)]

    return (weights if randomized else 1.0 * (weights == weights.max(axis=1)[:, None])).T, policy


@pytest.mark.parametrize(("shape", "seed"), CASES)
def test_value_iteration_agrees_both_written_out_and_client_by_client(shape, seed):
    system, dense = random_system(shape, seed)
    actions, expected = joint_actions(system), 3 * dense.optimum()
    size = joint_size(system, actions)
    written = Sweeps(joint.explore(system, actions, size).mdp)
    for model in (written, Factored(system, actions, size.factored)):
        assert iteration.modified_policy_iteration(model).gain == close(expected)


def test_value_iteration_finds_a_dear_move_to_a_better_class():
    moves = [[[1, 0], [0, 1]], [[0, 1], [0, 1]]]
    system = links(MatrixClient(moves, [[-1, -3_000], [-0.5, -0.5]]))
    actions = joint_actions(system)
    model = Sweeps(joint.explore(system, actions, joint_size(system, actions)).mdp)
    assert iteration.modified_policy_iteration(model).gain == close(0.5)


@pytest.mark.parametrize(("shape", "seed"), CASES)
def test_a_policy_that_draws_by_the_state_has_the_dense_cost(shape, seed):
    system, dense = random_system(shape, seed)
    weights, policy = random_policy(dense, seed, randomized=True)
    for frames in (None, 6):
        assert policy_cost(system, policy, frames).value == close(dense.cost(weights, frames))


@pytest.mark.parametrize(("shape", "seed"), CASES[::2])
def test_the_methods_for_large_chains_give_the_same_occupancy(monkeypatch, shape, seed):
    def refuse(*arguments, **options):
        raise TooLargeError

    system, dense = random_system(shape, seed)
    weights, policy = random_policy(dense, seed, randomized=seed % 2)
    expected = close(dense.cost(weights))
    monkeypatch.setattr(solve, "policy_iteration", refuse)
    assert policy_cost(system, policy).value == expected
    shares, costs = policy_costs._client_by_client(system, policy, dense.states, None)
    assert shares @ costs / 3 == expected


def transmissions(system, policy, client):
    """A client's mean a slot, as the cost of a system in which nothing else is paid for."""
    tables = [
        replace(table, costs=table.usage["transmissions"] * (own == client) * 1.0)
        for own, table in enumerate(system.tables)
    ]
    return len(tables) * policy_cost(replace(system, tables=tables), policy).value


@pytest.mark.parametrize(("shape", "seed"), CASES)
def test_the_optimal_policy_keeps_its_limits(shape, seed):
    least, most = np.random.default_rng(seed).uniform(0.1, 0.6, 2)
    limits = [Limit("transmissions", 0, least, -1), Limit("transmissions", 1, most, 1)]
    system, _ = random_system(shape, seed, limits)
    if (policy := optimum(system).policy) is not None:
        sent = [transmissions(system, policy, client) for client in (0, 1)]
        assert sent[0] >= least - 1e-5 and sent[1] <= most + 1e-5


def test_prices_for_each_frame_improve_the_bound_of_an_episode():
    system = links(BernoulliLink(2 / 3, max_age=60), BernoulliLink(0.1, max_age=60))
    steady, tuned = (episode_bound(system, relax(system), 20, work) for work in (0, 2e7))
    assert 1.02 * steady < tuned < optimum(system, 20).value


def test_cliques_that_are_too_many_to_list_still_cover_every_conflict():
    pairs = [(i, j) for i in range(45) for j in range(i) if i // 3 != j // 3]  # 3^15 cliques.
    cliques = links(*[BernoulliLink(0.8, max_age=20)] * 45, channels=3, conflicts=pairs).cliques
    assert {(i, j) for clique in cliques for i in clique for j in clique if j < i} == set(pairs)


def test_a_multiplier_is_the_slope_of_the_bound_in_its_limit():
    def bound(level):
        return relax(links(HybridARQ(0.5, 0.5), limits=[Limit("deliveries", 0, level, 1)]))

    slope = (bound(0.2101).value - bound(0.21).value) / 1e-4
    assert bound(0.21).multipliers == close([-slope])
