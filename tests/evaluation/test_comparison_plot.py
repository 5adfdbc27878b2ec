import gymnasium as gym
import pytest

from aoi_gym import MarkovNetwork, Network, Wrapped, compare
from aoi_gym.models import BernoulliLink

pytestmark = pytest.mark.filterwarnings("ignore:policy")


def names(figure):
    return [tick.get_text() for tick in figure.axes[0].get_yticklabels()]


def words(axes):
    return [annotation.get_text() for annotation in axes.texts]


def test_a_poor_policy_does_not_set_the_scale_of_the_differences():
    comparison = compare(["greedy", "max-weight"], "weighted", runs=400)
    axes = comparison.plot().axes[1]
    low, high = comparison.difference("max-weight").interval
    left, right = axes.get_xlim()
    assert left < 0 < low < high < right < 3 * high < comparison.difference("greedy").mean
    assert ["off the scale" in text for text in words(axes)] == [True, False]


def test_an_infeasible_row_is_marked():
    clients = [BernoulliLink(0.9), BernoulliLink(0.5)]
    network = MarkovNetwork(clients, at_least={"deliveries": [0.5, 0.1]})
    figure = compare(["greedy"], network, runs=4, frames=5000).plot()
    assert names(figure) == ["greedy\n(infeasible)", "whittle"]
    assert figure.axes[0].lines[0].get_marker() == "x"


def test_a_row_behind_a_wrapper_that_changes_actions_is_marked():
    def first_only(env):
        return gym.wrappers.TransformAction(env, lambda _: 0, env.action_space)

    figure = compare({"odd": Wrapped("greedy", first_only)}, "two-clients", runs=3).plot()
    assert names(figure)[0].startswith("odd\n(not comparable)")
    assert "not comparable" in words(figure.axes[1])[0]


def test_an_unreliable_interval_is_marked():
    figure = compare(["whittle"], Network([0.9, 0.8], cost={"deadline": 10})).plot()
    assert names(figure) == ["whittle\n(rare ages)"]
    assert words(figure.axes[0])[0].endswith("]")
