"""Whittle indices, against closed forms, their definition and the program of Gast et al."""

from typing import NamedTuple

import numpy as np
import pytest
from small_chains import random_client

from aoi_gym import theory
from aoi_gym._mdp import single
from aoi_gym._mdp.whittle import whittle_indices
from aoi_gym.models import (
    BernoulliLink,
    Client,
    EnergyHarvesting,
    FadingLink,
    HybridARQ,
    IncorrectInformation,
    MatrixClient,
)


def peer(client, discount):
    """Its verdict and indices. It changes NumPy's handling of errors on import."""
    with np.errstate():
        from markovianbandit.whittle_computation import compute_whittle_indices

        table = client.tabulate()
        waiting, sending = (matrix.toarray() for matrix in table.transitions)
        return compute_whittle_indices(waiting, sending, *-table.costs.T, beta=discount or 1)


def banded_client(rng, states):
    """Neighbouring states only, where non-indexable arms are common."""
    own = np.arange(states)
    moves = rng.exponential(size=(states, 2, states)) * (abs(own[:, None, None] - own) <= 1)
    return MatrixClient(moves / moves.sum(axis=2, keepdims=True), rng.random((states, 2)))


def indices(client, discount=None):
    return np.array(list(theory.whittle_table(client, discount).values()))


@pytest.mark.parametrize("success", [0.2, 0.5, 0.99, 1])
def test_a_bernoulli_link_has_half_of_the_papers_index(success):
    ages = np.arange(1, 31)
    expected = 3 * success * ages * (ages + (2 - success) / success) / 2
    assert indices(BernoulliLink(success, weight=3, max_age=200))[:30] == pytest.approx(expected)


def test_a_steep_cost_has_the_index_of_tripathi_and_modiano():
    ages, success = np.arange(1, 11), 0.95
    later = 3.0 ** (ages + 1) / (1 - 3 * (1 - success))
    expected = success**2 * ages * later - success * np.cumsum(3.0**ages)
    assert indices(BernoulliLink(success, {"exponential": 3}))[:10] == pytest.approx(expected)


def test_incorrect_information_has_the_independently_computed_indices():
    client = IncorrectInformation(0.8, 0.8, values=4)
    table = theory.whittle_table(client)
    expected = [0, 6.240816326579079, 9.509387755068019, 13.146721091121435]
    assert [table[client.State(age)] for age in range(4)] == pytest.approx(expected)


@pytest.mark.parametrize("discount", [None, 0.9, 0.999])
def test_indices_and_indexability_agree_with_markovianbandit(discount):
    rng, verdicts = np.random.default_rng(1), []
    clients = [banded_client(rng, 6) for _ in range(150)]
    clients += [random_client(rng, "dense", states) for states in (3, 10, 60, 150)]
    for client in clients:
        verdict, expected = peer(client, discount)
        verdicts.append(verdict > 0)
        if verdict > 0:
            assert indices(client, discount) == pytest.approx(expected, rel=1e-6, abs=1e-8)
        else:
            with pytest.raises(ValueError, match=r"MatrixClient is not indexable: in State\(state"):
                indices(client, discount)
    assert any(verdicts)
    assert not all(verdicts)


def definition_holds(table, found):
    """Just below a state's index its action is best, and just above it waiting is."""
    for state in np.flatnonzero(np.isfinite(found.indices))[:40]:
        index = found.indices[state]
        for side, action in ((-1, found.actions[state]), (1, 0)):
            charge = index + side * 1e-5 * (1 + abs(index))
            costs = table.costs + charge * (np.arange(len(table.actions)) > 0)
            totals = costs + table.expected(single.solve(table, costs).relative_values)
            assert totals[state, action] <= totals[state][table.allowed[state]].min() + 1e-9


@pytest.mark.parametrize(
    "client",
    [
        HybridARQ(0.9, 0.2, max_age=40),
        EnergyHarvesting(0.6, 0.5, 2, max_age=30),
        FadingLink([0.1, 0.9], [[0.7, 0.3], [0.1, 0.9]], max_age=30),
        random_client(np.random.default_rng(0), "dense", 8, actions=3),
        random_client(np.random.default_rng(0), "dense", 130, actions=3),
    ],
    ids=lambda client: type(client).__name__,
)
def test_waiting_becomes_best_at_the_index(client):
    table = client.tabulate()
    found = whittle_indices(table)
    definition_holds(table, found)
    assert (found.indices[~table.allowed[:, 1:].any(axis=1)] == -np.inf).all()


def test_an_action_that_repeats_another_changes_no_index_of_a_dense_arm():
    arm = random_client(np.random.default_rng(0), "dense", 100)
    repeated = MatrixClient(arm.transitions[:, [0, 1, 1]], arm.rewards[:, [0, 1, 1]])
    assert indices(repeated) == pytest.approx(indices(arm))


@pytest.mark.parametrize("shape", ["sparse", "deterministic", "periodic", "multichain"])
def test_average_cost_indices_are_the_limit_of_discounted_ones(shape):
    rng, compared = np.random.default_rng(2), 0
    for _ in range(40):
        client = random_client(rng, shape, 5)
        verdict, near = peer(client, 1 - 1e-6)
        try:
            found = indices(client)
        except ValueError as error:
            assert verdict == 0 and "not indexable" in str(error)
            continue
        if verdict > 0:
            finite, compared = abs(near) < 1e3, compared + 1
            assert found[finite] == pytest.approx(near[finite], rel=2e-3, abs=1e-3)
            assert (found[~finite] * np.sign(near[~finite]) > 500).all()
    assert compared > 10


def test_an_action_that_helps_for_ever_has_an_infinite_index():
    repair = MatrixClient([[[1, 0], [0, 1]], [[0, 1], [0, 1]]], [[0, 0], [1, 1]])
    assert indices(repair) == pytest.approx([np.inf, 0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("two-clients",), "needs one client"),
        ((BernoulliLink(0.5), 0), r"discount must be in \(0, 1\]"),
        ((BernoulliLink(0.5), "high"), "discount must be a number"),
        ((BernoulliLink(0.5, max_age=50_001),), "50,001 states"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        theory.whittle_table(*arguments)


def test_where_acting_now_and_later_tie_the_index_is_the_limit_of_the_discounted_one():
    class Job(Client):
        """The deadline problem of Yu, Xu and Tong (2018), whose indices are known."""

        class State(NamedTuple):
            time: int = 0
            load: int = 0

        def step(self, state, action, rng):
            if state.time > 1:
                return self.State(state.time - 1, max(state.load - action, 0))
            if not rng.bernoulli(0.7):
                return self.State()
            return self.State(1 + rng.choice([1 / 12] * 12), 1 + rng.choice([1 / 9] * 9))

        def cost(self, state, action):
            served = min(action, state.load)
            return -0.5 * served + 0.2 * (state.time == 1) * (state.load - served) ** 2

    for (time, load), index in theory.whittle_table(Job()).items():
        late = 0.2 * (2 * (load - time) + 1) if load >= time else 0
        assert index == pytest.approx(0.5 + late if load else 0, abs=1e-6)
