import pickle
import shutil
from dataclasses import replace

import pytest

from aoi_gym import Network, RandomNetworks, evaluate
from aoi_gym._experiments.jobs.store import software
from aoi_gym._experiments.jobs.workers import attempt
from aoi_gym._experiments.sweep.spec import read_spec

SIMPLE = """
network = "two-clients"
policies = ["greedy", "whittle"]
runs = 3
[grid]
slots_per_frame = [1, 2]
"""
FILES = {
    "spec.toml": 'network = "net.toml"\npolicies = ["code/mine.py:act"]\nruns = 2\nframes = 20\n'
    'files = ["code/parts/choice.txt"]',
    "net.toml": 'trace = "trace.csv"',
    "trace.csv": "a,b\n1,0\n0,1\n1,1\n",
    "code/mine.py": "from parts import helper\ndef act(observation):\n    return helper.CHOICE",
    "code/parts/__init__.py": "",
    "code/parts/helper.py": "from pathlib import Path\n"
    "CHOICE = int((Path(__file__).parent / 'choice.txt').read_text())",
    "code/parts/choice.txt": "0",
}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "spec.toml").write_bytes(text.encode(encoding))
        return read_spec(tmp_path / "spec.toml")[0]

    return read


def keys(plan):
    return [plan.key(index) for index in range(plan.size)]


def result(plan, index=0):
    return attempt(plan, index, plan.key(index)).result


def networks(plan):
    return [plan.point(plan.cell(index).position).network for index in range(plan.size)]


def with_files(folder, changes=None):
    for name, text in (FILES | (changes or {})).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return read_spec(folder / "spec.toml")[0]


def test_a_cell_is_what_evaluate_gives(read):
    plan = read("seeds = [5, 9]\n" + SIMPLE)
    cell = plan.cell(7)
    assert (plan.size, cell.position, cell.seed, cell.method.label) == (8, (1,), 9, "whittle")
    found, expected = (
        result(plan, 7),
        evaluate("whittle", Network.load("two-clients"), runs=3, seed=9),
    )
    assert (found["mean"], found["low"], found["high"]) == (expected.mean, *expected.interval)


def test_a_spec_as_people_type_it_has_the_same_cells(read):
    typed = (
        'Network = "Two-Clients"\r\npolicy = ["Greedy", "whittle "]\n[Grid]\nT = [1, "2"]\nruns=3'
    )
    assert keys(read(typed, "utf-16")) == keys(read(SIMPLE))


@pytest.mark.parametrize(
    "change", ["seed = 1", "frames = 199", "weights = [1, 2]", "arrivals = 0.5", "initial_ages = 2"]
)
def test_each_setting_changes_every_key(read, change):
    assert len({*keys(read(SIMPLE)), *keys(read(change + SIMPLE))}) == 8


def test_runs_software_and_a_learners_settings_change_the_key(read, monkeypatch):
    plan = read(SIMPLE)
    assert not set(keys(plan)) & set(keys(read(SIMPLE.replace("3", "4"))))
    before = keys(plan)
    monkeypatch.setitem(software(), "numpy", "0")
    assert not set(before) & set(keys(plan))
    learners = '["ppo", "dqn", {name = "b", gamma = 0.9}, {name = "c", steps = 5}]'
    assert len(set(keys(read(f'network = "weighted"\nsteps = 9\nlearners = {learners}')))) == 4


def test_random_networks_need_no_base_network(read):
    plan = read('success = [0.1, 1]\npolicies = "greedy"\n[grid]\nclients = [2, 4]')
    assert networks(plan) == [RandomNetworks(clients, success=(0.1, 1)) for clients in (2, 4)]


def test_values_to_sweep_above_the_grid_are_sent_below_it(read):
    with pytest.raises(ValueError, match=r"sweep slots_per_frame, move its line below \[grid\]"):
        read(SIMPLE.replace("[grid]", ""))


def test_a_longer_grid_keeps_the_keys_of_its_old_cells(read):
    assert set(keys(read(SIMPLE))) < set(keys(read(SIMPLE.replace("[1, 2]", "[3, 2, 1]"))))


def packed(plan):
    return replace(plan, project=plan.project.packed())


@pytest.mark.filterwarnings("ignore:the 95% interval is not reliable")
def test_a_plan_runs_without_its_files_and_never_with_stale_modules(tmp_path):
    sent = [
        pickle.dumps(packed(with_files(tmp_path / "spec", {"code/parts/choice.txt": choice})))
        for choice in "02"
    ]
    network = Network(trace=tmp_path / "spec" / "trace.csv")
    shutil.rmtree(tmp_path / "spec")
    means = [result(pickle.loads(plan))["mean"] for plan in sent]
    assert means == [evaluate(lambda _: 0, network, frames=20, runs=2).mean, 10.5]


def test_a_policys_own_randomness_does_not_depend_on_earlier_cells(tmp_path):
    code = (
        "import numpy as np\nown = np.random.default_rng(0)\n"
        "def act(observation):\n    return int(own.integers(2) + np.random.randint(2))"
    )
    plan = with_files(tmp_path, {"code/mine.py": code})
    assert result(plan) == result(plan)


