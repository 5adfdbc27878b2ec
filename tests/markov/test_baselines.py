import itertools
import pickle

import networkx as nx
import numpy as np
import pytest
from markov_cases import SolarSensor, TwoRadios, links, random_network, standard_error

from aoi_gym import MarkovNetwork, Network, compare, evaluate, theory
from aoi_gym._markov.rules import best_set_function
from aoi_gym.baselines import Greedy, IndexPolicy, Lagrangian, Randomized, Whittle
from aoi_gym.baselines._names import by_name, usual_baselines
from aoi_gym.envs import BroadcastEnv
from aoi_gym.models import BernoulliLink, HybridARQ, MatrixClient, RemoteEstimation

pytestmark = pytest.mark.filterwarnings("ignore:.*(truncated states|not reliable)")


@pytest.mark.parametrize("seed", range(12))
def test_bound_optimum_and_policies_are_in_order_and_simulation_agrees(seed):
    network, frames = random_network(seed), 30
    best = {horizon: theory.optimum(network, horizon) for horizon in (None, frames)}
    for horizon, value in best.items():
        assert theory.lagrangian_bound(network, horizon) <= value + 2e-4 * max(abs(value), 1)
    for name in [*usual_baselines(network), "optimal"]:
        exact = {horizon: theory.expected_cost(name, network, horizon) for horizon in best}
        assert all(exact[h] >= best[h] - 2e-4 * max(abs(best[h]), 1) for h in best), name
        result = evaluate(name, network, frames=frames, runs=400)
        assert abs(result.mean - exact[frames]) <= 4.5 * standard_error(result.per_run) + 1e-6, name
        assert result.wasted_share == 0
    assert exact[None] == pytest.approx(best[None], rel=2e-4, abs=2e-4)


LIMITED = MarkovNetwork(
    [TwoRadios(0.4, 0.9), TwoRadios(0.6, 0.7), TwoRadios(0.5, 0.6)],
    2,
    at_most={"late": [0.2, None, None]},
    total_at_most={"energy": 1.5},
)


@pytest.mark.parametrize(
    "network", [*map(random_network, range(8)), "conflicts", "throughput", LIMITED], ids=range(11)
)
def test_rollouts_do_just_what_predict_does(network):
    network = MarkovNetwork.load(network)
    for name in usual_baselines(network) + ["optimal"] * (network.clients < 4):
        policy = pickle.loads(pickle.dumps(by_name(name, network)))
        fast = evaluate(policy, network, frames=25, runs=9)
        policy._rule.rollouts = lambda *_: None
        slow = evaluate(policy, network, frames=25, runs=9)
        assert slow.per_run.tolist() == fast.per_run.tolist(), name
        assert slow.to_dict()["usage"] == fast.to_dict()["usage"]


def feasible_sets(network):
    choices = [range(len(model.actions)) for model in network.models]
    for actions in itertools.product(*choices):
        names = [m.actions[a] for m, a in zip(network.models, actions, strict=True) if a]
        sizes = network.channels if isinstance(network.channels, dict) else {}
        if (
            not any(actions[i] and actions[j] for i, j in network.conflicts)
            and all(names.count(name) <= size for name, size in sizes.items())
            and network.steps_per_frame * (not network.idle) <= len(names)
            and len(names) <= network.steps_per_frame
        ):
            yield {network._first_actions[c] + a - 1 for c, a in enumerate(actions) if a}


def chosen(network, scores):
    return best_set_function(network._problem.growth.tables.sharing)(scores).tolist()


@pytest.mark.parametrize("seed", range(16))
def test_the_set_that_is_taken_is_the_best_feasible_one(seed):
    network, rng = random_network(seed, clients=6), np.random.default_rng(seed)
    sets = list(feasible_sets(network))
    for trial in range(20):
        scores = rng.normal(1, 1, network.idle_action).round(trial % 2 * 8)  # Half have ties.
        picks = chosen(network, scores)
        assert set(picks) in sets
        assert scores[picks].sum() == pytest.approx(max(scores[list(s)].sum() for s in sets))


@pytest.mark.parametrize("seed", range(4))
def test_under_random_conflicts_the_best_baseline_is_within_five_percent(seed):
    rng = np.random.default_rng(seed)
    models = [
        BernoulliLink(rng.uniform(0.6, 1), weight=rng.integers(1, 5), max_age=7) for _ in range(4)
    ]
    network = MarkovNetwork(models, 3, conflicts=nx.gnm_random_graph(4, 3, seed=seed))
    costs = [theory.expected_cost(name, network) for name in ("whittle", "lagrangian")]
    assert 0.9998 <= min(costs) / theory.optimum(network) < 1.05


