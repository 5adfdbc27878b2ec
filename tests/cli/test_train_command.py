import json
from pathlib import Path

import pytest

SMALL = "--frames 10 --runs 4 --json"


def saved(path):
    return json.loads(Path(path).read_text("utf-8"))


def test_a_trained_run_is_compared_saved_kept_and_resumed(run):
    command = f"train two-clients --set weights=1,3 --learner width=8 --out mine {SMALL}"
    trained = run(f"{command} --steps 2000").json
    assert saved("mine/comparison.json") == trained
    assert saved("mine/run.json")["settings"]["width"] == 8

    again = run(f"compare two-clients --set weights=1,3 --policy mine {SMALL}").json
    assert again["policies"]["mine"] == trained["policies"]["learned"]
    assert "made for 2 clients" in run("compare four-clients --policy mine").mistake

    assert "already holds a run" in run(command).mistake
    assert "did not make" in run("demo --out mine").mistake
    assert saved("mine/comparison.json") == trained

    assert run(f"{command} --steps 4000 --resume").status == 0
    assert saved("mine/run.json")["settings"]["steps"] == 4000
    assert "--resume" in saved("mine/comparison.json")["command"]


def test_the_demo_learns_and_can_be_run_twice(run):
    assert run("demo --steps 1000").status == 0
    policies = run("demo --steps 5000 --json").json["policies"]
    assert policies["learned"]["interval"][1] < policies["randomized"]["interval"][0]
    assert Path("runs/demo/comparison.png").read_bytes().startswith(b"\x89PNG")


def test_a_stable_baselines_zip_is_a_policy(run):
    from sb3_contrib import MaskablePPO

    from aoi_gym import evaluate
    from aoi_gym.envs import BroadcastEnv

    model = MaskablePPO("MlpPolicy", BroadcastEnv("two-clients"), seed=0)
    model.save("model.zip")
    result = run(f"compare two-clients --policy model.zip {SMALL}").json["policies"]["model"]
    assert result["mean"] == evaluate(model, "two-clients", frames=10, runs=4).mean


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--out file", "not a folder"),
        ("--out new --plot a.txt", "must end in"),
        ("--out new --runs 0", "runs"),
        ("--out new --steps 0", "steps"),
        ("--out new --algorithm pop", "ppo"),
        ("--out new --learner lerning_rate=1", "learning_rate"),
        ("--out new --learner seed=1", "cannot set seed"),
    ],
)
def test_a_mistake_is_refused_before_training(run, flags, cause):
    Path("file").touch()
    assert cause in run(f"train two-clients {flags}").mistake
    assert not Path("new").exists()


def test_a_users_own_comparison_is_not_replaced(run):
    Path("comparison.json").write_text("mine", encoding="utf-8")
    assert "--overwrite" in run("train two-clients --out .").mistake
