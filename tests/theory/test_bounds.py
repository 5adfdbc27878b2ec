import warnings

import numpy as np
import pytest
from scipy.optimize import linprog

from aoi_gym import Network, RandomNetworks, compare, evaluate, theory
from aoi_gym._seeds import episode_seeds


def relaxed_optimum(network, frames):
    """The least J if each frame's slots need only suffice on average, as a linear program."""
    variables = [
        (i, k, age, sends)
        for i, first in enumerate(network.initial_ages)
        for k in range(frames)
        for age in {*range(1, k + 1), first + k}
        for sends in (0, 1)
    ]
    rows = {state: n for n, state in enumerate(dict.fromkeys(v[:3] for v in variables))}
    flow, used = np.zeros((len(rows), len(variables))), np.zeros((frames, len(variables)))
    for n, (i, k, age, sends) in enumerate(variables):
        delivered = sends * (1 - (1 - network.success[i]) ** network.slots_per_frame)
        used[k, n], flow[rows[i, k, age], n] = delivered / network.success[i], 1
        if k + 1 < frames:
            flow[rows[i, k + 1, 1], n] -= delivered
            flow[rows[i, k + 1, age + 1], n] -= 1 - delivered
    costs = [network.weights[i] * age for i, _, age, _ in variables]
    room, start = [network.slots_per_frame] * frames, [k == 0 for _, k, _ in rows]
    return linprog(costs, used, room, flow, start).fun / (frames * network.clients)


@pytest.mark.parametrize(
    "network",
    [
        Network([0.2, 0.5, 0.9, 1], [1, 3, 1, 2], 2, [1, 12, 1, 3]),
        Network([0.9, 1, 0.95], [1, 1, 20]),
        Network([0.3, 0.8], [1, 2], 1, [500, 300]),
    ],
)
def test_the_finite_bound_is_just_below_its_linear_program(network):
    exact = relaxed_optimum(network, 25)
    assert exact * 0.995 <= theory.lagrangian_bound(network, 25) <= exact * (1 + 1e-9)


def test_a_price_per_frame_comes_close_to_max_weight_on_ladder50():
    cost = evaluate("max-weight", "ladder50", frames=200)
    assert 29.5 < theory.lagrangian_bound("ladder50", 200) < cost.interval[0]


@pytest.mark.parametrize("frames", [1, 3, 40, 3000])
@pytest.mark.parametrize(
    "options", [{}, {"cost": "quadratic"}, {"cost": {"power": 0.5}}, {"transmission_cost": 30}]
)
def test_the_best_of_an_episodes_bounds_is_below_its_optimum(frames, options):
    network = Network([0.4, 1], [1, 6], initial_ages=[1, 4], **options)
    assert theory.lagrangian_bound(network, frames) <= theory.optimum(network, frames) * (1 + 1e-5)


def test_a_power_of_the_age_has_a_useful_bound_for_many_clients():
    # Perfect channels in turn: each age runs through 1..5,000.
    network = Network([1] * 5000, cost="quadratic")
    turns = np.mean(np.arange(1, 5001) ** 2)
    assert 0.999 * turns < theory.lagrangian_bound(network) <= turns
    assert 0.99 * turns < theory.lagrangian_bound(network, 10**7) <= turns


def test_a_table_of_the_linear_cost_gives_the_closed_forms_bound():
    network = Network([0.3, 0.6, 1], [1, 5, 2], 2, transmission_cost=[0, 2, 9])
    tabled = Network.load(network, cost={"table": list(range(1, 200))})
    assert theory.lagrangian_bound(tabled) == pytest.approx(theory.lagrangian_bound(network))


@pytest.mark.parametrize("buffer", ["latest", "none"])
@pytest.mark.parametrize("cost", ["linear", "quadratic"])
def test_under_arrivals_the_bounds_are_exact_for_a_lone_client(buffer, cost):
    network = Network(0.6, 2, 2, 5, arrivals=0.5, buffer=buffer, cost=cost)
    assert theory.lagrangian_bound(network, 12) == pytest.approx(theory.optimum(network, 12))
    always = theory.expected_cost("greedy", network)
    assert theory.lagrangian_bound(network) == pytest.approx(always, rel=1e-4)


@pytest.mark.parametrize(
    "options", [{"arrivals": [0.1, 0.9, 0.5]}, {"transmission_cost": 20}, {"channels": 2}]
)
def test_lower_bound_changes_with_the_options_and_still_holds(options):
    plain = Network([0.3, 0.6, 0.9], [1, 2, 1])
    network = Network.load(plain, **options)
    assert theory.lower_bound(network) != pytest.approx(theory.lower_bound(plain), rel=0.01)
    assert theory.lower_bound(network) == compare(["whittle"], network, frames=2).lower_bound
    assert theory.lower_bound(network) < evaluate("whittle", network, frames=5000).interval[0]


def test_the_floor_is_the_optimum_where_that_is_quick():
    for network, frames in [
        (Network.load("two-clients"), 200),
        (Network([0.5, 1], arrivals=0.5), 6),
    ]:
        floor = compare(["whittle"], network, frames=frames).floor
        assert (floor.value, floor.kind) == (theory.optimum(network, frames), "optimum")


def test_the_floor_stays_a_tight_bound_at_any_size():
    ladder = Network.load("ladder50")  # Both cases are too large for `compare` to play.
    assert ladder._problem.floor(10**9)[:2] == (
        pytest.approx(theory.lagrangian_bound(ladder)),
        "bound",
    )
    # In 200 frames, 2 slots a frame can do next to nothing for 100,000 clients.
    crowd = Network(0.5, [1] * 100_000, 2)
    assert 100.3 < crowd._problem.floor(200).value < 100.5