def test_on_a_large_graph_the_set_is_maximal_and_beats_taking_the_largest_first():
    graph, rng = nx.gnm_random_graph(200, 700, seed=0), np.random.default_rng(0)
    network, scores = MarkovNetwork(links(0.5) * 200, 200, conflicts=graph), rng.random(200)
    picks, plain = chosen(network, scores), []
    for link in np.argsort(-scores):
        plain += [link] * (not set(graph[link]) & set(plain))
    assert graph.subgraph(picks).number_of_edges() == 0 and nx.is_dominating_set(graph, picks)
    assert scores[picks].sum() > scores[plain].sum()


def test_bernoulli_links_agree_with_the_broadcast_model():
    success, weights = [0.9, 0.5], [1, 3]
    paper = Network(success, weights)
    ours = MarkovNetwork(
        [BernoulliLink(p, weight=w) for p, w in zip(success, weights, strict=True)]
    )
    for value in (theory.optimum, theory.lagrangian_bound):
        assert value(ours) == pytest.approx(value(paper), rel=2e-4)
    for name in ("greedy", "whittle", "randomized"):
        for frames in (None, 20):
            expected = theory.expected_cost(name, paper, frames)
            assert theory.expected_cost(name, ours, frames) == pytest.approx(expected, rel=2e-4)
    assert Randomized(ours).shares == pytest.approx(Randomized(paper).shares, abs=1e-3)


@pytest.mark.parametrize(
    "client", [RemoteEstimation(0.95, 1.3), BernoulliLink(0.98, {"exponential": 3})]
)
def test_steep_costs_solve_at_their_default_caps(client):
    network = MarkovNetwork([client] * 2)
    best = theory.optimum(network)
    assert theory.lagrangian_bound(network) <= best * 1.0001
    for name in ("whittle", "max-weight", "lagrangian"):
        assert theory.expected_cost(name, network) == pytest.approx(best, rel=2e-4)


def test_a_cost_that_comes_from_rare_ages_makes_the_interval_unreliable():
    def unseen(success):
        network = MarkovNetwork([BernoulliLink(success, {"exponential": 3})])
        return network._problem.unseen_cost(None, 100, 1000) / theory.optimum(network)

    assert unseen(0.7) > 0.1 and unseen(0.99) < 1e-3


def test_randomized_takes_the_best_shares_that_conflicts_allow():
    ring = MarkovNetwork(links(0.8) * 5, 5, conflicts=nx.cycle_graph(5))
    assert Randomized(ring).shares == pytest.approx([0.4] * 5, abs=1e-3)
    star = MarkovNetwork(links(0.8) * 5, 5, conflicts=nx.star_graph(4))
    assert Randomized(star).shares == pytest.approx([1 / 3] + [2 / 3] * 4, abs=1e-3)
    large = MarkovNetwork(links(0.8) * 100, 100, conflicts=nx.cycle_graph(100))
    shares = Randomized(large).shares
    assert shares.min() > 0.45
    rates = evaluate("randomized", large, runs=10).usage["transmissions"]
    assert rates == pytest.approx(shares, abs=4.5 * 0.5 / np.sqrt(10_000))


def test_greedy_takes_the_oldest_by_the_action_with_the_least_next_cost():
    network = MarkovNetwork([HybridARQ(0.9, 0.1), HybridARQ(0.9, 0.1)])
    observation = np.array([5, 0, 1, 0, 9, 1, 1, 0, 0, 1], np.float32)
    assert Greedy(network).predict(observation)[0] == network.action(1, "retry")
    mask = [True, False, False, False, True]
    assert Greedy(network).predict(observation, action_masks=mask)[0] == network.action(0, "fresh")
    observation[0] = 2.5
    with pytest.raises(ValueError, match=r"client '0' has no state with age=2\.5, tries=0"):
        Greedy(network).predict(observation)


def test_a_baseline_completes_a_slot_that_another_policy_began():
    models = [BernoulliLink(0.9, weight=weight) for weight in (3, 4, 3, 1)]
    network = MarkovNetwork(models, 2, conflicts=[(0, 1), (1, 2)])
    env, policy = BroadcastEnv(network), Whittle(network)
    assert policy.predict(env.reset(seed=0)[0])[0] == 0
    assert policy.predict(env.step(3)[0])[0] == 1


