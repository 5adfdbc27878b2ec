import csv
import io
import json
import pickle
import re

import gymnasium as gym
import numpy as np
import pytest

from aoi_gym import Network, RandomNetworks, Wrapped, compare, evaluate, theory
from aoi_gym.baselines import Greedy, MaxWeight, Whittle
from aoi_gym.envs import BroadcastEnv

NETWORK = Network([2 / 3, 0.1], slots_per_frame=2)
SIZE = {"frames": 30, "runs": 40, "seed": 3}


def first_client(observation):
    return 0


def strict(written):
    return json.loads(written, parse_constant=pytest.fail)


def words(comparison):
    return " ".join(str(comparison).split())


@pytest.fixture(scope="module")
def result():
    return compare(["greedy", "randomized", "max-weight"], NETWORK, **SIZE)


def test_each_result_is_what_evaluate_gives(result):
    assert list(result) == ["greedy", "randomized", "max-weight", "whittle"]
    for name, evaluation in result.items():
        assert np.array_equal(evaluation.per_run, evaluate(name, NETWORK, **SIZE).per_run)


def test_differences_are_from_whittle_and_gaps_from_the_finite_optimum(result):
    optimum, randomized = theory.optimum(NETWORK, frames=30), result["randomized"].mean
    assert result.floor[:2] == (pytest.approx(optimum), "optimum")
    assert result.gap("randomized").mean == pytest.approx(randomized / optimum - 1)
    difference = result.difference("randomized")
    assert difference.mean == pytest.approx(randomized - result["whittle"].mean)
    assert difference.verdict == "worse"


def test_a_scenario_brings_its_own_frames():
    assert compare("greedy", "symmetric", runs=2).frames == 150


def test_a_list_gets_distinct_labels():
    wrapped = Wrapped(first_client, gym.Wrapper)
    policies = [MaxWeight(NETWORK), first_client, wrapped, "greedy", Greedy(NETWORK)]
    labels = ["max-weight", "first_client", "first_client (2)", "greedy", "greedy (2)", "whittle"]
    assert list(compare(policies, NETWORK, frames=3, runs=2)) == labels


def test_whittle_under_another_label_is_the_reference():
    result = compare({"index": Whittle(NETWORK)}, NETWORK, **SIZE)
    assert (list(result), result.reference) == (["index"], "index")


def test_a_policy_merely_called_whittle_is_not_the_reference():
    result = compare({"whittle": first_client}, NETWORK, **SIZE)
    assert result.reference == "whittle (built-in)"
    assert result.difference("whittle").verdict == "worse"


def test_identical_policies_are_called_identical():
    result = compare(["greedy"], "symmetric", **SIZE)
    assert result.difference("greedy").verdict == "identical"
    assert "greedy: the same cost as whittle in each of these runs" in words(result)


def test_an_undecided_difference_says_how_many_runs_would_decide():
    result = compare(["max-weight"], "four-clients", frames=50, runs=5)
    runs = result.difference("max-weight").runs_to_decide
    assert f"covers zero; about {runs:,} runs would decide" in words(result)


def test_one_run_claims_no_interval_and_no_verdict(tmp_path):
    result = compare(["randomized"], NETWORK, frames=30, runs=1)
    assert not re.search(r"±|inf|nan|worse", str(result))
    assert "One run gives no interval" in str(result)
    assert strict(result.to_json())["policies"]["randomized"]["interval"] == [None, None]
    assert next(csv.DictReader(io.StringIO(result.to_csv())))["low"] == ""
    result.save(tmp_path / "one.svg")


def test_the_long_run_bound_is_shown_but_is_no_floor_for_a_short_episode():
    result = compare(["max-weight"], "ladder50", frames=20, runs=10)
    assert result.floor.kind == "bound"
    assert result.floor.value <= result["max-weight"].mean < result.lower_bound
    assert "Long-run lower bound of Kadota et al.: 41.16; a finite episode may" in words(result)


@pytest.mark.parametrize(
    "option",
    [{"correlation": 0.5}, {"knowledge": "state"}, {"cost": "quadratic"}, {"trace": np.eye(2)}],
    ids=lambda option: next(iter(option)),
)
def test_the_papers_bound_is_absent_where_it_does_not_hold(option):
    result = compare(["greedy"], Network([0.5, 0.5], **option), frames=5, runs=3)
    assert strict(result.to_json())["lower_bound"] is None
    assert "Kadota" not in str(result)


def test_a_bound_that_an_option_raises_is_not_passed_off_as_the_papers():
    result = compare(["greedy"], "arrivals", frames=5, runs=3)
    assert result.lower_bound == theory.lower_bound("arrivals")
    assert "Kadota et al., adapted to arrivals" in words(result)


