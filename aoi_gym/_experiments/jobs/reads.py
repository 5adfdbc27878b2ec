"""Which of a user's files a job reads, and in which versions. They are noted as they are opened."""

import contextlib
import contextvars
import functools
import hashlib
import os
import secrets
import sys
import sysconfig
import time
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

_LIBRARY_PARTS = {"site-packages", "dist-packages"}
_CACHES = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
_PACKAGE = str(Path(__file__).parents[2])
_LIBRARIES = (sysconfig.get_path("stdlib"), _PACKAGE, _CACHES, "/proc", "/sys", "/dev")
_NUMBA_CACHES = (".nbi", ".nbc")
_CHECKPOINTS = (".pt", ".pth", ".ckpt")  # `torch.save` writes them unseen, in native code.
_WRITING = os.O_WRONLY | os.O_APPEND | os.O_TRUNC | os.O_EXCL

_watchers: list[Callable[[str, bool], None]] = []
_busy = contextvars.ContextVar("busy", default=False)  # While a watcher itself opens a file.


@dataclass
class Reads:
    """What one job did with files, by their names."""

    versions: dict[str, str] = field(default_factory=dict)  # Of those that it read.
    written: set[str] = field(default_factory=set)
    fresh: set[str] = field(default_factory=set)  # Changed unseen, between its start and the read.

    def note(self, name: str, found: str) -> None:
        if self.versions.setdefault(name, found) != found:
            self.versions[name] = f"mixed {secrets.token_hex(8)}"  # No file ever has this version.


def version(path: str | Path) -> str:
    """A digest of a file's contents, or "" if there is no such file to read."""
    try:
        status = os.stat(path)
        settled = time.time() - status.st_ctime > 2  # Some file systems keep times that coarsely.
        stamp = status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
        return (_hashed if settled else _hashed.__wrapped__)(os.path.abspath(path), stamp)
    except OSError:
        return ""


@functools.lru_cache(maxsize=4096)
def _hashed(path: str, stamp: tuple[int, ...]) -> str:
    if not os.path.isfile(path):
        return ""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def is_library(path: str) -> bool:
    """Whether a path belongs to Python, an installed package, a cache or the system."""
    installed = not _LIBRARY_PARTS.isdisjoint(Path(path).parts)
    return (
        installed or path.endswith(_NUMBA_CACHES) or any(map(Path(path).is_relative_to, _LIBRARIES))
    )


def run_files(folder: Path) -> list[Path]:
    """What loading a run folder reads. Its weights are read by native code, which is not seen."""
    files = sorted(folder.iterdir()) if (folder / "run.json").is_file() else []
    return [
        f for f in files if f.is_file() and not f.name.startswith(("checkpoint.", "curve.", "."))
    ]


@contextlib.contextmanager
def recording(
    reads: Reads, names: Callable[[str], list[str]], unsent: Container[str] = ()
) -> Iterator[None]:
    """Note each file that is opened meanwhile, under its `names`. One with none does not count.

    Nor does one that the job wrote before it read it. To read one of the `unsent` is an error.
    """
    start, outputs = time.time(), set[str]()

    def read(path: str, own: list[str]) -> None:
        if own[0] in unsent:
            raise FileNotFoundError(f"{path} was not sent to the cluster")
        if os.path.isfile(path) and os.path.getmtime(path) > start and not path.endswith(".py"):
            if path.endswith(_CHECKPOINTS):
                return
            reads.fresh.update(own)
        found = version(path)
        for name in own:
            reads.note(name, found)
        if Path(path).name == "run.json":
            for file in set(run_files(Path(path).parent)) - {Path(path)}:
                watch(str(file), False)

    def watch(path: str, writes: bool) -> None:
        if not (own := names(path)) or os.path.abspath(path) in outputs:
            return
        if path.endswith(".pyc"):
            if "__pycache__" in path and not writes:
                # Python then reads the source. Bytecode hides an edit made within a second.
                raise OSError("not used in a job")
        elif not writes:
            read(path, own)
        else:
            own += names(os.path.abspath(path))  # It may be read by either kind of path.
            with contextlib.suppress(ValueError):  # It is on another drive.
                own += names(os.path.relpath(path))
            if not any(map(reads.versions.get, own)):
                outputs.add(os.path.abspath(path))
                for name in own:
                    reads.versions.pop(name, None)
            if not path.endswith(".py"):  # A change to code always counts.
                reads.written.update(own)

    _install_hook()
    _watchers.append(watch)
    try:
        yield
    finally:
        _watchers.remove(watch)


@functools.cache
def _install_hook() -> None:
    """Python cannot remove an audit hook, so there is one, which serves whoever is watching."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if not _watchers or event not in ("open", "os.rename") or _busy.get():
            return
        path = arguments[event == "os.rename"]
        if isinstance(path, str | bytes | os.PathLike):
            token = _busy.set(True)
            try:
                _watchers[-1](os.fsdecode(path), event != "open" or bool(arguments[2] & _WRITING))
            finally:
                _busy.reset(token)

    sys.addaudithook(hook)
