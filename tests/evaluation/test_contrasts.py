import numpy as np
import pytest
from scipy import stats

from aoi_gym._evaluation.comparison_formats import _gap_cell
from aoi_gym._evaluation.contrasts import Floor, _gap, paired


def floor(values):
    return Floor(float(np.mean(values)), "optimum", "", np.asarray(values, float))


def sample(mean, spread, runs):
    """Values with exactly this mean and standard deviation."""
    return mean + spread * stats.zscore(np.arange(runs), ddof=1)


def test_a_difference_is_the_paired_t_interval():
    luck, noise = np.random.default_rng(0).normal(size=(2, 30))
    mine, theirs = 9.9 + luck + 0.1 * noise, 10 + luck
    result = paired(mine, theirs)
    assert result.interval == pytest.approx(stats.ttest_rel(mine, theirs).confidence_interval())
    assert (result.verdict, paired(theirs, mine).verdict) == ("better", "worse")


def test_the_suggested_runs_decide_four_times_in_five():
    result = paired(10 + sample(0.2, 1, 20), np.full(20, 10.0))
    assert result.verdict == "undecided"
    trials = np.random.default_rng(0).normal(0.2, 1, (1000, result.runs_to_decide))
    decided = np.mean(stats.ttest_1samp(trials, 0, axis=1).pvalue < 0.05)
    assert decided == pytest.approx(0.8, abs=4 * np.sqrt(0.8 * 0.2 / 1000))


def test_more_runs_are_suggested_than_were_made():
    assert paired(np.array([11.0, 11.5]), np.full(2, 10.0)).runs_to_decide > 2


def test_rounding_alone_is_no_difference():
    costs = np.linspace(1, 2, 50)
    assert paired(costs * (1 + 1e-15), costs) == (0, (0, 0), "identical", None)


@pytest.mark.parametrize("costs", [[1.0], [2.0], [1.0, 3.0]])
def test_one_run_or_an_exact_draw_decides_nothing(costs):
    assert paired(np.array(costs), np.full(len(costs), 2.0))[2:] == ("undecided", None)


@pytest.mark.parametrize(
    ("mean", "cell"),
    [
        (11.0, "10.0% ± 2.0%"),
        (9.9, "within sampling error"),
        (9.7, "within sampling error"),  # Three standard errors below.
        (9.0, "see below"),
    ],
)
def test_a_mean_below_the_optimum_is_never_shown_as_a_negative_gap(mean, cell):
    assert _gap_cell(_gap(sample(mean, 1, 100), floor([10] * 100))) == cell


def test_a_gap_on_random_networks_covers_the_truth_95_times_in_100():
    random, covered = np.random.default_rng(0), []
    for _ in range(500):
        bounds = random.uniform(1, 10, 100)
        low, high = _gap(bounds * random.normal(1.2, 0.1, 100), floor(bounds)).interval
        covered.append(low < 0.2 < high)
    assert np.mean(covered) == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / 500))


def test_there_is_no_gap_to_a_floor_of_zero():
    assert _gap(np.ones(3), floor([0, 0, 0])) is None