def test_no_bound_is_offered_on_a_trace():
    network = Network.load("ladder10", trace=[[0.5] * 10])
    result = compare(["whittle"], network, frames=200, runs=2)
    assert result.floor is None
    assert result.lower_bound is None


@pytest.mark.parametrize(
    ("fields", "frames"),
    [({}, 200), ({"slots_per_frame": 2}, 200), ({}, 3), ({"weights": (1, 4)}, 200)],
)
def test_each_drawn_networks_floor_is_just_below_that_of_the_best_prices(fields, frames):
    networks = RandomNetworks(4, **fields)
    result = compare(["whittle"], networks, frames=frames, runs=4)
    drawn = [networks._problem.episode_network(seed) for seed in episode_seeds("evaluate", 0, 4)]
    best = [theory.lagrangian_bound(network, frames) for network in drawn]
    assert result.floor.kind == "bound"
    assert result.floor.per_run == pytest.approx(best, rel=2e-3)
    assert result.lower_bound == pytest.approx(np.mean(list(map(theory.lower_bound, drawn))))


FUNCTIONS = {
    "lower_bound": theory.lower_bound,
    "lagrangian_bound": theory.lagrangian_bound,
    "optimum": lambda network: theory.optimum(network, 4),
    "long-run optimum": theory.optimum,
    "expected_cost": lambda network: theory.expected_cost("greedy", network, 4),
    "randomized": lambda network: theory.expected_cost("randomized", network),
    "guarantee": lambda network: theory.guarantee("whittle", network),
}


@pytest.mark.parametrize(
    ("option", "value", "refusing"),
    [
        ("arrivals", 0.2, {"long-run optimum"}),
        ("cost", "quadratic", {"lower_bound"}),
        ("transmission_cost", 2, set()),
        ("channels", 2, set()),
        ("correlation", 0.5, {"lower_bound", "long-run optimum", "randomized"}),
        ("knowledge", "state", {"lower_bound", "long-run optimum", "randomized"}),
        ("trace", [[0.5, 1], [0.5, 0.6]], set(FUNCTIONS)),
    ],
)
def test_each_function_handles_an_option_or_refuses_it_by_name(option, value, refusing):
    plain = Network([0.5, 0.8], [1, 2])
    network = Network.load(plain, **{option: value})
    for name, function in FUNCTIONS.items():
        if name in refusing | {"guarantee"}:
            with pytest.raises(ValueError, match=option):
                function(network)
        elif (name, option) != ("expected_cost", "knowledge"):  # Greedy ignores what it is shown.
            assert function(network) != pytest.approx(function(plain), rel=1e-3), name


def test_without_knowledge_only_the_bounds_hold():
    known = Network([0.5, 0.8])
    blind = Network.load(known, knowledge="none")
    for name, function in FUNCTIONS.items():
        if name.endswith("bound"):
            assert function(blind) == function(known)
        else:
            with pytest.raises(ValueError, match="knowledge='none'"):
                function(blind)


def test_random_networks_and_bad_horizons_are_refused():
    for function in FUNCTIONS.values():
        with pytest.raises(ValueError, match="RandomNetworks"):
            function("random4")
    for function in (theory.optimum, theory.lagrangian_bound):
        with pytest.raises(ValueError, match="frames"):
            function("two-clients", 0)


def queue_warnings(network):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        evaluate("greedy", network, frames=1, runs=1)
    return [str(warning.message) for warning in caught if "FIFO" in str(warning.message)]


@pytest.mark.parametrize(
    ("fields", "warned"),
    [
        ({"success": [0.5, 0.5], "arrivals": 0.24}, False),
        ({"success": [0.5, 0.5], "arrivals": 0.25}, True),
        ({"success": [0.5, 0.5], "arrivals": 0.4, "slots_per_frame": 2}, False),
        ({"success": [1, 1], "arrivals": 1, "slots_per_frame": 2}, False),
        ({"success": [0.5, 1], "arrivals": [0.6, 0.1], "channels": 2}, True),
        ({"success": [0.5, 0.5], "arrivals": 0.3, "knowledge": "state"}, False),
        ({"success": [0.5, 0.5], "arrivals": 0.4, "knowledge": "state"}, True),
        ({"success": [0.5, 0.5], "arrivals": 0.3, "correlation": 0.1}, True),
        ({"success": [0.5, 0.5], "arrivals": 0.2, "correlation": 0.1}, False),
        ({"trace": [[0.1]], "arrivals": 0.2}, True),
        ({"trace": [[0.3]], "arrivals": 0.2}, False),
    ],
)
def test_a_fifo_queue_is_flagged_if_it_is_overloaded(fields, warned):
    assert bool(queue_warnings(Network(**fields, buffer="fifo"))) == warned
    assert queue_warnings(Network(**fields)) == []


def test_an_unstable_queue_is_called_infinite_unless_the_cost_is_bounded():
    fields = {"arrivals": 0.9, "buffer": "fifo"}
    with pytest.warns(UserWarning, match="cannot be stable.*infinite"):
        theory.lower_bound(Network([0.5, 0.5], **fields))
    (warning,) = queue_warnings(RandomNetworks(2, cost={"deadline": 3}, **fields))
    assert "infinite" not in warning