def test_an_index_may_ask_for_fields_of_the_state_and_the_client_and_for_the_action():
    network = MarkovNetwork([SolarSensor(0.9, 0.5), TwoRadios(0.2, 0.8)])

    def index(age, battery, action, harvest=0):
        return harvest * battery if harvest else (age + action if age > 2 else -np.inf)

    policy = IndexPolicy(index, network)
    rows = [
        [1, 1, 1, 0, 2, 0, 1, 0, 0, 1],
        [1, 1, 1, 0, 3, 0, 1, 0, 0, 1],
        [1, 0, 0, 0] * 2 + [0, 1],
    ]
    assert policy.predict(rows)[0].tolist() == [0, 2, 3]
    for function, message in [
        (lambda harvest: 1, "harvest, which TwoRadios does not have"),
        (lambda age: np.nan, "gives nan, for TwoRadios at age=1"),
        (lambda age: 1 / (age - 1), "raises ZeroDivisionError.*age=1"),
        (lambda agee: 1, "did you mean 'age'"),
    ]:
        with pytest.raises(ValueError, match=message):
            IndexPolicy(function, network)


def not_indexable():
    for seed in itertools.count():
        rng = np.random.default_rng(seed)
        arm = MatrixClient(rng.dirichlet([0.2] * 3, (3, 2)), rng.random((3, 2)))
        try:
            theory.whittle_table(arm)
        except ValueError:
            return arm


def test_without_an_index_compare_says_why_and_takes_the_lagrangian_as_its_reference():
    network = MarkovNetwork([not_indexable()] * 3, idle=False)
    comparison = compare(usual_baselines(network), network, runs=10)
    assert comparison.reference == "lagrangian" and "whittle" not in comparison
    assert "not indexable" in " ".join(str(comparison).split())
    best = theory.optimum(network)
    assert theory.lagrangian_bound(network) - 1e-4 <= best
    assert best <= theory.expected_cost(Lagrangian(network), network) + 1e-4
    with pytest.raises(ValueError, match=r"client '0' \(MatrixClient\) is not indexable"):
        Whittle(network)


@pytest.mark.parametrize("solver", [theory.optimum, theory.lagrangian_bound])
def test_a_solver_warns_when_its_policy_leans_on_the_cap(solver):
    with pytest.warns(UserWarning, match="truncated states"):
        solver(MarkovNetwork(links(0.9, 0.1, max_age=8)))


def test_a_network_too_large_for_the_optimum_gets_a_bound():
    with pytest.raises(ValueError, match=r"too large for the exact optimum.*lagrangian_bound"):
        theory.optimum("conflicts")
    assert compare(["greedy"], "conflicts", frames=50, runs=4).floor.kind == "bound"


@pytest.mark.parametrize("name", ["whittle", "lagrangian", "max-weight"])
@pytest.mark.parametrize("limits", [{}, {"total_at_most": {"transmissions": 0.5}}])
def test_the_last_digits_of_a_score_decide_nothing(name, limits):
    def cost(nudge):
        # Here different clients' indices are often equal, and under the budget one is exactly 0.
        fields = (0.5, 1), (0.5, 3 * nudge), (1.0, 2 / nudge)
        network = MarkovNetwork([BernoulliLink(p, weight=w) for p, w in fields], **limits)
        return evaluate(name, network, frames=2000, runs=4).mean

    assert cost(1 + 1e-13) == pytest.approx(cost(1 - 1e-13), rel=1e-9)


@pytest.mark.parametrize("name", ["whittle", "lagrangian", "max-weight"])
def test_a_large_constant_in_the_costs_leaves_the_scores_standing(name):
    def cost(constant):
        models = [BernoulliLink(p, lambda age: constant + age, max_age=40) for p in (0.9, 0.5, 0.7)]
        return evaluate(name, MarkovNetwork(models), frames=400, runs=8).mean - constant

    assert cost(1e11) == pytest.approx(cost(0), rel=0.02)


@pytest.mark.parametrize(
    "network",
    [
        Network([0.95] * 5, weights=[1, 2, 4, 8, 16], cost={"deadline": 6}),
        MarkovNetwork([BernoulliLink(0.95, {"deadline": 6}, weight=2**i) for i in range(5)]),
    ],
    ids=["broadcast", "markov"],
)
def test_under_a_deadline_max_weight_beats_greedy(network):
    found = compare(["max-weight"], network, frames=2000, reference="greedy")
    assert found.difference("max-weight").verdict == "better"


@pytest.mark.parametrize("start", [0, 99])
def test_a_chain_whose_start_is_all_but_never_revisited_has_baselines(start):
    def client(best):
        own, moves = np.arange(100), np.zeros((100, 2, 100))
        for action, target, chance in [(1, own - 1, own / 99), (0, own + 1, 1 - own / 99)]:
            moves[own, action, target.clip(0, 99)] += chance
            moves[own, action, own] += 1 - chance
        rewards = 1 - (own - best) ** 2 / max(best, 99 - best) ** 2
        return MatrixClient(moves, np.column_stack([rewards] * 2), start)

    network = MarkovNetwork([client(best) for best in (20, 50, 80)], 1 + start // 99, idle=False)
    blind, better = (evaluate(name, network, runs=4).mean for name in ("randomized", "max-weight"))
    assert better < blind < -0.9
