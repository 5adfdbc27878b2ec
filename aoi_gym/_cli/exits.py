"""How a command exits after a mistake or Ctrl-C: with one message, and no traceback."""

import contextlib
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any

from aoi_gym._cli.common import tell
from aoi_gym._experiments.attributes import blame

MISTAKE, INTERRUPTED = 2, 130
_SHOW_CURSOR = "\x1b[?25h"


@contextlib.contextmanager
def clean_exits() -> Iterator[None]:
    """Turns users' mistakes into messages. A fault of this package keeps its traceback."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A name need not fit the terminal's encoding.
            stream.reconfigure(errors="backslashreplace")
    with _plain_warnings(), _noting_interrupts() as interrupts:
        try:
            yield
        except BaseException as error:
            status = error.code if isinstance(error, SystemExit) else None
            # Compiled libraries turn an interrupt into errors of their own.
            if interrupts or isinstance(error, KeyboardInterrupt) or status == INTERRUPTED:
                tell("Interrupted.")
                raise SystemExit(INTERRUPTED) from None
            message = _message(error)
            if message is None or os.environ.get("AOI_GYM_TRACEBACK"):
                raise
            tell(f"Error: {message}")
            raise SystemExit(MISTAKE) from None


@contextlib.contextmanager
def past_typer() -> Iterator[None]:
    """Typer takes any EOFError or broken pipe for the terminal's, and would hide a user's own."""
    try:
        yield
    except (EOFError, BrokenPipeError) as error:
        if isinstance(error, BrokenPipeError) and not blame(error):
            raise
        raise ValueError(_message(error) or f"a file ended too early: {error}") from error


def _message(error: BaseException) -> str | None:
    if culprit := blame(error):
        return f"{culprit} (set AOI_GYM_TRACEBACK=1 for the traceback)"
    if isinstance(error, MemoryError):
        return "out of memory; use fewer runs or fewer clients"
    return str(error) if isinstance(error, ValueError | OSError) else None


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    told: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in told:
            told.add(str(message))
            tell(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


@contextlib.contextmanager
def _noting_interrupts() -> Iterator[list[int]]:
    """Gives a list that grows with each Ctrl-C."""
    interrupts: list[int] = []
    handler, hook = signal.getsignal(signal.SIGINT), sys.unraisablehook
    if (
        handler is not signal.default_int_handler
        or threading.current_thread() is not threading.main_thread()
    ):
        yield interrupts
        return

    def interrupt(number: int, frame: object) -> None:
        interrupts.append(number)
        raise KeyboardInterrupt

    def unraisable(event: Any) -> None:
        # An exception cannot leave a finalizer or a callback from C, and numba has many of both.
        # Exiting at once is safe, since all that is stored must survive a kill anyway.
        if event.exc_type is KeyboardInterrupt:
            os.write(2, f"{_SHOW_CURSOR * os.isatty(2)}Interrupted.\n".encode())
            os._exit(INTERRUPTED)
        if not interrupts:
            hook(event)

    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = unraisable
    try:
        yield interrupts
    finally:
        signal.signal(signal.SIGINT, handler)
        if not interrupts:  # Else half-built objects would complain as the process exits.
            sys.unraisablehook = hook
