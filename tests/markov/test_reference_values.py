"""The figures were computed by an independent program, and are good to 1e-4."""

import json
from pathlib import Path

import pytest
from markov_cases import standard_error

from aoi_gym import MarkovNetwork, evaluate, theory

VALUES = json.loads(Path(__file__).with_name("reference_values.json").read_bytes())
SOLVERS = {
    "optimum": theory.optimum,
    "optimum_50_frames": lambda network: theory.optimum(network, 50),
    "lagrangian_bound": theory.lagrangian_bound,
}


@pytest.mark.parametrize("row", VALUES["markov"] + VALUES["constraints"])
def test_the_solvers_and_the_optimal_policy_give_the_reference_values(row):
    network = MarkovNetwork.load(row["network"])
    for name in SOLVERS.keys() & row:
        assert SOLVERS[name](network) == pytest.approx(row[name], rel=1e-4), name
    result = evaluate("optimal", network, frames=50_000, runs=24)
    assert abs(result.mean - row["optimum"]) < 4 * standard_error(result.per_run)
    assert result.feasible


def test_neither_index_dominates():
    def excess(name, row):
        cost = evaluate(name, row["network"], frames=50_000, runs=40).mean
        return cost / row["optimum"] - 1

    links, _, hybrid_arq, *_ = VALUES["markov"]
    assert excess("whittle", links) < 0.03 and 0.2 < excess("lagrangian", links) < 0.26
    assert excess("lagrangian", hybrid_arq) < 0.01
