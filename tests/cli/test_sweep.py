import csv
import json
from pathlib import Path

import pytest

from aoi_gym import Network, evaluate
from aoi_gym.agents import train

SPEC = """
network = "two-clients"
policies = ["greedy", "whittle"]
runs = 10

[grid]
slots_per_frame = [1, 2, 3]
"""


def sweep(run, spec, flags="--workers 1"):
    Path("spec.toml").write_text(spec, encoding="utf-8")
    return run(f"sweep spec.toml --out out {flags}")


def rows():
    with Path("out/results.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_sweep_writes_a_row_for_each_cell_plots_and_its_record(run, cells_run_here):
    assert sweep(run, SPEC)[:2] == (
        0,
        f"{Path('out/results.csv')}: 6 cells computed, 0 reused, 0 failed\n",
    )
    first = rows()
    for row in first:
        network = Network.load("two-clients", slots_per_frame=int(row["slots_per_frame"]))
        expected = evaluate(row["policy"], network, runs=10)
        assert [float(row[name]) for name in ("mean", "low", "high")] == [
            expected.mean,
            *expected.interval,
        ]
    assert len(first) == 6
    assert Path("out/plot.pdf").read_bytes().startswith(b"%PDF")
    assert "slots per frame" in Path("out/plot.svg").read_text(encoding="utf-8")
    record = json.loads(Path("out/sweep.json").read_bytes())
    assert record["command"] == "aoi-gym sweep spec.toml --out out --workers 1"
    assert (record["format"], record["spec"]) == (1, SPEC)

    assert "0 cells computed, 6 reused" in sweep(run, SPEC).out
    assert rows() == first

    partly = sweep(run, SPEC.replace("[1, 2, 3]", "[0, 3]"))
    assert partly.status == 1
    assert "slots_per_frame = 0, seed 0: slots_per_frame must be" in partly.err
    assert [bool(row["error"]) for row in rows()[:2]] == [True, True]
    assert rows()[2:] == first[4:]


def test_a_learners_cell_equals_training_by_hand_and_names_stay_text(run):
    agent = train("two-clients", steps=2000, seed=3, out="saved", progress=False)
    network = Network.load("two-clients")
    spec = f"""
    network = {{success = {list(network.success)}, slots_per_frame = 2}}
    policies = ["saved"]
    learners = [{{name = "=$x^$", steps = 2000}}]
    runs = 5
    seed = 3
    """
    assert sweep(run, spec).status == 0
    expected = evaluate(agent, network, runs=5, seed=3).mean
    found = [(row["policy"], float(row["mean"])) for row in rows()]
    assert found == [("saved", expected), ("'=$x^$", expected)]


@pytest.mark.parametrize(
    ("spec", "flags", "message"),
    [
        (SPEC, "--workers 0", "--workers must be"),
        (SPEC, "--workers 2 --dask ADDRESS", "either --workers"),
        (SPEC.replace('"two-clients"', "two-clients"), "", "put text in straight quotes"),
    ],
    ids=["workers", "both", "syntax"],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(run, spec, flags, message):
    assert message in sweep(run, spec, flags).mistake
    assert not Path("out").exists()
