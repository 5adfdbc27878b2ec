"""The joint solvers and the bounds, against dense textbook methods on random small systems."""

import dataclasses

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import linprog
from small_chains import SHAPES, Dense, balance_rows, random_client

from aoi_gym._checks import TooLargeError
from aoi_gym._mdp import iteration, joint, solve
from aoi_gym._mdp import policy_cost as policy_costs
from aoi_gym._mdp.coupling import InfeasibleError
from aoi_gym._mdp.episode_bound import episode_bound
from aoi_gym._mdp.factored import Factored
from aoi_gym._mdp.joint_actions import joint_actions, joint_size
from aoi_gym._mdp.optimum import optimum, optimum_work
from aoi_gym._mdp.policy_cost import policy_cost
from aoi_gym._mdp.relaxation import relax
from aoi_gym._mdp.sweeps import Sweeps
from aoi_gym._mdp.system import Limit, System
from aoi_gym._mdp.truncation import truncation_warning
from aoi_gym.models import BernoulliLink, HybridARQ, MatrixClient, RemoteEstimation
from aoi_gym.models._table import Table

SHARINGS = (
    {},
    {"channels": 2},
    {"channels": 2, "idle": False},
    {"channels": 2, "conflicts": [(0, 1)]},
    {"channels": {"send1": 1, "send2": 1}},
)
CASES = [(shape, seed) for shape in SHAPES for seed in range(5)]


def close(value):
    return pytest.approx(value, rel=3e-5, abs=1e-7)


def random_system(shape, seed):
    rng, sharing = np.random.default_rng([SHAPES.index(shape), seed]), SHARINGS[seed % 5]
    actions = 3 if isinstance(sharing.get("channels"), dict) else 2
    return System([random_client(rng, shape, n, actions).tabulate() for n in (3, 4, 4)], **sharing)


def links(*clients, **sharing):
    return System([client.tabulate() for client in clients], **sharing)


def random_policy(dense, seed, randomized):
    """A policy as weights `[action, state]`, and as the function that `policy_cost` takes."""
    weights = np.random.default_rng(seed).dirichlet([0.3] * len(dense.actions), len(dense.start))
    sizes = [table.size for table in dense.system.tables]

    def policy(states):
        own = weights[np.ravel_multi_index(states.T, sizes)]
        if randomized:
            return np.broadcast_to(dense.actions, (len(own), *dense.actions.shape)), own
        return dense.actions[own.argmax(axis=1)]

    return (weights if randomized else 1.0 * (weights == weights.max(axis=1)[:, None])).T, policy


def relaxed_program(system):
    """The relaxation written out, for one capacity and no conflicts."""
    blocks, costs, sends, starts = [], [], [], []
    for table in system.tables:
        balance, total = balance_rows(np.array([m.toarray() for m in table.transitions]))
        blocks.append(np.block([[balance, 0 * balance], [total, balance]]))
        costs += [*table.costs.T.ravel(), *np.zeros(table.costs.size)]
        sends += [*table.usage["transmissions"].T.ravel(), *np.zeros(table.costs.size)]
        starts += [*0 * table.start, *table.start]
    rows = [sends, -np.array(sends) * (not system.idle)]
    levels = [system.channels, -system.channels * (not system.idle)]
    return linprog(costs, rows, levels, block_diag(*blocks), starts).fun / len(system.tables)


@pytest.mark.parametrize(("shape", "seed"), CASES)
def test_the_optimum_is_that_of_the_dense_program_and_its_policy_attains_it(shape, seed):
    system = random_system(shape, seed)
    dense, found = Dense(system), optimum(system)
    assert found.value == close(dense.optimum())
    assert policy_cost(system, found.policy).value == close(found.value)
    for frames in (1, 7, 150):
        assert optimum(system, frames).value == close(dense.episode_optimum(frames))


@pytest.mark.parametrize(("shape", "seed"), CASES)
def test_value_iteration_agrees_both_written_out_and_client_by_client(shape, seed):
    system = random_system(shape, seed)
    actions, expected = joint_actions(system), 3 * Dense(system).optimum()
    size = joint_size(system, actions)
    written = Sweeps(joint.explore(system, actions, size).mdp)
    for model in (written, Factored(system, actions, size.factored)):
        assert iteration.modified_policy_iteration(model).gain == close(expected)


