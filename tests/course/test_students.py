"""A student's afternoon in the built copy, and the marks that follow."""

import json
import subprocess
import sys

import pytest
import run as experiments
from kit.assignments import files_of


def run(copy, script, assignment, *flags):
    command = [sys.executable, "-X", "utf8", script, assignment, "--id", "S1", *flags]
    return subprocess.run(command, cwd=copy, capture_output=True, encoding="utf-8", check=False)


def test_the_solution_earns_full_marks_and_the_starter_none(copy, solutions, grade, tmp_path):
    starter = {name: (copy / name).read_bytes() for name in solutions}
    for name, source in solutions.items():
        (copy / name).write_text(source, encoding="utf-8")
    trained = run(copy, "run.py", "c", "--steps", "500000")
    assert trained.returncode == 0, trained.stderr
    solved = {name: (copy / name).read_bytes() for name in files_of("abc")}

    rows = grade({"s1": solved, "s2": starter})
    assert (rows["s1"]["total"], rows["s1"]["possible"]) == ("30", "30"), rows["s1"]["feedback"]
    assert (rows["s1"]["flags"], rows["s2"]["flags"], rows["s2"]["total"]) == ("", "", "0")
    assert rows["s2"]["feedback"].count("not written yet") == 11
    results = json.loads((tmp_path / "out/gradescope/s1/results.json").read_bytes())
    assert results["score"] == sum(test["max_score"] for test in results["tests"]) == 30


def test_the_self_check_tells_a_student_how_far_they_are(copy, solutions):
    untouched = run(copy, "check.py", "a")
    assert (untouched.returncode, untouched.stdout.splitlines()[-1]) == (1, "0 of 10 points")
    source = solutions["policies.py"] + "\nprint('my own output')\nimport aoi_gym.theory\n"
    (copy / "policies.py").write_text(source, encoding="utf-8")
    solved = run(copy, "check.py", "a")
    assert (solved.returncode, solved.stdout.splitlines()[-1]) == (0, "10 of 10 points")
    assert "my own output" in solved.stdout
    assert "The grader will flag this: policies.py" in solved.stdout


def test_the_self_check_refuses_an_import_that_the_grader_would_miss(copy, solutions):
    (copy / "helper.py").write_text(solutions["policies.py"], encoding="utf-8")
    (copy / "policies.py").write_text("from helper import *", encoding="utf-8")
    checked = run(copy, "check.py", "a")
    assert (checked.returncode, checked.stdout.splitlines()[-1]) == (1, "0 of 10 points")
    assert "line 1, uses helper, which the grader will not have" in checked.stdout


def test_the_experiments_show_what_the_handouts_ask_about(copy, solutions, monkeypatch, capsys):
    monkeypatch.setattr(experiments, "HERE", copy)
    monkeypatch.syspath_prepend(copy)

    def costs(*arguments):
        for module in ("policies", "tabular"):
            monkeypatch.delitem(sys.modules, module, raising=False)
        monkeypatch.setattr(sys, "argv", ["run.py", *arguments, "--id", "s1"])
        experiments.main()
        lines = [line.split() for line in capsys.readouterr().out.splitlines()[2:]]
        return {words[0]: float(words[1]) for words in lines if words[0] != "h0"}

    with pytest.raises(SystemExit, match="1"):
        costs("a")
    assert capsys.readouterr().err.endswith("Next: write greedy\n")
    for name, source in solutions.items():
        (copy / name).write_text(source, encoding="utf-8")
    short, long = costs("a", "--frames", "3"), costs("a", "--frames", "100")
    assert short["whittle"] < long["lower_bound"] < long["whittle"] < long["randomized"]
    tables = costs("b", "--steps", "10000")
    assert tables["optimum"] <= tables["value_iteration"] <= tables["q_learning"] < tables["greedy"]