def test_a_learner_of_ones_own_gets_the_network_the_seed_and_its_settings(read, tmp_path):
    code = "def make(network, seed, offset):\n    return lambda _: network.clients + offset - seed"
    (tmp_path / "own.py").write_text(code, encoding="utf-8")
    learner = 'learners = [{algorithm = "own:make", offset = 5}]'
    plan = read(f'network = "weighted"\nruns = 2\nseed = 7\n{learner}')
    expected = evaluate(lambda _: 1, "weighted", runs=2, seed=7)
    assert result(plan)["mean"] == expected.mean


@pytest.mark.parametrize(
    ("parameters", "top", "own", "expected"),
    [
        ("steps, reward", "", "", "[1000000, 'scaled']"),
        ("steps", "steps = 5", "", "[5]"),
        ("steps", "steps = 5", ", steps = 6", "[6]"),
        ("", "steps = 5", "", "[]"),
        ("Q", "", ", Q = 3", "[3]"),
        ("Q", "", ", q = 3", "make has no keyword 'q'"),
    ],
)
def test_a_learner_gets_only_what_it_names(read, tmp_path, parameters, top, own, expected):
    code = f"def make(network, seed, {parameters}):\n    raise ValueError([{parameters}])"
    (tmp_path / "own.py").write_text(code, encoding="utf-8")
    plan = read(f'network = "weighted"\n{top}\nlearners = [{{algorithm = "own.py:make"{own}}}]')
    assert expected in result(plan)["error"]


def test_the_grid_takes_costs_networks_and_one_success_for_all_clients(read):
    start = 'policies = "greedy"\nnetwork = "four-clients"\n[grid]\n'
    assert [n.success for n in networks(read(start + "p = [0.5, 1]"))] == [(0.5,) * 4, (1,) * 4]
    deadlines = read(start + "cost.deadline = [2, 3]")
    assert [n.cost.deadline for n in networks(deadlines)] == [(2,), (3,)]
    ladders = read('policies = "greedy"\nnetwork = ["ladder10", "ladder50"]')
    assert [ladders.point((i,)).frames for i in range(2)] == [2800, 33_000]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SIMPLE.replace("slots_per_frame", "slots_per_fram"), "did you mean 'slots_per_frame'"),
        (SIMPLE.replace("runs", "rusn"), "did you mean 'runs'"),
        (SIMPLE.replace("whittle", "wittle"), "did you mean 'whittle'"),
        (SIMPLE.replace("whittle", "greedy"), "listed twice"),
        (SIMPLE.replace("whittle", "gone.py:act"), "gone.py: no such file"),
        (SIMPLE.replace("two-clients", "two-client"), "did you mean 'two-clients'"),
        (SIMPLE.replace("[1, 2]", "[]"), "has no values"),
        (SIMPLE.replace("[1, 2]", "[1, 1]"), "a value twice"),
        (SIMPLE.replace("[1, 2]", "[0]"), "slots_per_frame must be a whole number"),
        ("T = 3" + SIMPLE, "both in"),
        ("seeds = 1000000" + SIMPLE, "cells is 4000000, above the limit"),
        ("format = 2" + SIMPLE, "newer"),
        ('learners = ["pop"]' + SIMPLE, "unknown learner"),
        ("learners = [{seed = 1}]" + SIMPLE, "cannot set seed"),
        ('plot = "weights"' + SIMPLE, "field to plot"),
        ('learners = ["ppo"]\nsteps = [1000, 2000]' + SIMPLE, "move its line below"),
        ("learners = [{steps = [1, 2]}]" + SIMPLE, "steps must be one number"),
        (SIMPLE + "steps = [1000, 2000]", "add learners"),
        (SIMPLE + "scale = [1, 2]", "scale needs a field"),
        (SIMPLE + "scale.arrivals = [1, 2]", "no arrivals to scale"),
        (SIMPLE + "T = [3]", "given twice"),
        ('bound = "yes"' + SIMPLE, "true or false"),
        ("runs = 2", "network is missing"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_faulty_spec_is_refused_before_any_work(read, text, message):
    with pytest.raises(ValueError, match=f"spec.toml: .*{message}"):
        read(text)


def test_a_run_folder_on_a_cluster_needs_only_the_files_that_are_read(tmp_path):
    code = "import pathlib\n(pathlib.Path(__file__).parent / 'parts/run.json').read_text()\n"
    changes = {"code/mine.py": code + "act = lambda _: 0", "code/parts/run.json": "1"}
    changes["spec.toml"] = FILES["spec.toml"].replace("choice.txt", "run.json")
    assert "error" not in result(packed(with_files(tmp_path, changes)))


@pytest.mark.parametrize("name", ["mine.txt", "data/mine.txt"])
def test_code_on_a_cluster_cannot_go_on_without_a_file_that_it_would_find_here(tmp_path, name):
    code = (
        "import pathlib\nact = [f.read_text() for f in pathlib.Path(__file__).parent.rglob('mi*')]"
    )
    plan = packed(with_files(tmp_path, {"code/mine.py": code, f"code/{name}": "1"}))
    assert "mine.txt was not sent to the cluster; list the file" in result(plan)["error"]
