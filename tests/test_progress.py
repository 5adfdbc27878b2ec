import io
import multiprocessing
import signal
import sys
import time

import pytest

from aoi_gym import _progress
from aoi_gym._progress import showing_progress, shown_map, waiting


class Terminal(io.StringIO):
    def isatty(self):
        return True


def watch(monkeypatch, stream, quiet_seconds=0, on_interrupt=signal.SIG_DFL, parent=None):
    monkeypatch.setattr(signal, "getsignal", lambda number: on_interrupt)
    monkeypatch.setattr(multiprocessing, "parent_process", lambda: parent)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", quiet_seconds)
    return stream


def wait_for(text, stream):
    deadline = time.monotonic() + 30
    while text not in stream.getvalue():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_a_short_wait_shows_nothing(monkeypatch):
    terminal = watch(monkeypatch, Terminal(), quiet_seconds=60)
    with waiting("Solving") as report:
        report(0.5)
    assert terminal.getvalue() == ""


def test_a_long_wait_joins_the_bar_that_shows_though_it_never_reports(monkeypatch):
    terminal = watch(monkeypatch, Terminal())
    with (
        pytest.raises(KeyboardInterrupt),
        showing_progress("Comparing", log=True),
        waiting("Solving"),
    ):
        wait_for("Solving", terminal)
        raise KeyboardInterrupt
    hide_cursor, show_cursor = "\x1b[?25l", "\x1b[?25h"
    assert terminal.getvalue().count(hide_cursor) == terminal.getvalue().count(show_cursor) == 1
    assert sys.stderr is terminal


def test_work_that_is_mapped_shows_how_many_of_its_rows_are_done(monkeypatch):
    cell = watch(monkeypatch, io.StringIO())
    monkeypatch.setattr(_progress, "_in_notebook", lambda: True)
    results = shown_map("Solving", lambda row: wait_for("Solving", cell) or -row, [1, 2])
    assert results == [-1, -2] and "Solving 50%" in cell.getvalue()


def test_waits_share_one_line_in_a_notebook(monkeypatch):
    cell = watch(monkeypatch, io.StringIO())
    monkeypatch.setattr(_progress, "_in_notebook", lambda: True)
    with showing_progress("Training", log=False), waiting("Solving") as report:
        wait_for("Solving", cell)
        report(0.5)
    lines = [line.strip() for line in cell.getvalue().split("\r")[1:]]
    assert lines == [
        "Training 0%",
        "Training 0%; Solving...",
        "Training 0%; Solving 50%",
        "Training 0%",
    ]


@pytest.mark.parametrize(
    ("stream", "process"),
    [
        (io.StringIO, {}),
        (Terminal, {"parent": "a pool"}),
        (Terminal, {"on_interrupt": signal.SIG_IGN}),
    ],
)
def test_a_wait_is_silent_in_a_pipe_and_in_a_worker(monkeypatch, stream, process):
    stream = watch(monkeypatch, stream(), **process)
    with waiting("Solving") as report:
        time.sleep(0.05)
        report(0.5)
    assert stream.getvalue() == ""
