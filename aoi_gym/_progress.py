"""Showing how far a long piece of work has come.

All work that is shown at one time shares one display, whichever thread it runs in.
"""

import contextlib
import multiprocessing
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from typing import Any, ClassVar, TypeAlias, TypeVar

T = TypeVar("T")
Report: TypeAlias = Callable[[float], None]  # Is told the fraction that is done.
_LOG_SECONDS = 10
_QUIET_SECONDS = 2.0


@contextlib.contextmanager
def showing_progress(description: str, *, log: bool) -> Iterator[Report]:
    """A bar on a terminal, or a percentage in a notebook; else, with `log`, a line now and then."""
    if not _watched():
        yield _log_lines(description) if log else _ignore
        return
    with contextlib.closing(_Work(description, 0.0)) as work:
        work.show()
        yield work.report


@contextlib.contextmanager
def waiting(description: str) -> Iterator[Report]:
    """Progress that is shown only after two seconds, and only on a terminal or in a notebook.

    The work need not report. A worker process shows nothing, since its parent has the terminal.
    """
    if not _watched() or _in_worker():
        yield _ignore
        return
    with contextlib.closing(_Work(description, None)) as work:
        timer = threading.Timer(_QUIET_SECONDS, work.show)
        timer.daemon = True
        timer.start()
        try:
            yield work.report
        finally:
            timer.cancel()
            timer.join()


def shown_map(description: str, function: Callable[..., T], *columns: Sequence[Any]) -> list[T]:
    """`function` of each row of `columns`, with the progress of `waiting`."""
    results = []
    with waiting(description) as report:
        for row in zip(*columns, strict=True):
            results.append(function(*row))
            report(len(results) / len(columns[0]))
    return results


def interruptible(description: str, call: Callable[[], T]) -> T:
    """The result of a library's long call, which heeds no signal, with the progress of `waiting`.

    It runs in a thread that Ctrl-C leaves behind, so it must release the GIL.
    """
    answer: Future[T] = Future()

    def run() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(error)

    with waiting(description):
        threading.Thread(target=run, daemon=True).start()
        while not wait([answer], timeout=0.2).done:  # On Windows only a timed wait is interrupted.
            pass
    return answer.result()


def _watched() -> bool:
    """Whether a person can see standard error."""
    return _Work.display is not None or _on_terminal() or _in_notebook()


def _in_worker() -> bool:
    """Whether this is a child of multiprocessing, or a process that leaves Ctrl-C to another."""
    ignores_interrupts = signal.getsignal(signal.SIGINT) is signal.SIG_IGN
    return ignores_interrupts or multiprocessing.parent_process() is not None


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _in_notebook() -> bool:
    if "ipykernel" not in sys.modules:
        return False
    from rich.console import Console

    return Console(stderr=True).is_jupyter


def _ignore(fraction: float) -> None:
    pass


def _log_lines(description: str) -> Report:
    shown, due = "", time.monotonic() + _LOG_SECONDS

    def report(fraction: float) -> None:
        nonlocal shown, due
        if time.monotonic() >= due and shown != (line := f"{description}: {fraction:.0%}"):
            shown, due = line, time.monotonic() + _LOG_SECONDS
            print(line, file=sys.stderr, flush=True)

    return report


class _Work:
    """One piece of work. The first to be shown opens the display, and the last closes it."""

    display: ClassVar["_Bars | _Line | None"] = None
    shown: ClassVar[list["_Work"]] = []
    lock: ClassVar[threading.Lock] = threading.Lock()

    def __init__(self, description: str, fraction: float | None) -> None:
        self.description = description
        self.fraction = fraction  # None until the work reports.

    def show(self) -> None:
        with _Work.lock:
            if _Work.display is None:
                # Rich's bars would need ipywidgets in a notebook.
                _Work.display = _Bars() if _on_terminal() else _Line()
            _Work.shown.append(self)
            _Work.display.draw(_Work.shown)

    def report(self, fraction: float) -> None:
        with _Work.lock:
            self.fraction = fraction
            if _Work.display is not None and self in _Work.shown:
                _Work.display.draw(_Work.shown)

    def close(self) -> None:
        with _Work.lock:
            if _Work.display is None or self not in _Work.shown:
                return
            _Work.shown.remove(self)
            if _Work.shown:
                _Work.display.draw(_Work.shown)
            else:
                display, _Work.display = _Work.display, None
                display.close()


class _Bars:
    """A bar for each piece of work, on a terminal."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import Progress, TaskID

        # Numba's colorama keeps whatever stdout it finds, and at exit writes a colour code to it,
        # which rich's stand-in would garble.
        self.bars = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
        self.tasks: dict[_Work, TaskID] = {}
        self.bars.start()

    def draw(self, shown: list[_Work]) -> None:
        for work in self.tasks.keys() - shown:
            self.bars.remove_task(self.tasks.pop(work))
        for work in shown:
            total = None if work.fraction is None else 1.0  # Without a total, the bar pulses.
            if work not in self.tasks:
                self.tasks[work] = self.bars.add_task(work.description, total=total)
            self.bars.update(self.tasks[work], total=total, completed=work.fraction)

    def close(self) -> None:
        self.bars.stop()


class _Line:
    """One line for all pieces of work, in a notebook."""

    def __init__(self) -> None:
        self.line = ""

    def draw(self, shown: list[_Work]) -> None:
        line = "; ".join(
            work.description + ("..." if work.fraction is None else f" {work.fraction:.0%}")
            for work in shown
        ).ljust(len(self.line))
        if line != self.line:
            self.line = line
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        print(file=sys.stderr)
