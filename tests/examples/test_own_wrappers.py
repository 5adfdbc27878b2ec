import runpy
from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_wrappers.py"


def test_a_short_training_behind_the_wrappers_beats_greedy_and_randomized():
    comparison = runpy.run_path(str(EXAMPLE))["main"](steps=10_000, runs=20)
    for baseline in ("greedy", "randomized"):
        assert comparison["mine"].interval[1] < comparison[baseline].interval[0]
    # The wrapper's reward is near 0; the cost that is reported must be the true one.
    assert comparison["mine"].interval[1] > comparison.floor.value
