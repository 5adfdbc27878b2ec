"""What only a process of its own can show."""

import os
import signal
import subprocess
import sys

import pytest

COMMAND = [sys.executable, "-m", "aoi_gym"]
ENDLESS = """
class Slow:
    def __del__(self):
        print("running", flush=True)
        while True:
            pass

def plain(observation):
    print("running", flush=True)
    while True:
        pass

def in_a_finalizer(observation):
    Slow()
    while True:
        pass
"""


def imported(*arguments):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return done.stdout, {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_help_lists_every_command_and_loads_nothing_heavy():
    out, modules = imported("--help")
    for command in ("demo", "compare", "train", "bench", "sweep", "watch", "scenarios"):
        assert f"\n  {command} " in out
    assert "typer" in modules
    assert not modules & {"numba", "scipy", "torch", "matplotlib", "joblib", "rich.console"}


def test_comparing_baselines_loads_neither_torch_nor_matplotlib():
    out, modules = imported("compare", "two-clients", "--runs", "2")
    assert "whittle" in out and "numba" in modules
    assert not modules & {"torch", "matplotlib", "scipy.stats"}


def test_a_windows_1252_terminal_shows_any_name(tmp_path):
    (tmp_path / "mine.py").write_text("def α(observation):\n    return 0\n", encoding="utf-8")
    done = subprocess.run(
        [*COMMAND, "compare", "two-clients", "--policy", "mine.py:α", "--runs", "2"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "cp1252", "COLUMNS": "20"},
        capture_output=True,
        check=True,
    )
    (row,) = (line for line in done.stdout.decode("cp1252").splitlines() if "u03b1 " in line)
    assert row.count("±") == 3


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one process")
@pytest.mark.parametrize("policy", ["plain", "in_a_finalizer"])
def test_ctrl_c_ends_a_command_without_a_traceback(tmp_path, policy):
    (tmp_path / "mine.py").write_text(ENDLESS, encoding="utf-8")
    with subprocess.Popen(
        [*COMMAND, "compare", "two-clients", "--policy", f"mine.py:{policy}"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        # A shell starts background jobs with Ctrl-C ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert "running\n" in iter(process.stderr.readline, "")
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=60) == 130
            assert process.stderr.read() == "Interrupted.\n"
        finally:
            process.kill()