@pytest.mark.parametrize(("shape", "seed"), CASES)
def test_bound_is_below_optimum_is_below_any_policy(shape, seed):
    system = random_system(shape, seed)
    dense, relaxation = Dense(system), relax(system)
    if seed % 5 < 3:
        assert relaxation.value == close(relaxed_program(system))
    for frames in (None, 6):
        best = optimum(system, frames).value
        bound = episode_bound(system, relaxation, frames, 2e7) if frames else relaxation.value
        assert bound <= best + 1e-7
        for randomized in (False, True):
            weights, policy = random_policy(dense, seed, randomized)
            cost = policy_cost(system, policy, frames).value
            assert cost == close(dense.cost(weights, frames))
            assert best <= cost + 1e-7


@pytest.mark.parametrize(("shape", "seed"), CASES[::2])
def test_the_methods_for_large_chains_give_the_same_occupancy(shape, seed):
    system = random_system(shape, seed)
    dense = Dense(system)
    weights, policy = random_policy(dense, seed, randomized=seed % 2)
    expected = close(dense.cost(weights))
    asker = policy_costs._Asker(system, policy)
    size = joint_size(system, dense.actions)
    chain = joint.explore(system, asker, size).mdp.mixed(asker.decisions().weights)
    assert (
        solve._iterated_occupancy(chain, 1.0 + 0 * chain.costs, 10**5) @ chain.costs / 3 == expected
    )
    asker = policy_costs._Asker(system, policy)
    asker(dense.states)
    shares = policy_costs._factored_occupancy(system, asker.decisions(), None)
    assert shares @ (weights * dense.costs).sum(axis=0) == expected


@pytest.mark.parametrize(("shape", "seed"), CASES)
def test_the_constrained_optimum_is_that_of_the_dense_program(shape, seed):
    levels = np.random.default_rng(seed).uniform(0.1, 0.6, 3)
    limits = [
        Limit("transmissions", 0, levels[0], -1),
        Limit("transmissions", 1, levels[1], 1),
        Limit("transmissions", None, 3 * levels[2], 1),
    ]
    system = dataclasses.replace(random_system(shape, seed), limits=limits)
    expected = Dense(system).optimum()
    if expected is None:
        with pytest.raises(InfeasibleError, match="no policy can meet"):
            optimum(system)
        return
    found = optimum(system)
    assert found.value == close(expected)
    assert relax(system).value <= expected + 1e-7
    assert found.policy is not None or shape != "dense"
    if found.policy is not None:
        played = policy_cost(system, found.policy)
        assert played.value == pytest.approx(expected, abs=2e-4)
        assert played.usage["transmissions"][0] >= levels[0] - 1e-5
        assert played.usage["transmissions"][1] <= levels[1] + 1e-5


def test_a_dear_move_to_a_better_class_is_found_however_long_it_takes_to_pay():
    moves = [[[1, 0], [0, 1]], [[0, 1], [0, 1]]]
    system = links(MatrixClient(moves, [[-1, -3_000], [-0.5, -0.5]]))
    actions = joint_actions(system)
    model = Sweeps(joint.explore(system, actions, joint_size(system, actions)).mdp)
    assert iteration.modified_policy_iteration(model).gain == close(0.5)
    assert optimum(system).value == close(0.5)
    assert optimum(system, 100).value == close(1)


@pytest.mark.parametrize(
    "client", [RemoteEstimation(0.95, 1.3), BernoulliLink(0.95, {"exponential": 3})]
)
def test_steep_costs_solve_at_their_default_caps(client):
    # Alone, a client always sends. Two equal ones are best served oldest first.
    table = client.tabulate()
    law = 0.05 ** np.arange(table.size) * np.append(np.full(table.size - 1, 0.95), 1)
    assert relax(links(client)).value == close(law @ table.costs[:, 0])
    pair = links(client, client)
    oldest = policy_cost(pair, lambda states: np.eye(2, dtype=int)[states.argmax(axis=1)]).value
    assert relax(pair).value < optimum(pair).value == close(oldest)
    assert optimum(pair, 10**9).value == close(oldest)


def test_zero_costs_give_zero():
    system = links(*[BernoulliLink(1, {"deadline": 5}, max_age=25)] * 3)
    assert [optimum(system).value, optimum(system, 99).value, relax(system).value] == close([0] * 3)


