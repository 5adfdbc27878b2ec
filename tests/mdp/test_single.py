"""One client's values."""

import numpy as np
import pytest
from small_chains import SHAPES, Dense, random_client

from aoi_gym import MarkovNetwork
from aoi_gym._mdp import single
from aoi_gym.models import BernoulliLink, EnergyHarvesting, MatrixClient


@pytest.mark.parametrize("shape", SHAPES)
def test_gains_and_frequencies_are_those_of_the_dense_methods(shape):
    rng = np.random.default_rng(3)
    for _ in range(12):
        client = random_client(rng, shape, 7, actions=3)
        table, dense = client.tabulate(), Dense(MarkovNetwork([client]))
        weights = rng.dirichlet([0.5] * 3, table.size)
        for found, expected in [
            (single.solve(table), dense.optimum()),
            (single.evaluate(table, weights), dense.cost(weights.T)),
        ]:
            assert found.gain == pytest.approx(expected)
            assert (found.frequencies * table.costs).sum() == pytest.approx(expected)
        episode = single.episode_frequencies(table, weights, 9)
        assert (episode * table.costs).sum() == pytest.approx(dense.cost(weights.T, 9))


def test_an_action_that_is_not_allowed_waits():
    table = EnergyHarvesting(0.9, 0.3, 3).tabulate()
    frequencies = single.evaluate(table, [0.0, 1.0]).frequencies
    assert frequencies.sum(axis=0) == pytest.approx([0.7, 0.3])


def test_relative_values_of_a_blind_policy_are_the_age_over_its_rate():
    values = single.evaluate(BernoulliLink(0.5, max_age=300).tabulate(), [0.6, 0.4]).relative_values
    assert np.diff(values[:50]) == pytest.approx(1 / 0.2)


def test_relative_values_stay_accurate_when_the_start_is_almost_never_seen_again():
    own = np.arange(60)
    drift = 0.9 * np.eye(60)[np.minimum(own + 1, 59)] + 0.1 * np.eye(60)[np.maximum(own - 1, 0)]
    table = MatrixClient(np.stack([drift, drift], axis=1), np.stack([own, own], axis=1)).tabulate()
    gain, values, _, _ = single.solve(table)
    assert table.costs[:, 0] + drift @ values - values == pytest.approx(np.full(60, gain))
