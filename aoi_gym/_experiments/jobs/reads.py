"""Which of a user's files a job reads, and in which versions. They are noted as they are opened."""

import collections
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

from aoi_gym._experiments.jobs.store import digest

_LIBRARY_PARTS = {"site-packages", "dist-packages"}
_CACHES = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
_PACKAGE = str(Path(__file__).parents[2])
_LIBRARIES = (sysconfig.get_path("stdlib"), _PACKAGE, _CACHES, "/proc", "/sys", "/dev")
_NUMBA_CACHES = (".nbi", ".nbc")
_CHECKPOINTS = (".pt", ".pth", ".ckpt")  # `torch.save` writes them unseen, in native code.
_HIDDEN = (".", "__pycache__")
_WRITING = os.O_WRONLY | os.O_APPEND | os.O_TRUNC | os.O_EXCL
_ACTS = {"open": "read", "os.rename": "write", "os.mkdir": "mkdir"}
_ACTS |= {"os.listdir": "list", "os.scandir": "list"}
LISTING = (
    "*"  # In "folder/*.log": the names in that folder, but for those of the kinds that follow.
)

_watchers: list[Callable[[str, str], None]] = []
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
    if (name := Path(path).name).startswith(LISTING):
        return _listed(_entries(Path(path).parent), name.split("."))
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


def _entries(folder: str | Path) -> dict[str, str]:
    """The kind of each entry that is not hidden: its suffix, or "folder"."""
    try:
        paths = [path for path in Path(folder).iterdir() if not path.name.startswith(_HIDDEN)]
    except OSError:
        return {}
    return {path.name: "folder" if path.is_dir() else path.suffix[1:] for path in paths}


def _listed(entries: dict[str, str], but: Container[str]) -> str:
    return digest(sorted(name for name, kind in entries.items() if kind not in but))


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
    A folder that is listed counts too, but for the kinds of entry that the job itself makes there.
    """
    start, outputs = time.time(), set[str]()
    listings: dict[str, dict[str, str]] = {}
    made: dict[str, set[str]] = collections.defaultdict(set)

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

    def notice(path: str, act: str) -> None:
        if act == "list" and names(path):
            listings.setdefault(path, _entries(path))
        if act in ("write", "mkdir") and not Path(path).name.startswith(_HIDDEN):
            kind = "folder" if act == "mkdir" else Path(path).suffix[1:]
            made[os.path.dirname(os.path.abspath(path))].add(kind)
        if act in ("read", "write"):
            watch(path, act == "write")

    _install_hook()
    _watchers.append(notice)
    try:
        yield
    finally:
        _watchers.remove(notice)
        for folder, entries in listings.items():
            saved = (f for suffix in _CHECKPOINTS for f in Path(folder).glob(f"*{suffix}"))
            own = {file.suffix[1:] for file in saved if file.stat().st_mtime > start}
            own |= made[os.path.abspath(folder)]
            for name in names(os.path.join(folder, ".".join([LISTING, *sorted(own)]))):
                reads.note(name, _listed(entries, own))


def _is_searched(folder: Any) -> bool:
    """Whether a listing is Python's own search for a module or a package's metadata.

    That passes the very string that it keeps, where a user's code passes an equal one.
    """
    finders = (getattr(finder, "path", None) for finder in sys.path_importer_cache.values())
    return any(folder is own for own in (*sys.path, *finders))


@functools.cache
def _install_hook() -> None:
    """Python cannot remove an audit hook, so there is one, which serves whoever is watching."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if not _watchers or event not in _ACTS or _busy.get():
            return
        path, act = arguments[event == "os.rename"], _ACTS[event]
        if event == "open" and arguments[2] & _WRITING:
            act = "write"
        if act == "list":
            path = os.curdir if path is None else None if _is_searched(path) else path
        if isinstance(path, str | bytes | os.PathLike):
            token = _busy.set(True)
            try:
                _watchers[-1](os.fsdecode(path), act)
            finally:
                _busy.reset(token)

    sys.addaudithook(hook)
