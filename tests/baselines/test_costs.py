import numpy as np
import pytest

from aoi_gym import Network, evaluate, theory
from aoi_gym.baselines import Randomized

# (mean, standard error) from an independent simulation, at each scenario's own frames.
SIMULATED = {
    "four-clients": {
        "greedy": (3.028353, 0.0012),
        "max-weight": (2.784768, 0.00091),
        "whittle": (2.780053, 0.00091),
        "randomized": (4.074986, 0.0017),
    },
    "ladder10": {
        "greedy": (8.664438, 0.0078),
        "max-weight": (7.243, 0.0049),
        "whittle": (7.248167, 0.005),
        "randomized": (11.97981, 0.0093),
    },
    "ladder50": {
        "greedy": (59.77227, 0.15),
        "max-weight": (41.57412, 0.063),
        "whittle": (41.48243, 0.067),
        "randomized": (76.85995, 0.13),
    },
    "grenoble": {
        "greedy": (32.94148, 0.07),
        "max-weight": (16.95653, 0.025),
        "whittle": (16.83206, 0.025),
        "randomized": (26.41726, 0.039),
    },
}


def standard_error(values):
    return np.std(values, ddof=1) / np.sqrt(len(values))


@pytest.mark.parametrize("scenario", SIMULATED)
@pytest.mark.parametrize("name", ["greedy", "randomized", "max-weight", "whittle"])
def test_simulated_costs_match_an_independent_simulation(scenario, name):
    mean, error = SIMULATED[scenario][name]
    result = evaluate(name, scenario, runs=256 if scenario == "ladder50" else 4096)
    assert abs(result.mean - mean) < 4 * np.hypot(error, standard_error(result.per_run))


def test_exact_ties_give_max_weight_its_lower_cost():
    result = evaluate("max-weight", Network([0.3, 0.8]), frames=100_000, runs=64)
    assert abs(result.mean - 3.426) < 4 * standard_error(result.per_run) < abs(result.mean - 3.467)


# Three links with long outages, as measured ones have.
OUTAGES = np.array([np.roll(np.arange(300) < up, up) * 0.9 for up in (60, 150, 280)]).T


@pytest.mark.parametrize(
    "network",
    [
        *("arrivals", "bursty", "unknown", "quadratic", "deadline"),
        Network(trace=OUTAGES, slots_per_frame=2),
        Network.load("ladder10", arrivals=0.05, buffer="fifo"),
        Network.load("ladder10", arrivals=0.3, buffer="none"),
        Network.load("ladder10", channels=3, slots_per_frame=1),
        Network.load("four-clients", knowledge="state"),
        Network.load("four-clients", transmission_cost=4),
        Network.load("four-clients", cost={"table": [0, 1, 1, 5, 6]}),
    ],
)
def test_adapted_index_policies_beat_greedy_and_randomized(network):
    names = ("greedy", "randomized", "max-weight", "whittle")
    costs = {name: evaluate(name, network, runs=256).per_run for name in names}
    for better in names[2:]:
        for worse in names[:2]:
            saving = costs[worse] - costs[better]
            assert saving.mean() > 2 * standard_error(saving), (better, worse)


@pytest.mark.parametrize(
    "options", [{"transmission_cost": 5}, {"transmission_cost": 0.01, "cost": {"deadline": 5}}]
)
@pytest.mark.parametrize("name", ["randomized", "max-weight", "whittle"])
def test_a_price_makes_no_baseline_abandon_a_queue(name, options):
    network = Network([0.8, 0.6], arrivals=0.2, buffer="fifo", **options)
    assert evaluate(name, network, frames=2000).delivery_rate.min() > 0.19


def test_with_one_client_and_a_price_whittle_is_optimal():
    network = Network(0.4, 2, 3, transmission_cost=11)
    result = evaluate("whittle", network, frames=50_000, runs=64)
    assert abs(result.mean - theory.optimum(network)) < 4 * standard_error(result.per_run)


def test_randomized_with_arrivals_has_its_closed_form_cost():
    network = Network.load("arrivals")
    p, weights, rates = map(np.array, (network.success, network.weights, network.arrivals))
    beta = np.sqrt(weights / p)
    exact = np.mean(weights * (1 / rates - 1 + beta.sum() / (p * beta)))
    result = evaluate("randomized", network, frames=100_000, runs=64)
    assert abs(result.mean - exact) < 4 * standard_error(result.per_run)


@pytest.mark.parametrize(
    "options",
    [
        {"cost": "quadratic"},
        {"cost": {"deadline": 3}},
        {"transmission_cost": [40, 0, 9, 1]},
        {"knowledge": "state"},
        {"arrivals": [0.1, 0.9, 0.2, 0.9], "buffer": "none"},
    ],
)
def test_randomized_adapted_to_an_option_beats_its_plain_form(options):
    network = Network.load("four-clients", **options)
    plain = Randomized(network, beta=np.array(network.success) ** -0.5)
    costs = [
        evaluate(policy, network, frames=5000, runs=128).per_run for policy in (plain, "randomized")
    ]
    assert np.mean(costs[0] - costs[1]) > 2 * standard_error(costs[0] - costs[1])