def test_random_networks_average_the_bounds_of_the_networks_that_were_run():
    network = RandomNetworks(3)
    result = compare(["greedy"], network, frames=10, runs=8)
    env, drawn = BroadcastEnv(network), []
    for seed in result["greedy"].seeds:
        env.reset(seed=seed)
        drawn.append(env.current_network)
    assert result.lower_bound == pytest.approx(np.mean([theory.lower_bound(n) for n in drawn]))
    assert len(set(result.floor.per_run)) == 8
    optima = np.array([theory.optimum(n, frames=10) for n in drawn])
    assert (result.floor.per_run <= optima * (1 + 1e-4)).all()


def test_an_unstable_queue_is_warned_of_once():
    network = Network([0.5, 0.5], arrivals=0.9, buffer="fifo")
    with pytest.warns(UserWarning, match="stable") as caught:
        compare(["greedy", "randomized"], network, frames=5, runs=2)
    assert len(caught) == 1 and caught[0].filename == __file__


def test_json_has_the_promised_fields(result):
    record = strict(result.to_json())
    assert record["format"] == 1
    assert record["network"] == {
        "success": [2 / 3, 0.1],
        "weights": [1, 1],
        "names": ["0", "1"],
        "slots_per_frame": 2,
    }
    assert record["lower_bound"] == theory.lower_bound(NETWORK)
    assert record["policies"]["whittle"]["mean"] == result["whittle"].mean
    assert record["policies"]["whittle"]["interval"] == list(result["whittle"].interval)


def test_csv_keeps_every_digit(result):
    rows = {row["policy"]: row for row in csv.DictReader(io.StringIO(result.to_csv()))}
    assert list(rows) == list(result)
    assert float(rows["greedy"]["mean"]) == result["greedy"].mean
    assert float(rows["greedy"]["difference_low"]) == result.difference("greedy").interval[0]


@pytest.mark.parametrize("suffix", ["json", "csv", "md", "tex", "png", "pdf", "SVG"])
def test_every_saved_form_records_the_command_and_versions(result, suffix, tmp_path, monkeypatch):
    monkeypatch.setitem(result.provenance, "command", "aoi-gym compare mine.csv")
    result.save(tmp_path / "new" / f"result.{suffix}")
    saved = (tmp_path / "new" / f"result.{suffix}").read_bytes()
    assert b"aoi-gym compare mine.csv" in saved and np.__version__.encode() in saved


def test_the_plot_draws_each_mean_and_interval(result):
    costs, differences = result.plot().axes
    for drawn, evaluation in zip(costs.containers, result.values(), strict=True):
        assert drawn[0].get_xdata() == [evaluation.mean]
        assert drawn[2][0].get_segments()[0][:, 0] == pytest.approx(evaluation.interval)
    assert differences.containers[0][0].get_xdata() == [result.difference("greedy").mean]


def test_labels_stay_text_in_every_form(tmp_path):
    result = compare({"=<i>$\\x{$|\x1b": "whittle", "other": "greedy"}, NETWORK, **SIZE)
    assert "\x1b" not in str(result)
    assert "<i>" not in result._repr_html_() + result.to_markdown()
    assert "\\x{" not in result.to_latex()
    assert result.to_csv().splitlines()[1].startswith("'=")
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_comparison_survives_pickling(result):
    assert pickle.loads(pickle.dumps(result)).to_json() == result.to_json()


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ("whitle", "policy 'whitle': .*did you mean 'whittle'"),
        (Greedy(Network([1, 1, 1])), "policy 'greedy': .*made for 3 clients"),
        (Greedy, "is a class"),
        (3, "needs a predict method"),
    ],
)
def test_a_wrong_policy_is_named_before_any_policy_runs(wrong, message):
    with pytest.raises(ValueError, match=message):
        compare([lambda observation: pytest.fail("it ran"), wrong], NETWORK)


def test_other_mistakes_name_their_cause(result, tmp_path):
    with pytest.raises(ValueError, match="no policy to compare"):
        compare([], NETWORK)
    with pytest.raises(ValueError, match="runs must be a whole number"):
        compare(["greedy"], NETWORK, runs=0)
    with pytest.raises(ValueError, match=r"must end in \.json"):
        result.save(tmp_path / "result.xlsx")
    with pytest.raises(KeyError, match="did you mean 'greedy'"):
        result["gredy"]


def test_where_runs_met_no_rare_event_the_gap_is_the_exact_costs():
    network = Network([0.9, 1], cost={"deadline": 6})
    gap = compare(["greedy"], network, frames=200).gap("greedy")
    exact = theory.expected_cost("greedy", network, 200) / theory.optimum(network, 200)
    assert gap.mean == pytest.approx(exact - 1, rel=1e-2)