def test_an_endless_episode_of_a_periodic_system_is_extrapolated():
    system = links(*[BernoulliLink(1, max_age=9)] * 3)
    found = optimum(system)
    assert found.value == close(2)
    assert optimum(system, 10**9).value == close(2)
    assert policy_cost(system, found.policy, 10**9).value == close(2)
    assert episode_bound(system, relax(system), 10**9) == close(2)


def test_an_endless_episode_is_extrapolated_whatever_its_period():
    cycle = np.roll(np.eye(7), 1, axis=1)
    system = System([Table.from_arrays([cycle, cycle], np.arange(7.0)[:, None])])
    assert optimum(system, 7 * 10**8 + 2).value == pytest.approx(3 - 5 / (7 * 10**8 + 2), 1e-10)


def test_prices_for_each_frame_improve_the_bound_of_an_episode():
    system = links(BernoulliLink(2 / 3, max_age=60), BernoulliLink(0.1, max_age=60))
    steady, tuned = (episode_bound(system, relax(system), 20, work) for work in (0, 2e7))
    assert 1.02 * steady < tuned < optimum(system, 20).value


def test_cliques_tighten_the_bound_and_too_many_are_covered():
    clients = [BernoulliLink(0.8, max_age=20)] * 3
    triangle = links(*clients, channels=3, conflicts=[(0, 1), (1, 2), (0, 2)])
    assert relax(triangle).value == close(relax(links(*clients)).value)
    pairs = [(i, j) for i in range(45) for j in range(i) if i // 3 != j // 3]  # 3^15 cliques.
    cliques = links(*clients * 15, channels=3, conflicts=pairs).cliques
    assert {(i, j) for clique in cliques for i in clique for j in clique if j < i} == set(pairs)


def test_a_multiplier_is_the_slope_of_the_bound_in_its_limit():
    def bound(level):
        return relax(links(HybridARQ(0.5, 0.5), limits=[Limit("deliveries", 0, level, 1)]))

    slope = (bound(0.2101).value - bound(0.21).value) / 1e-4
    assert bound(0.21).multipliers == close([-slope])


def test_impossible_limits_are_named():
    limits = [Limit("transmissions", 0, 1, 1), Limit("deliveries", 1, 0.6, -1)]
    with pytest.raises(InfeasibleError, match=r"deliveries of at least 0\.6 for client 1") as e:
        relax(links(BernoulliLink(0.5), BernoulliLink(0.5), limits=limits))
    assert "transmissions" not in str(e.value)


def test_a_limit_that_can_only_just_be_met_is_accepted():
    system = links(BernoulliLink(0.5), BernoulliLink(0.5), limits=[Limit("deliveries", 1, 0.5, -1)])
    assert relax(system).value == close((100 + 2) / 2)


def test_a_starved_client_shows_in_the_truncated_shares():
    system = links(BernoulliLink(0.9, weight=1e4, max_age=30), BernoulliLink(0.5, max_age=30))

    def truncated(found):
        pairs = zip(system.tables, found.visits, strict=True)
        return np.array([visits[table.truncated].sum() for table, visits in pairs])

    assert truncated(relax(system)) == pytest.approx([0, 1], abs=0.01)
    assert truncated(optimum(system)) == pytest.approx([0, 1], abs=0.01)
    assert "client 'b' spends" in truncation_warning(truncated(optimum(system, 100)), "ab")


@pytest.mark.parametrize("count", [4, 12, 1_000])
def test_a_large_system_is_refused_from_its_size(count):
    system = links(*[BernoulliLink(0.5)] * count)
    assert optimum_work(system) == np.inf
    with pytest.raises(TooLargeError, match="joint states"):
        optimum(system)


def test_a_policy_that_reaches_few_of_very_many_states_has_a_cost():
    system = links(*[BernoulliLink(1)] * 8)
    in_turn = policy_cost(system, lambda states: np.eye(8, dtype=int)[states.argmax(axis=1)])
    assert in_turn.value == close(4.5)


def test_many_dense_arms_are_solved_client_by_client():
    rng = np.random.default_rng(0)
    system = links(*(random_client(rng, "dense") for _ in range(7)), channels=2, idle=False)
    found = optimum(system)
    assert relax(system).value < found.value == close(policy_cost(system, found.policy).value)
