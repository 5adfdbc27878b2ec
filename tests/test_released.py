"""What users hold from a release keeps working: a program, stored files, signatures and flags."""

import csv
import importlib
import inspect
import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest
import typer

from aoi_gym import compare, evaluate
from aoi_gym._cli import app, main
from aoi_gym.agents import load, train

RELEASED = Path(__file__).with_name("released")
RELEASES = sorted(path for path in RELEASED.iterdir() if path.is_dir())
RUNS = sorted(run for release in RELEASES for run in release.glob("*-run"))
TOLERANCES = {"theory": 2e-4, "about": 0.03}  # By the first word of a printed value's key.


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path, monkeypatch):
    """The released folder, with a copy of it as the working directory."""
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "copy"))
    return request.param


def read(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


def run(command):
    with pytest.raises(SystemExit) as ending:
        main(shlex.split(command)[1:])
    assert ending.value.code == 0


def keys(record, where=""):
    """The path of every key, at any depth."""
    if not isinstance(record, dict):
        return set()
    inner = (keys(value, f"{where}/{key}") for key, value in record.items())
    return {f"{where}/{key}" for key in record}.union(*inner)


def test_the_released_program_prints_the_same_values(release):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    ran = subprocess.run([sys.executable, "program.py"], capture_output=True, env=environment)
    assert ran.returncode == 0, ran.stderr.decode()
    printed, expected = json.loads(ran.stdout), read("expected.json")
    assert printed.keys() == expected.keys()
    for key, value in expected.items():
        tolerance = TOLERANCES.get(key.split()[0], 1e-6)
        assert printed[key] == pytest.approx(value, rel=tolerance), key


@pytest.mark.parametrize("stored", RUNS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_released_run_resumes_and_gets_no_worse(stored, tmp_path, monkeypatch):
    folder, network = shutil.copytree(stored, tmp_path / "run"), None
    if read(folder / "run.json")["network"] is None:  # Its clients are the user's own code.
        monkeypatch.syspath_prepend(shutil.copytree(stored.parent, tmp_path / "code"))
        network = importlib.import_module("device").make()
    before, done = load(folder, network), read(folder / "run.json")["steps_done"]
    network = before.network
    train(network, out=folder, resume=True, steps=done + 500, progress=False)
    assert read(folder / "run.json")["steps_done"] >= done + 500
    old, new = (evaluate(a, network, frames=200, runs=50) for a in (before, load(folder, network)))
    assert new.wasted_share == 0 and new.mean < old.mean + (old.interval[1] - old.interval[0])


def test_a_comparison_keeps_its_keys(release):
    stored = read("comparison.json")
    settings = {name: stored[name] for name in ("frames", "runs", "seed", "reference")}
    again = compare(list(stored["policies"]), stored["network"], **settings)
    stored.pop("versions")
    assert keys(stored) <= keys(json.loads(again.to_json()))


def test_sweep_accepts_its_folder_and_keeps_its_keys_and_columns(release):
    Path("sweep/results.csv").unlink()
    run(read("sweep/sweep.json")["command"])
    assert read("sweep/sweep.json").keys() >= read(release / "sweep/sweep.json").keys()
    old, new = rows(release / "sweep/results.csv"), rows("sweep/results.csv")
    assert len(new) == len(old) and new[0].keys() >= old[0].keys()


def test_report_shows_a_released_benchmark(release, capsys):
    run("aoi-gym report bench")
    shown = capsys.readouterr().out
    assert all(name in shown for name in read("bench/bench.json")["scenarios"])


@pytest.mark.parametrize("release", [RELEASED / "49f465b"], indirect=True, ids=["49f465b"])
def test_a_result_of_the_second_suite_resumes(release):
    Path("bench/bench.csv").unlink()
    run(read("bench/bench.json")["command"])
    assert read("bench/bench.json").keys() >= read(release / "bench/bench.json").keys()
    old, new = rows(release / "bench/bench.csv"), rows("bench/bench.csv")
    assert len(new) == len(old) and new[0].keys() >= old[0].keys()


def test_every_released_parameter_keeps_its_name_and_its_place(release):
    for name, written in read("interface.json")["callables"].items():
        module, _, attribute = name.rpartition(".")
        now = inspect.signature(getattr(importlib.import_module(module), attribute)).parameters
        public = [text.partition("=")[0] for text in written if not text.startswith("_")]
        names = [parameter for parameter in now if not parameter.startswith("_")]
        for place, parameter in enumerate(public):
            if now[parameter].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD:
                assert names.index(parameter) == place, (name, parameter)


def test_every_released_flag_and_id_remains(release):
    interface, commands = read("interface.json"), typer.main.get_command(app).commands
    for command, flags in interface["flags"].items():
        assert set(flags) <= {flag for option in commands[command].params for flag in option.opts}
    assert set(interface["ids"]) <= set(gym.registry)
